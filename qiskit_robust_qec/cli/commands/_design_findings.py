"""Collect the results of ``robust-qec design``, and format them as tables, notes, JSON and HTML."""

from dataclasses import asdict, dataclass, field
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

from ... import __version__, report
from ...design._design import Design
from ...design._fixed import optimize_recovery
from ...design._wording import FITTED, baseline_name
from ...devices._wires import two_qubit_gates
from ...noise._ensemble import Ensemble
from ...protection._trained import TrainedCircuits
from ...report._html import HtmlPage
from ...simulation._simulate import Verification
from ...simulation._verdict import Verdict
from ...support._files import DESIGN_FILE
from ...support._summary import kept_text, share_text
from ...support._verdicts import comparison, gain_over, is_better
from ...synthesis._synthesis import Circuits
from .._device import device_flags, evaluation_step
from .._output import Rows, attributes, loss
from .._sources import NoiseSource


class KnownCode(NamedTuple):
    """The scores of a code from the literature, on the same noise as the design.

    ``standard_fidelity`` is for the code's published recovery. ``best_fidelity`` and
    ``best_acceptance`` are for its optimal recovery.
    """

    name: str
    standard_fidelity: float
    best_fidelity: float
    best_acceptance: float


@dataclass
class DesignFindings:
    """A design, and the results of testing it. If a test is skipped, its field stays empty.

    Attributes:
        source: The noise as the command line described it.
        noise: The set of channels that the design was optimised for.
        design: The code and its recovery.
        searched_range: Whether the range of ``--drift`` was searched for its worst case.
        is_fixed: Whether the user fixed the code with ``--fixed-code``.
        known: The scores of the known codes of the same size.
        circuits: The circuits that implement the design exactly.
        check: The simulation of ``circuits`` on Aer, with perfect gates.
        verdict: The comparison of the design with a bare qubit, under the device's gate noise.
        trained: The short circuits that ``--max-two-qubit-gates`` asks for, and their verdict.
    """

    source: NoiseSource
    noise: Ensemble
    design: Design
    searched_range: bool = False
    is_fixed: bool = False
    known: list[KnownCode] = field(default_factory=list)
    circuits: Circuits | None = None
    check: Verification | None = None
    verdict: Verdict | None = None
    trained: tuple[TrainedCircuits, Verdict] | None = None

    @property
    def _may_reject(self) -> bool:
        return "min_acceptance" in self.design.settings

    def _verdicts(self) -> dict[str, Verdict]:
        found = {} if self.verdict is None else {"exact circuits": self.verdict}
        if self.trained is not None:
            _, found["trained circuits"] = self.trained
        return found

    def named_circuits(self) -> dict[str, Any]:
        """Map each circuit's file name, without its suffix, to the circuit."""
        named: dict[str, Any] = {}
        if self.circuits is not None:
            named |= {"encoder": self.circuits.encoder, "recovery": self.circuits.recovery}
        if self.trained is not None:
            trained, _ = self.trained
            named |= {"trained_encoder": trained.encoder, "trained_recovery": trained.recovery}
        return named

    def tables(self) -> list[Rows]:
        """Return one or two tables of infidelities.

        The first assumes perfect gates. If a device was simulated, the second uses its noisy gates.
        """
        design, members = self.design, len(self.noise)
        scope = f" ({design.objective} of {members})" if members > 1 else ""
        rows = [(baseline_name(design), design.bare_fidelity, design.bare_acceptance)]
        if self.known:
            published = max(self.known, key=lambda code: code.standard_fidelity)
            best = max(self.known, key=lambda code: code.best_fidelity)
            rows += [
                (f"{published.name}, standard recovery", published.standard_fidelity, 1.0),
                (f"{best.name}, best recovery", best.best_fidelity, best.best_acceptance),
            ]
        own = "your code, best recovery" if self.is_fixed else "optimised code"
        rows.append((own, design.fidelity, design.acceptance))
        if self.check:
            rows.append((f"{own}, simulated on Aer", self.check.fidelity, self.check.acceptance))

        def shown(fidelity: float, acceptance: float) -> str:
            kept = f" ({share_text(acceptance)} kept)" if self._may_reject else ""
            return loss(fidelity) + kept

        perfect = [("assuming perfect gates", f"infidelity{scope}")]
        perfect += [(label, shown(fidelity, acceptance)) for label, fidelity, acceptance in rows]
        noisy = [
            (
                name,
                str(v.two_qubit_gates),
                shown(v.perfect_fidelity, v.perfect_acceptance),
                shown(v.noisy_fidelity, v.acceptance),
                loss(v.bare_fidelity),
            )
            for name, v in self._verdicts().items()
        ]
        head = ("simulated on the device", "2q gates", "perfect gates", "noisy gates", "bare qubit")
        return [perfect, [head, *noisy]] if noisy else [perfect]

    def notes(self) -> list[str]:
        """The verdict and the caveats, in plain words."""
        design, rival = self.design, f"the {baseline_name(self.design)}"
        notes = [f"{name.capitalize()}: {v.message}" for name, v in self._verdicts().items()]
        lost = 1 - 1 / 4 ** (design.logical_qubits or 1)
        if self.verdict is not None and 1 - self.verdict.noisy_fidelity > 0.99 * lost:
            notes[0] += (
                f" An infidelity of {lost:.2f} means that the noisy gates leave the data "
                "completely random. For circuits that suit today's gates, use robust-qec protect."
            )
        if is_better(design.fidelity, design.bare_fidelity):
            gain = gain_over(design.bare_fidelity, design.fidelity)
            lead = f"If the gates are perfect, the code has {comparison(gain, rival)}."
            if self._may_reject:
                lead = f"{lead[:-1]}, with {kept_text(design.acceptance)}. This is error detection."
            if design.settings.get("measured"):
                lead = f"{lead} {FITTED}"
        else:
            subject = "This code does not beat" if self.is_fixed else "No code found beats"
            lead = f"{subject} {rival}, even assuming perfect gates."
        notes.append(
            f"{lead} No recovery for this code gains more than {design.gap:.1e}. Other codes might."
        )
        if self.circuits:
            notes.append(
                f"With all pairs coupled, the encoder takes {self.circuits.encoder_gates} CX, "
                f"and the recovery {self.circuits.recovery_gates} CX and "
                f"{design.recovery_ancillas} ancilla(s)."
            )
            if design.flag_qubit is not None:
                notes[-1] += f" Keep the shots in which wire {design.flag_qubit} then reads 0."
        if self.searched_range:
            notes.append(
                "The worst drift was found by a search of the range, which is not a proof."
            )
        return notes

    def figures(self) -> dict[str, Any]:
        """Return all the results for the JSON output."""
        names = ("fidelity", "infidelity", "upper_bound", "converged", "stop_reason", "objective")
        more = ("member_fidelities", "weights", "bare_fidelity", "bare_qubits")
        shares = ("acceptance", "bare_acceptance", "flag_qubit")
        figures = attributes(self.design, *names, *more, "seed", "noise_hash", *shares)
        in_blocks = "blocks" in self.design.settings
        figures["recovery_ancillas"] = None if in_blocks else self.design.recovery_ancillas
        best_known = max(self.known, key=lambda code: code.standard_fidelity, default=None)
        figures["standard_code"] = None if best_known is None else best_known._asdict()
        figures["aer_fidelity"] = None if self.check is None else self.check.fidelity
        figures["two_qubit_gates"] = {
            k: two_qubit_gates(c) for k, c in self.named_circuits().items()
        }
        figures["verdict"] = self.verdict and {**asdict(self.verdict), "pays": self.verdict.pays}
        figures["trained"] = None
        if self.trained:
            trained, verdict = self.trained
            extra = attributes(trained, "input_qubit", "output_qubit", "curve", "best_code")
            figures["trained"] = {**asdict(verdict), "pays": verdict.pays, **extra}
        return figures

    def report(self, arguments: Any) -> bytes:
        """The HTML report."""
        design, page = self.design, HtmlPage("Error correction design")
        page.lead(self.notes()[0])
        page.paragraphs(*self.notes()[1:], "Every result is computed or simulated, none measured.")
        page.heading("Infidelities")
        for rows in self.tables():
            page.table(rows)
            page.paragraphs("")
        page.heading("Inputs")
        page.table([("input", "value"), *self.source.description])
        page.heading("Repairs and warnings")
        repairs = [
            f"The noise was {text}." for label, text in self.source.description if label == "repair"
        ]
        page.paragraphs(*([*repairs, *arguments.warnings] or ["None."]))
        page.heading("Plots")
        if "blocks" not in design.settings:  # A large code has too many states to plot.
            caption = "The codewords. Qubit 0 is written last."
            page.plot(partial(report.plot_codewords, design), caption)
            page.plot(partial(report.plot_convergence, design), "The search that won.")
        if self._may_reject:
            caption = "This code under its best recovery, at other shares of shots kept."
            page.plot(partial(report.plot_acceptance, design, self.noise), caption)
        elif len(self.noise) > 1:
            nominal = optimize_recovery(self.source.nominal, design)
            spread = {"nominal recovery": nominal, "robust recovery": design}
            caption = (
                "This code on each channel. The nominal recovery knows only the first calibration."
            )
            page.plot(partial(report.plot_spread, spread, self.noise), caption)
        if self.trained:
            page.plot(partial(report.plot_gate_budget, self.trained[0]), "The trained circuits.")
        page.heading("Circuits")
        if self.trained:
            start, end = self.trained[0].input_qubit, self.trained[0].output_qubit
            text = f"Trained circuits: the data enters on wire {start} and leaves on {end}."
            page.paragraphs(text)
        exact = "Exact circuits: the data enters and leaves on the lowest wires."
        page.paragraphs(exact if self.circuits else "This design has no exact circuits.")
        for name, circuit in self.named_circuits().items():
            page.circuit(circuit, f"{name}.qasm: {two_qubit_gates(circuit)} two-qubit gates")
        steps = evaluation_step(arguments, DESIGN_FILE)
        if self.source.backend is not None:
            device = device_flags(arguments, self.source.backend)
            steps["Find short circuits that count the gates' errors:"] = (
                f"robust-qec protect {device} --idle {arguments.idle:g}s --min-acceptance 80%"
            )
        page.commands(arguments.command_line, steps)
        tools = ", ".join(f"{name} {version(name)}" for name in ("qiskit", "qiskit-aer", "numpy"))
        page.paragraphs(f"Seed {arguments.seed}, qiskit-robust-qec {__version__}, {tools}.")
        page.paragraphs(f"Noise hash {design.noise_hash}.")
        return page.content()

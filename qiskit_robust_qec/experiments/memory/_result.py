"""What a memory experiment found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from qiskit import QuantumCircuit

from ...support._summary import (
    Rows,
    Summarised,
    interval_text,
    kept_text,
    qubits_text,
    share_text,
    time_text,
)
from ...support._verdicts import gain_text, measured_verdict
from ._estimate import gain_interval

_NEXT_STEP = (
    "Measure the device again, with rq.recalibrate(backend, sampler=sampler) or robust-qec "
    "recalibrate, and give the result to protect."
)


@dataclass(frozen=True, eq=False, repr=False)
class MemoryResult(Summarised):
    """Sampled process fidelities, corrected for readout error.

    Attributes:
        fidelity: The estimate for the encoded qubit, on the kept shots.
        interval: The confidence interval of ``fidelity``, which covers shot noise alone.
        bare_fidelity: The estimate for the bare qubit, over the same total idle time.
        bare_interval: The confidence interval of ``bare_fidelity``.
        bare_qubit: The physical qubit that the code is compared with. For circuits that measure a
            syndrome or decouple, it is the device's best qubit, with an echo. Otherwise it is the
            best of the code's qubits.
        duration: The idle time of one round, in seconds, rounded to the device's time grid.
        circuits: The circuits that ran: the code's six states and their references, and then the
            same for the bare qubit. Circuits that measure a syndrome or decouple have six
            references, and others have two.
        counts: How often each circuit gave 0 and 1, after decoding and with rejected shots left
            out.
        acceptance: The share of the code's shots that was kept.
        acceptance_interval: The confidence interval of ``acceptance``.
        rounds: How often the qubit was encoded and recovered.
        predictions: The exact fidelity and acceptance under the device's calibration, after one
            round, two, and so on. Empty if calibration data that they need is missing.
        notes: Remarks on the experiment, such as that one long storage would do better.
        qubits: The physical qubit of each of the code's wires.
        decoder: What was done for each syndrome, as in :class:`TrainedCircuits`.
        syndrome_counts: For each round, how often the six states together gave each syndrome,
            with rejected shots too. Empty if the circuits read none.
        predicted_syndromes: The predicted share of each syndrome, in the same form.
        predicted_bare_fidelity: The prediction for the bare qubit, or None.
        agrees: Whether the counts of the code and the bare qubit fit the prediction. A device that
            matches its calibration fails in at most about 1% of runs. None if there is no
            prediction.
        suspects: If the counts do not fit, the physical qubits whose T1 and T2, or whose readout
            errors, could explain them, the likeliest first. Empty if faults on one or two qubits
            cannot explain the counts.
        diagnosis: ``agrees`` and ``suspects`` in words, or the reason why there is no prediction.
        simulated: Whether the shots are known to come from a simulator.
    """

    fidelity: float
    interval: tuple[float, float]
    bare_fidelity: float
    bare_interval: tuple[float, float]
    bare_qubit: int
    duration: float
    circuits: tuple[QuantumCircuit, ...]
    counts: tuple[tuple[int, int], ...]
    acceptance: float = 1.0
    acceptance_interval: tuple[float, float] = (1.0, 1.0)
    rounds: int = 1
    predictions: tuple[tuple[float, float], ...] = ()
    notes: tuple[str, ...] = ()
    qubits: tuple[int, ...] = ()
    decoder: Mapping[str, str | None] = field(default_factory=dict)
    syndrome_counts: tuple[Mapping[str, int], ...] = ()
    predicted_syndromes: tuple[Mapping[str, float], ...] = ()
    predicted_bare_fidelity: float | None = None
    agrees: bool | None = None
    suspects: tuple[int, ...] = ()
    diagnosis: str = "The counts were not tested."
    simulated: bool = False

    @property
    def gain(self) -> float | None:
        """The bare qubit's infidelity divided by the code's, or None if either is 0 or less."""
        if max(self.fidelity, self.bare_fidelity) >= 1:
            return None
        return (1 - self.bare_fidelity) / (1 - self.fidelity)

    @property
    def gain_interval(self) -> tuple[float, float]:
        """The interval of ``gain``. It ends at infinity if shot noise hides the code's error."""
        bare = self.bare_fidelity, self.bare_interval
        return gain_interval(bare, (self.fidelity, self.interval))

    @property
    def verdict(self) -> str:
        """One sentence on whether the code beat the bare qubit, beyond shot noise."""
        verdict = measured_verdict(self.gain, self.gain_interval, self.acceptance, self.bare_qubit)
        verdict += " The shots are simulated." * self.simulated
        if self.bare_qubit in self.suspects:
            verdict += " That qubit is a suspect, so another may now be the better rival."
        return verdict

    def _summary(self) -> Rows:
        kept = kept_text(self.acceptance)
        if self.acceptance_interval[0] < 1:
            kept += " ({} to {})".format(*map(share_text, self.acceptance_interval))
        rows = [
            ("verdict", self.verdict),
            ("storage", f"{self.rounds} round(s) of {time_text(self.duration)}"),
            ("infidelity", f"{interval_text(self.fidelity, self.interval)}, with {kept}"),
        ]
        for fidelity, acceptance in self.predictions[-1:]:
            rows.append(("predicted", f"{1 - fidelity:.3e}, with {kept_text(acceptance)}"))
        bare = interval_text(self.bare_fidelity, self.bare_interval)
        rows.append(("bare qubit", f"{bare} on qubit {self.bare_qubit}"))
        rows.append(("gain", gain_text(self.gain, self.gain_interval)))
        rows.append(("agreement", self.diagnosis))
        if self.suspects:
            rows.append(("suspects", qubits_text(self.suspects)))
        if self.agrees is False:
            rows.append(("next", _NEXT_STEP))
        return rows + [("note", note) for note in self.notes]

"""``MemoryResult``, which ``memory_experiment`` returns."""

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

# The advice that is printed if the counts disagree with the prediction.
_NEXT_STEP = (
    "Measure the device again, with rq.recalibrate(backend, sampler=sampler) or robust-qec "
    "recalibrate, and give the result to protect."
)


@dataclass(frozen=True, eq=False, repr=False)
class MemoryResult(Summarised):
    """The measured process fidelities of a code and a bare qubit, corrected for readout error.

    The experiment stores each of the six Pauli eigenstates for one or more *rounds* of encoding,
    waiting and recovery. *Reference* circuits prepare and measure states with no storage. They
    reveal the readout error, which is then divided out.

    The references and the bare qubit depend on the code:

    - If the code measures a syndrome after the recovery, or was trained with ZZ, detuning or pulse
      errors, there are six references. The bare qubit is the device's best, with a spin echo.
    - Otherwise there are two references, and the bare qubit is the best of the code's own qubits.

    Attributes:
        fidelity: The fidelity of the encoded qubit, estimated from the kept shots.
        interval: The confidence interval of ``fidelity``, which covers only shot noise.
        bare_fidelity: The fidelity of the bare qubit, over the same total idle time.
        bare_interval: The confidence interval of ``bare_fidelity``.
        bare_qubit: The physical qubit that the code is compared with.
        duration: The idle time of one round, in seconds, rounded to the device's time grid.
        circuits: The circuits that ran, in this order: the code's six states, the code's
            references, the bare qubit's six states, and the bare qubit's references.
        counts: For each circuit, how many kept shots gave 0 and how many gave 1, after decoding.
        acceptance: The share of the code's shots that was kept.
        acceptance_interval: The confidence interval of ``acceptance``.
        rounds: The number of rounds.
        predictions: The exact (fidelity, acceptance) that the calibration data predicts after one
            round, after two rounds, and so on. Empty if calibration data is missing, or if the
            circuits have more than seven qubits.
        notes: Remarks on the experiment, for example that one long round would be better.
        qubits: The physical qubit for each qubit of the code's circuits.
        decoder: The correction or rejection for each syndrome, as in :class:`TrainedCircuits`.
        syndrome_counts: For each round, the count of each syndrome, summed over the six states and
            including rejected shots. Empty if no syndrome is recorded.
        predicted_syndromes: For each round, the predicted probability of each syndrome.
        predicted_bare_fidelity: The predicted fidelity of the bare qubit, or None.
        agrees: Whether the counts of the code and the bare qubit fit the prediction, or None if
            there is no prediction. On a device that matches its calibration data, this is False in
            at most about 1% of experiments.
        suspects: The physical qubits whose drift could explain a disagreement, the likeliest first.
            Drift means a change in T1 and T2, or in the readout errors. Empty if the counts agree,
            or if no explanation with one or two drifting qubits was found.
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
        """The confidence interval of ``gain``.

        The upper end is infinite if the code's error is too small to distinguish from zero.
        """
        bare = self.bare_fidelity, self.bare_interval
        return gain_interval(bare, (self.fidelity, self.interval))

    @property
    def verdict(self) -> str:
        """A statement of whether the code beat the bare qubit by more than shot noise."""
        verdict = measured_verdict(self.gain, self.gain_interval, self.acceptance, self.bare_qubit)
        verdict += " The shots are simulated." * self.simulated
        if self.bare_qubit in self.suspects:
            verdict += " That qubit is a suspect, so another may now be a better baseline."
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

"""A memory experiment for any sampler, on a simulator or a device."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from ..core import _checks
from ..core._errors import InputError, warn, without_warnings
from ..core._linalg import Seed
from ..design._design import Design
from ..devices._aer import SimulatedBackend
from ..devices._chip import BackendLike, Chip
from ..protection._trained import TrainedCircuits
from ..support._files import FilePath
from ..support._summary import Rows, Summarised, interval_text, kept_text, share_text, time_text
from ..support._verdicts import TIE, gain_over, outcome_of
from ..synthesis._synthesis import Circuits
from ._jobs import JobRunner, JobService, checked_shots
from ._memory_circuits import STATES, MemoryCircuits
from ._memory_estimate import acceptance_estimate, fidelity_estimate
from ._memory_file import SavedRun, describe_experiment, save_batch, saved_batch
from ._sampler_settings import SamplerSettings


@dataclass(frozen=True, eq=False, repr=False)
class MemoryResult(Summarised):
    """Sampled process fidelities, corrected for readout error.

    Attributes:
        fidelity: The estimate for the encoded qubit, on the kept shots.
        interval: Its confidence interval, which covers shot noise alone.
        bare_fidelity: The estimate for the bare qubit, over the same total idle time.
        bare_interval: Its confidence interval.
        bare_qubit: The physical qubit that served as the bare one. For circuits that read wires
            or decouple it is the best of the device, with an echo, and else the best of the code.
        duration: The idle time of one round, in seconds, as the device's granularity allows it.
        circuits: The circuits that ran: six states and then their references for the code, and
            the same for the bare qubit. There are two references, or six where the rival is the
            device's best.
        counts: How often each circuit gave 0 and 1, after decoding and with rejected shots left
            out.
        acceptance: The share of the code's shots that was kept.
        acceptance_interval: Its confidence interval.
        rounds: How often the qubit was encoded and recovered.
        predictions: The exact fidelity and acceptance under the device's calibration, after one
            round, two, and so on. Empty if the calibration lacks a figure for them.
        notes: Remarks on the experiment, such as that one long storage would do better.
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

    def _summary(self) -> Rows:
        kept = kept_text(self.acceptance)
        if self.acceptance_interval[0] < 1:
            kept += " ({} to {})".format(*map(share_text, self.acceptance_interval))
        rows = [
            ("storage", f"{self.rounds} round(s) of {time_text(self.duration)}"),
            ("infidelity", f"{interval_text(self.fidelity, self.interval)}, with {kept}"),
        ]
        for fidelity, acceptance in self.predictions[-1:]:
            rows.append(("predicted", f"{1 - fidelity:.3e}, with {kept_text(acceptance)}"))
        bare = interval_text(self.bare_fidelity, self.bare_interval)
        rows.append(("bare qubit", f"{bare} on qubit {self.bare_qubit}"))
        return rows + [("note", note) for note in self.notes]


def memory_experiment(
    design: Design | TrainedCircuits,
    sampler: BaseSamplerV2 | None,
    backend: BackendLike,
    qubits: Sequence[int] | None = None,
    *,
    duration: float | None = None,
    rounds: int = 1,
    shots: int = 4000,
    confidence: float = 0.95,
    circuits: Circuits | None = None,
    counts_path: FilePath | None = None,
    service: JobService | None = None,
    seed: Seed = None,
) -> MemoryResult:
    """Store each of the six Pauli eigenstates, with the code and without, and measure it.

    Args:
        design: A design for one logical qubit, or trained circuits.
        sampler: Any ``BaseSamplerV2`` that runs circuits for ``backend``. None simulates them on
            Aer under the backend's calibration, which has no ZZ and no detuning.
        backend: The device whose instructions and timing the circuits must fit.
        qubits: The physical qubit for each wire, recovery ancillas last. Trained circuits have
            their own.
        duration: The idle time of one round, in seconds. Trained circuits have their own.
        rounds: How often to encode, wait and recover. In between, the data waits while the other
            qubits are read and reset. A shot is kept only if every round keeps it.
        shots: The shots for each circuit.
        confidence: The level of the intervals.
        circuits: The design's circuits for this device, such as a dynamic form.
        counts_path: A file for the jobs' ids and counts. If it exists, the run resumes from it.
        service: Where a resumed run collects a job. The default is the backend's own.
        seed: Makes the simulation repeatable, where ``sampler`` is None.

    Returns:
        The sampled fidelities of the code and the bare qubit, with intervals and predictions.

    Raises:
        InputError: If a design has no ``duration`` or several logical qubits, the device lacks what
            the circuits need, a real device has no sampler, ``counts_path`` is damaged or of
            another experiment, the sampler twirls feed-forward or a measurement between rounds, a
            job comes back empty, the readout barely tells 0 from 1, or every shot is rejected.
        OSError: If ``counts_path`` cannot be written.
    """
    rounds, shots = _checks.integer(rounds, "rounds", 1), checked_shots(shots, 1)
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    is_sampler = callable(getattr(sampler, "run", None)) and not hasattr(sampler, "target")
    if sampler is not None and not is_sampler:
        raise InputError(f"sampler must be a BaseSamplerV2, but is a {type(sampler).__name__}.")
    second_forms = not SamplerSettings.of(sampler).runs_on_aer
    planned = MemoryCircuits(
        design, backend, qubits, duration, rounds, circuits, second_forms=second_forms
    )
    chip = planned.patch.chip
    if sampler is None and chip.file is None and not chip.is_remote:
        chip = Chip(SimulatedBackend(chip.target, chip.name))
    runner = JobRunner(chip, sampler, service, _checks.integer_seed(seed))
    experiment = describe_experiment(planned, shots)
    # Aer follows single trajectories where it must measure midway, or where shots are few.
    trajectories = planned.measures_midway or shots <= 2**planned.patch.width
    if (run := saved_batch(counts_path, experiment)) is None:
        batch = runner.plan(planned.circuits, shots, unlike_from=STATES * trajectories)
        run = SavedRun(batch, planned.bare_qubit, planned.mid_circuit_names)
    else:
        planned.rebuild(run.bare_qubit, run.mid_circuit_names)
    predictions, notes = predictions_and_notes(planned)

    def save() -> None:
        if counts_path is not None:
            save_batch(counts_path, experiment, run)

    save()  # A file that cannot be written should cost no shots.
    counts = np.zeros((len(planned.circuits), 2), int)
    taken = np.zeros(len(planned.circuits), int)
    for position, outcomes in enumerate(runner.run(run.batch, planned.circuits, save)):
        taken[position] = outcomes.total()
        for outcome, count in outcomes.items():
            if (bit := planned.decoded(position, outcome)) is not None:
                counts[position, bit] += count
    code, bare = np.split(counts, 2)
    code_taken, bare_taken = np.split(taken, 2)
    acceptance, acceptance_interval = 1.0, (1.0, 1.0)
    if planned.native.rejects:
        acceptance, acceptance_interval = acceptance_estimate(code, code_taken, level)
    fidelity, interval = fidelity_estimate(code, code_taken, level)
    bare_fidelity, bare_interval = fidelity_estimate(bare, bare_taken, level)
    return MemoryResult(
        fidelity=fidelity,
        interval=interval,
        bare_fidelity=bare_fidelity,
        bare_interval=bare_interval,
        bare_qubit=run.bare_qubit,
        duration=planned.duration,
        circuits=tuple(planned.circuits),
        counts=tuple((int(zeros), int(ones)) for zeros, ones in counts),
        acceptance=acceptance,
        acceptance_interval=acceptance_interval,
        rounds=rounds,
        predictions=predictions,
        notes=notes,
    )


def predictions_and_notes(
    planned: MemoryCircuits,
) -> tuple[tuple[tuple[float, float], ...], tuple[str, ...]]:
    """The figures after each round, and remarks on them, which are also given as warnings."""
    try:
        with without_warnings():  # Planning has given the same ones.
            predictions = planned.predictions()
            single = planned.one_long_storage() if planned.rounds > 1 else None
    except InputError as error:
        warn(f"The prediction is left out. {error}")
        return (), ()
    if single is None:
        return predictions, ()
    fidelity, acceptance = predictions[-1]
    long_fidelity, long_acceptance = single
    # Less error is no win if it is bought with rejected shots.
    if (
        outcome_of(gain_over(fidelity, long_fidelity)) != "win"
        or TIE * long_acceptance < acceptance
    ):
        return predictions, ()
    note = (
        f"One storage of {time_text(planned.rounds * planned.duration)} with the same circuits is "
        f"predicted to beat these {planned.rounds} rounds: an infidelity of "
        f"{1 - long_fidelity:.2e} with {kept_text(long_acceptance)}, against {1 - fidelity:.2e} "
        f"with {kept_text(acceptance)}."
    )
    warn(note)
    return predictions, (note,)

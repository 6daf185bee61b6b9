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
from ..synthesis._synthesis import Circuits
from ._jobs import JobRunner, JobService, checked_shots
from ._memory_circuits import STATES, MemoryCircuits
from ._memory_estimate import acceptance_estimate, fidelity_estimate
from ._memory_file import describe_experiment, save_batch, saved_batch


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
        return [*rows, ("bare qubit", f"{bare} on qubit {self.bare_qubit}")]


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
            another experiment, the readout barely tells 0 from 1, or every shot is rejected.
        OSError: If ``counts_path`` cannot be written.
    """
    rounds, shots = _checks.integer(rounds, "rounds", 1), checked_shots(shots, 1)
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    is_sampler = callable(getattr(sampler, "run", None)) and not hasattr(sampler, "target")
    if sampler is not None and not is_sampler:
        raise InputError(f"sampler must be a BaseSamplerV2, but is a {type(sampler).__name__}.")
    planned = MemoryCircuits(design, backend, qubits, duration, rounds, circuits)
    predictions = _predictions(planned)
    chip = planned.patch.chip
    if sampler is None and chip.file is None and not chip.is_remote:
        chip = Chip(SimulatedBackend(chip.target, chip.name))
    runner = JobRunner(chip, sampler, service, _checks.integer_seed(seed))
    experiment = describe_experiment(planned, shots)
    # Aer follows single trajectories where it must measure midway, or where shots are few.
    trajectories = planned.measures_midway or shots <= 2**planned.patch.width
    fresh = runner.plan(len(planned.circuits), shots, unlike_from=STATES * trajectories)
    batch, bare_qubit = saved_batch(counts_path, experiment) or (fresh, planned.bare_qubit)
    if bare_qubit != planned.bare_qubit:
        planned.compare_with(bare_qubit)

    def save() -> None:
        if counts_path is not None:
            save_batch(counts_path, experiment, batch, bare_qubit)

    save()  # A file that cannot be written should cost no shots.
    counts = np.zeros((len(planned.circuits), 2), int)
    for position, outcomes in enumerate(runner.run(batch, planned.circuits, save)):
        for outcome, count in outcomes.items():
            if (bit := planned.decoded(position, outcome)) is not None:
                counts[position, bit] += count
    code, bare = np.split(counts, 2)
    taken = int(bare[0].sum())
    acceptance, acceptance_interval = 1.0, (1.0, 1.0)
    if planned.native.rejects:
        acceptance, acceptance_interval = acceptance_estimate(code, taken, level)
    fidelity, interval = fidelity_estimate(code, taken, level)
    bare_fidelity, bare_interval = fidelity_estimate(bare, taken, level)
    return MemoryResult(
        fidelity=fidelity,
        interval=interval,
        bare_fidelity=bare_fidelity,
        bare_interval=bare_interval,
        bare_qubit=bare_qubit,
        duration=planned.duration,
        circuits=tuple(planned.circuits),
        counts=tuple((int(zeros), int(ones)) for zeros, ones in counts),
        acceptance=acceptance,
        acceptance_interval=acceptance_interval,
        rounds=rounds,
        predictions=predictions,
    )


def _predictions(planned: MemoryCircuits) -> tuple[tuple[float, float], ...]:
    try:
        with without_warnings():  # Planning has given the same ones.
            return planned.predictions()
    except InputError as error:
        warn(f"The prediction is left out. {error}")
        return ()

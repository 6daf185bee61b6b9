"""The paper's black box: from a backend to a validated design, with as many shots as it takes.

A design that is optimised on sampled noise also fits the shot noise, so its fitted fidelity is too
high. Each round therefore runs process tomography, and cross-validates the design on shots that it
was not fitted to. Rounds add shots until that *held-out* fidelity settles.
"""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2

from ...core import _checks
from ...core._errors import ConvergenceWarning, InputError, warn
from ...core._linalg import Seed
from ...design._design import Design
from ...design._joint import optimize
from ...design.studies._validation import Validation, cross_validate
from ...devices._chip import BackendLike, Chip
from ...support._files import FilePath
from ...support._summary import Rows, Summarised, rows_of
from ...support._workers import progress_bar
from ..jobs._jobs import JobRunner, JobService, checked_shots
from ._counts_file import CountsLog
from ._probes import TomographyCircuits

# Each round multiplies the total shots by this factor, which halves the confidence interval.
_GROWTH = 4
# NumPy cannot split a billion shots or more into two parts.
_MAX_TOTAL_SHOTS = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class TomographyRun(Summarised):
    """The end of a black-box run.

    Attributes:
        validation: The last design, with its fitted and its held-out fidelity.
        settled: Whether the held-out fidelity settled before the shot budget ended.
        history: The shots per circuit so far and the held-out fidelity, for each round that this
            call analysed.
    """

    validation: Validation
    settled: bool
    history: tuple[tuple[int, float], ...]

    @property
    def design(self) -> Design:
        """The last design."""
        return self.validation.design

    def _summary(self) -> Rows:
        state = "settled" if self.settled else "not settled"
        shots = ("shots", f"{self.history[-1][0]:,} per circuit, {state}")
        return [*rows_of(self.validation), shots]


def design_by_tomography(
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float | None = None,
    circuit: QuantumCircuit | None = None,
    shots: int = 2000,
    max_shots: int = 128_000,
    tolerance: float = 0.1,
    counts_path: FilePath | None = None,
    sampler: BaseSamplerV2 | None = None,
    seed: Seed = None,
    progress: bool = False,
    service: JobService | None = None,
    **options: Any,
) -> TomographyRun:
    """Measure the noise, design for it, validate, and add shots until the result settles.

    Qubits that ``circuit`` does not join are taken to be independent, and are measured at once.
    Readout error is calibrated and removed.

    Args:
        backend: A ``BackendV2``, such as an ``AerSimulator`` with a noise model.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time to characterise, in seconds.
        circuit: A circuit to characterise in place of an idle time. Wire ``i`` runs on
            ``qubits[i]``.
        shots: The shots per circuit in the first round. Each round then quadruples the total.
        max_shots: The budget of shots per circuit, over all rounds.
        tolerance: The relative precision at which to stop. Both the last change of the held-out
            infidelity and the half-width of its interval must be within this fraction of that
            infidelity.
        counts_path: A file that receives each job's id when it is submitted, and its counts when
            they come. If it exists, the run resumes from it.
        sampler: A ``BaseSamplerV2`` to run the circuits. The default uses ``backend.run``, and
            is refused on a real device of IBM's.
        seed: Makes the run repeatable on a simulator.
        progress: Whether to show a progress bar.
        service: Where a resumed run collects a submitted job, as ``service.job(id)``. The default
            is the backend's own.
        **options: Keyword arguments for :func:`cross_validate` and the optimiser.

    Returns:
        The last round's validated design, and whether it had settled.

    Raises:
        InputError: If not exactly one of ``duration`` and ``circuit`` is given, the circuit does
            not fit the qubits, an option is unknown, a real device has no sampler, the sampler has
            ``init_qubits`` off or too short a ``max_execution_time``, a job comes back empty, or
            ``counts_path`` is damaged or of another experiment, or would mix simulated and real
            counts.
        TooLargeError: If the circuit joins more than three qubits.
        OSError: If ``counts_path`` cannot be written.

    Example:
        One qubit and a loose tolerance keep this simulated run short.

        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> run = rq.design_by_tomography(backend, [0], duration=50e-6, tolerance=0.5, seed=0)
        >>> run.settled, [shots for shots, fidelity in run.history]
        (True, [2000, 8000])
    """
    shots = checked_shots(shots, 2)
    max_shots = min(_checks.integer(max_shots, "max_shots", shots), _MAX_TOTAL_SHOTS)
    tolerance, seed = _checks.number(tolerance, "tolerance"), _checks.integer_seed(seed)
    known = {*inspect.signature(optimize).parameters, *inspect.signature(cross_validate).parameters}
    for name in options:  # A mistyped option should not cost any shots.
        _checks.choice(name, "An option", sorted(known - {"noise", "data", "options"}))
    probes = TomographyCircuits(backend, qubits, duration, circuit)
    runner = JobRunner(Chip(backend), sampler, service, seed)
    log = CountsLog.opened(counts_path, probes.experiment)
    runner.settings.require_same_kind(log.simulated, adds_shots=False)
    if runner.settings.is_remote and log.rounds and log.simulated is None and not log.job_ids:
        warn(
            f"The counts in {counts_path} name no job, and do not say where they ran. If they were "
            "simulated, use another file."
        )
    history: list[tuple[int, float]] = []
    count = max(len(log.rounds) - 2, 0)  # Settling is judged on the last two rounds.
    total, settled = 0, False
    with progress_bar(progress, max_shots, "Shots per circuit") as bar:
        while count < len(log.rounds) or log.pending or (not settled and total < max_shots):
            if count == len(log.rounds):
                more = next_round_shots(total, shots, max_shots)
                _measure_round(log, probes, runner, more, counts_path)
            count += 1
            groups = log.pooled(count)
            before, total = total, min(group.shots for group in groups)
            if total == before:  # Older files may hold a round with an empty reply.
                continue
            validation = cross_validate(groups, seed=seed, **options)
            if validation.design.stop_reason == "interrupted":
                raise KeyboardInterrupt
            value = validation.held_out_fidelity
            if history:
                uncertainty = max(abs(value - history[-1][1]), validation.interval[1] - value)
                settled = uncertainty <= tolerance * (1 - value) + 1e-12
            history.append((total, value))
            bar.update(min(total, max_shots) - bar.n)
    if not settled:
        warn(
            f"The held-out fidelity had not settled when the budget of {max_shots} shots per "
            "circuit ended. Raise max_shots, or read it with its interval.",
            ConvergenceWarning,
        )
    return TomographyRun(validation, settled, tuple(history))


def design_from_counts(path: FilePath, **options: Any) -> Validation:
    """Analyse the counts that :func:`design_by_tomography` saved, with no backend.

    Args:
        path: The file of counts.
        **options: Keyword arguments for :func:`cross_validate` and the optimiser. To reproduce the
            run's design, pass the run's own seed and options.

    Returns:
        The design from all the saved rounds, with its held-out fidelity.

    Raises:
        InputError: If the file is damaged or holds no complete round, or :func:`cross_validate`
            refuses an option.
        OSError: If the file cannot be opened.

    Example:
        >>> import tempfile
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = f"{folder}/counts.rqec"
        ...     run = rq.design_by_tomography(
        ...         backend, [0], duration=50e-6, tolerance=0.5, counts_path=path, seed=0
        ...     )
        ...     again = rq.design_from_counts(path, seed=0)
        >>> abs(again.held_out_fidelity - run.validation.held_out_fidelity) < 1e-9
        True
    """
    log = CountsLog.load(path)
    if not log.rounds or not all(group.shots for group in log.pooled()):
        raise InputError(f"{path} holds no complete round yet. Resume the run that began it.")
    return cross_validate(log.pooled(), **options)


def next_round_shots(total: int, first: int, budget: int) -> int:
    """The shots per circuit for the next round, after ``total`` shots per circuit so far."""
    return min(max((_GROWTH - 1) * total, first), min(budget, _MAX_TOTAL_SHOTS) - total)


def _measure_round(
    log: CountsLog,
    probes: TomographyCircuits,
    runner: JobRunner,
    shots: int,
    path: FilePath | None,
) -> None:
    """Add a round to the log. If an earlier run began the round, finish it as it was planned."""

    def save() -> None:
        if path is not None:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            log.save(path)

    runner.settings.require_same_kind(log.simulated, adds_shots=True)
    if (batch := log.pending) is None:
        batch = log.pending = runner.plan(probes.circuits, shots)
    save()  # A file that cannot be written should cost no shots.
    outcomes = runner.run(batch, probes.circuits, save, stream=len(log.rounds))
    log.rounds.append(probes.counts_by_group(outcomes))
    log.job_ids += batch.ids
    log.simulated = log.simulated or batch.is_simulated(log.simulated)
    log.pending = None
    save()

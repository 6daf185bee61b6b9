"""Design a code from process tomography of a backend, adding shots until the result settles.

The paper of Kosut, Shabani and Lidar calls this a black box, because it needs no noise model.

A design that is optimised on sampled noise also fits the shot noise. Its *fitted* fidelity, on the
shots that it was designed from, is therefore too high. Cross-validation gives the *held-out*
fidelity, on shots that the design was not fitted to.

The shots are taken in *rounds*. Each round runs all tomography circuits. It then designs a code
from all shots so far, and cross-validates that design. The result has *settled* once the held-out
fidelity has stopped changing and has a narrow confidence interval, as judged by ``tolerance``.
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
# The most shots per circuit over all rounds. Cross-validation splits the shots at random, and NumPy
# cannot split a billion shots or more.
_MAX_TOTAL_SHOTS = 500_000_000


@dataclass(frozen=True, eq=False, repr=False)
class TomographyRun(Summarised):
    """The result of :func:`design_by_tomography`.

    Attributes:
        validation: The last round's design, with its fitted and its held-out fidelity.
        settled: Whether the held-out fidelity reached the ``tolerance`` within ``max_shots``.
        history: One pair for each round that this call analysed: the total shots per circuit so
            far, and the held-out fidelity.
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
    """Measure the noise, design a code for it, and add shots until the fidelity settles.

    Each round runs process tomography, and cross-validates the design. This gives a *held-out*
    fidelity, which is measured on shots that the design was not fitted to.

    The qubits are measured in parallel, in *groups* that are assumed to have independent noise.
    Normally each qubit is its own group. A gate of ``circuit`` on qubits i and j puts all qubits
    from i to j into one group. The readout error is calibrated and removed.

    Args:
        backend: A ``BackendV2``, such as an ``AerSimulator`` with a noise model.
        qubits: The physical qubits. ``qubits[i]`` becomes qubit ``i`` of the code.
        duration: The idle time to characterise, in seconds.
        circuit: A circuit to characterise in place of an idle time. Its qubit ``i`` runs on
            ``qubits[i]``.
        shots: The shots per circuit in the first round. Each later round quadruples the total.
        max_shots: The most shots per circuit, over all rounds.
        tolerance: The relative precision at which to stop. Let ε be the held-out infidelity. The
            run stops once the last round changed ε by at most ``tolerance * ε``. The half-width of
            the confidence interval must also be at most ``tolerance * ε``.
        counts_path: A file for the jobs' ids and counts. If it exists, the run resumes from it.
        sampler: A ``BaseSamplerV2`` to run the circuits. A real IBM device needs one. On other
            backends, the default is to call ``backend.run``.
        seed: Makes the run repeatable on a simulator.
        progress: Whether to show a progress bar.
        service: The service from which a resumed run fetches its submitted jobs, by calling
            ``service.job(id)``. The default is the backend's service.
        **options: Keyword arguments for :func:`cross_validate` and the optimiser.

    Returns:
        The last round's cross-validated design, and whether its held-out fidelity settled.

    Raises:
        InputError: In any of these cases:

            - Both or neither of ``duration`` and ``circuit`` are given.
            - The circuit does not fit the qubits, or an option is unknown.
            - The device is real and no sampler is given.
            - The sampler has ``init_qubits`` off, or has too short a ``max_execution_time``.
            - ``counts_path`` is damaged, belongs to another experiment, or would mix simulated and
              real counts.
            - A job returns no shots.

        TooLargeError: If a group has more than three qubits.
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
    for name in options:  # Catch a mistyped option before any job is submitted.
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
    # A resumed run analyses only the last two saved rounds, which decide whether it has settled.
    count = max(len(log.rounds) - 2, 0)
    total, settled = 0, False
    with progress_bar(progress, max_shots, "Shots per circuit") as bar:
        while count < len(log.rounds) or log.pending or (not settled and total < max_shots):
            if count == len(log.rounds):
                more = next_round_shots(total, shots, max_shots)
                _measure_round(log, probes, runner, more, counts_path)
            count += 1
            groups = log.pooled(count)
            before, total = total, min(group.shots for group in groups)
            if total == before:  # In an older file, a round may have returned no shots.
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
            design of the original run, pass the same seed and options.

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
    """The shots per circuit for the next round.

    Args:
        total: The shots per circuit so far.
        first: The shots per circuit in the first round.
        budget: The most shots per circuit over all rounds.
    """
    return min(max((_GROWTH - 1) * total, first), min(budget, _MAX_TOTAL_SHOTS) - total)


def _measure_round(
    log: CountsLog,
    probes: TomographyCircuits,
    runner: JobRunner,
    shots: int,
    path: FilePath | None,
) -> None:
    """Run one round, and add its counts to the log.

    If the log holds an unfinished round, that round is finished instead, and ``shots`` is ignored.
    """

    def save() -> None:
        if path is not None:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            log.save(path)

    runner.settings.require_same_kind(log.simulated, adds_shots=True)
    if (batch := log.pending) is None:
        batch = log.pending = runner.plan(probes.circuits, shots)
    # Save first, so that an unwritable file fails before any job is submitted.
    save()
    outcomes = runner.run(batch, probes.circuits, save, stream=len(log.rounds))
    log.rounds.append(probes.counts_by_group(outcomes))
    log.job_ids += batch.ids
    log.simulated = log.simulated or batch.is_simulated(log.simulated)
    log.pending = None
    save()

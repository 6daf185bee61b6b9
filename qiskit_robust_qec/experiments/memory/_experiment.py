"""``memory_experiment``, which measures how well a code stores one qubit.

The experiment runs one or more *rounds*, each of which encodes the qubit, leaves it idle, and
recovers it. ``_circuits`` builds the circuits, and ``_estimate`` computes the fidelities from their
counts. ``_agreement`` then tests the counts against the calibration data. If they disagree,
``_suspects`` looks for the *suspects*, which are the qubits whose drift could explain the counts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.primitives import BaseSamplerV2

from ...core import _checks
from ...core._errors import InputError, warn, without_warnings
from ...core._linalg import Array, Seed
from ...design._design import Design
from ...devices._aer import SimulatedBackend
from ...devices._chip import BackendLike, Chip
from ...protection._trained import TrainedCircuits
from ...support._files import FilePath
from ...support._summary import kept_text, time_text
from ...support._verdicts import TIE, agreement_verdict, gain_over, outcome_of
from ...synthesis._synthesis import Circuits
from ..jobs._jobs import JobRunner, JobService, Outcomes, checked_shots
from ..jobs._sampler_settings import SamplerSettings
from ._agreement import SIGNIFICANCE, MatchingDevices
from ._circuits import MAX_PREDICTED_WIRES, STATES, MemoryCircuits
from ._estimate import acceptance_estimate, fidelity_estimate
from ._file import SavedRun, describe_experiment, save_batch, saved_batch
from ._outcomes import MemoryOutcomes
from ._result import MemoryResult
from ._suspects import likely_faults

# If the encoder and the recovery have more two-qubit gates than this, no suspects are sought. Such
# long circuits spread one qubit's errors over all qubits, and the search would take minutes.
_MAX_GATES_FOR_SUSPECTS = 200
_SAMPLER_DECOUPLING_WARNING = (
    "The sampler adds decoupling pulses that the prediction lacks, and that can undo those of "
    "trained circuits. Set sampler.options.dynamical_decoupling.enable = False."
)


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
    """Measure how well a code stores a qubit, and compare it with a bare qubit.

    Each of the six Pauli eigenstates is stored and measured, once in the code and once in the bare
    qubit. The counts are also tested against the prediction from the calibration data.

    Args:
        design: A design for one logical qubit, or trained circuits from :func:`protect`.
        sampler: Any ``BaseSamplerV2`` that runs circuits for ``backend``. If it is None, Aer
            simulates the circuits from the backend's calibration data, with no ZZ and no detuning.
            To simulate the full noise model, pass a :class:`SimulatedSampler`.
        backend: The device whose instructions and timing the circuits must fit.
        qubits: The physical qubit for each qubit of the circuits, with the recovery's ancillas
            last. For trained circuits, the default is the qubits that they were trained on.
        duration: The idle time of one round, in seconds. For trained circuits, the default is the
            idle time that they were trained for.
        rounds: How many times to encode, wait and recover. Between rounds, the data qubit waits
            while the other qubits are measured and reset. A shot is kept only if no round rejects
            it.
        shots: The shots for each circuit.
        confidence: The confidence level of the intervals.
        circuits: The design's circuits for this device, for example with a dynamic recovery. By
            default they are synthesised from the design.
        counts_path: A file for the jobs' ids and counts. If it exists, the run resumes from it.
        service: The service from which a resumed run fetches its submitted jobs. The default is the
            backend's service.
        seed: Makes the simulation repeatable, if ``sampler`` is None.

    Returns:
        The sampled fidelities of the code and the bare qubit, with intervals, a verdict, and
        whether the counts agree with the prediction.

    Raises:
        InputError: In any of these cases:

            - A design has several logical qubits, or is given without a ``duration``.
            - The device lacks something that the circuits need.
            - The device is real, and no sampler is given.
            - The device is real, and would refuse the circuits' feed-forward.
            - The sampler twirls, and the circuits have feed-forward or measurements between rounds.
            - The sampler has ``init_qubits`` off, or has too short a ``max_execution_time``.
            - ``counts_path`` is damaged, or belongs to another experiment.
            - A job returns no shots, or every shot is rejected.
            - The readout barely distinguishes 0 from 1.

        OSError: If ``counts_path`` cannot be written.

    Example:
        With None as the sampler, the shots are simulated, so they agree with the prediction.

        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> trained = rq.protect(backend, duration=50e-6, min_acceptance=0.7, seed=0)
        >>> result = rq.memory_experiment(trained, None, backend, shots=1000, seed=0)
        >>> result.agrees
        True
    """
    rounds, shots = _checks.integer(rounds, "rounds", 1), checked_shots(shots, 1)
    level = _checks.number(confidence, "confidence", positive=True, maximum=1 - 1e-12)
    settings = SamplerSettings.checked(sampler)
    planned = MemoryCircuits(
        design, backend, qubits, duration, rounds, circuits, second_forms=not settings.runs_on_aer
    )
    chip = planned.patch.chip
    if sampler is None and chip.file is None and not chip.is_remote:
        chip = Chip(SimulatedBackend(chip.target, chip.name))
    runner = JobRunner(chip, sampler, service, _checks.integer_seed(seed))
    experiment = describe_experiment(planned, shots, settings)
    # Aer gives wrong counts if one job uses a state vector for one circuit and a density matrix for
    # a later one. Aer chooses a state vector if a circuit measures midway or has few shots. If that
    # applies to the code's six storage circuits, which come first, they get jobs of their own.
    trajectories = planned.measures_midway or shots <= 2**planned.patch.width
    if (run := saved_batch(counts_path, experiment)) is None:
        batch = runner.plan(planned.circuits, shots, split_at=STATES * trajectories)
        run = SavedRun(batch, planned.bare_qubit, planned.mid_circuit_names)
    else:
        planned.rebuild(run.bare_qubit, run.mid_circuit_names)
    predictions, notes = predictions_and_notes(planned)
    if settings.decouples:
        warn(_SAMPLER_DECOUPLING_WARNING)
        notes = (*notes, _SAMPLER_DECOUPLING_WARNING)

    def save() -> None:
        if counts_path is not None:
            save_batch(counts_path, experiment, run)

    # Save first, so that an unwritable file fails before any job is submitted.
    save()
    counts = np.zeros((len(planned.circuits), 2), int)
    taken = np.zeros(len(planned.circuits), int)
    sampled = runner.run(run.batch, planned.circuits, save)
    for position, outcomes in enumerate(sampled):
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
    result = MemoryResult(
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
        qubits=tuple(planned.patch.qubits),
        decoder=dict(planned.native.decoder),
        simulated=bool(run.batch.is_simulated(settings.simulates)),
    )
    return _with_agreement(result, MemoryOutcomes(planned), sampled)


def _with_agreement(
    result: MemoryResult, outcomes: MemoryOutcomes, sampled: Sequence[Outcomes]
) -> MemoryResult:
    """Add the syndrome counts to the result, and test the counts against the prediction.

    If no prediction can be made, the result's ``diagnosis`` gives the reason.
    """
    planned, size = outcomes.planned, outcomes.syndrome_bits

    def by_syndrome(table: Array) -> tuple[dict[str, Any], ...]:
        rows = table.tolist() if size else []
        return tuple({f"{k:0{size}b}": value for k, value in enumerate(row)} for row in rows)

    result = replace(result, syndrome_counts=by_syndrome(outcomes.syndrome_counts(sampled)))
    untested = "The counts were not tested, since there is no prediction."
    if planned.patch.width > MAX_PREDICTED_WIRES:
        cause = f"Predictions are made for at most {MAX_PREDICTED_WIRES} qubits."
        return replace(result, diagnosis=f"{untested} {cause}")
    counts, faults = outcomes.counted(sampled), None
    try:
        with without_warnings():  # Building the circuits already gave these warnings.
            devices = MatchingDevices(outcomes)
            p_value = devices.test(counts).p_value
            agrees = p_value >= SIGNIFICANCE
            if not agrees and planned.native.two_qubit_gates <= _MAX_GATES_FOR_SUSPECTS:
                faults = likely_faults(devices, counts)
            shares = by_syndrome(outcomes.syndrome_shares()) if size else ()
            total = replace(planned.conditions, duration=planned.rounds * planned.duration)
            _, bare_fidelity = total.best_bare_qubit([planned.bare_qubit])
    except InputError as error:  # Return the measured result even if calibration data is missing.
        return replace(result, diagnosis=f"{untested} {error}")
    described = None if faults is None else [" or ".join(map(str, alike)) for alike in faults]
    return replace(
        result,
        predicted_syndromes=shares,
        predicted_bare_fidelity=bare_fidelity,
        agrees=agrees,
        suspects=tuple(dict.fromkeys(fault.qubit for alike in faults or () for fault in alike)),
        diagnosis=agreement_verdict(p_value, agrees, described),
    )


def predictions_and_notes(
    planned: MemoryCircuits,
) -> tuple[tuple[tuple[float, float], ...], tuple[str, ...]]:
    """Predict the experiment's result, and warn if one long round would be better than several.

    Returns:
        The predictions and the notes. The predictions are one (fidelity, acceptance) for each
        round, and are empty if they cannot be computed. The notes hold the text of the warning
        about one long round, if that warning was given.
    """
    try:
        with without_warnings():  # Building the circuits already gave these warnings.
            predictions = planned.predictions()
            single = planned.one_long_storage() if planned.rounds > 1 else None
    except InputError as error:
        warn(f"The prediction is left out. {error}")
        return (), ()
    if single is None:
        return predictions, ()
    fidelity, acceptance = predictions[-1]
    long_fidelity, long_acceptance = single
    # Recommend the long round only if it has clearly less error, and keeps about as many shots.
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

"""``optimize_circuits``: train short circuits on given qubits, under the device's gate noise."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Seed
from ..core._threads import one_thread
from ..devices._chip import BackendLike, Chip
from ..devices._patch import QubitPatch
from ..devices._usable import UsableSubgraph
from ..devices.idling._device_noise import DeviceNoise, ZZLike
from ..noise._ensemble import OBJECTIVES, NoiseLike
from ..schedules._conditions import StorageConditions, noise_on_qubits
from ..support._notes import NoteKind, warn_of
from ..support._workers import progress_bar
from ._selection import select_result
from ._trained import TrainedCircuits
from .search._candidates import Candidate
from .search._clifford_costs import PauliCostTable
from .search._clifford_search import CliffordSearch
from .search._clifford_shortlist import AnnealingEffort
from .search._noisy_gates import require_trainable
from .search._unitary_search import UnitarySearch

# The default of ``trials``. ``CliffordSearch`` has no trials, so its effort is scaled by
# ``trials / _USUAL_TRIALS`` instead.
_USUAL_TRIALS = 150


def optimize_circuits(
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    max_two_qubit_gates: int,
    seed: Seed = None,
    noise: NoiseLike | None = None,
    objective: str = "average",
    trials: int = 150,
    progress: bool = False,
    min_acceptance: float = 1.0,
    measure: bool = False,
    feed_forward: bool = False,
    zz: ZZLike = False,
    detuning: float | None = 0.0,
    pulse_error: float | None = None,
    preparation_error: float | None = None,
    feed_forward_latency: float | None = None,
) -> TrainedCircuits:
    """Train short circuits that protect one qubit, on physical qubits of your choice.

    The search varies the placement of the two-qubit gates, and the angles of the one-qubit gates.
    The search counts each gate's calibrated error, and the decay of qubits that idle during gates.
    A bare qubit competes too, and is returned if no code beats it.

    By default the recovery is unitary, and the only idle noise is T1 and T2 decay. In contrast,
    :func:`protect` chooses the qubits itself, and uses the full noise model by default.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        qubits: Connected physical qubits.
        duration: The idle time between encoder and recovery, in seconds.
        max_two_qubit_gates: The maximum number of two-qubit gates in the encoder and the recovery
            together.
        seed: Makes the search repeatable.
        noise: Measured noise or an ensemble, to use in place of the calibrated idle noise.
        objective: Whether to train for an ensemble's ``"average"`` or its ``"worst"`` member.
        trials: The number of placements of the two-qubit gates to try, in addition to the search's
            built-in starting circuits. A larger value also makes the other parts of the search more
            thorough.
        progress: Whether to show a progress bar.
        min_acceptance: The least share of shots to keep. A value below 1 implies ``measure``.
        measure: Also try recoveries that measure a syndrome, from which a decoder chooses a
            correction.
        feed_forward: Apply the decoder's corrections with ``if_test``, so that the data must wait
            for the readout. This option implies ``measure``.
        zz: Static ZZ, as for :func:`noise.from_backend`.
        detuning: A steady detuning of unknown sign, in hertz. Pass None for a typical value.
        pulse_error: As for :func:`protect`.
        preparation_error: As for :func:`protect`. If ``zz``, ``detuning`` and ``pulse_error`` are
            all off, the default is 0.
        feed_forward_latency: As for :func:`protect`.

    Returns:
        The best circuits found, with their predicted fidelity. The best circuits may be just a bare
        qubit.

    Raises:
        InputError: If an option is out of range, the qubits are not connected or lack calibration
            data, training does not support the device's gates, or ``feed_forward`` is set and the
            device has no feed-forward. Also if ``noise`` does not fit the qubits, or is combined
            with ``zz``, ``detuning`` or ``pulse_error``.
        TooLargeError: If the problem exceeds the memory limit.

    Example:
        On these two qubits, a two-qubit gate does not help, so the result has none.

        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> trained = rq.optimize_circuits(
        ...     backend, [0, 1], duration=50e-6, max_two_qubit_gates=1, trials=0, seed=0
        ... )
        >>> trained.two_qubit_gates
        0
    """
    budget = _checks.integer(max_two_qubit_gates, "max_two_qubit_gates")
    trials = _checks.integer(trials, "trials")
    _checks.choice(objective, "objective", OBJECTIVES)
    min_acceptance = _checks.acceptance(min_acceptance)
    patch = QubitPatch(Chip(backend), qubits)
    rng = _checks.generator(seed)
    duration = patch.chip.checked_duration(duration)
    require_trainable(patch)
    model = DeviceNoise.checked(
        patch.chip, zz, detuning, pulse_error, preparation_error, feed_forward_latency
    )
    if noise is not None and not model.is_plain:
        raise InputError(
            "noise replaces the whole idle model. Leave out zz, detuning and pulse_error."
        )
    ensemble = noise_on_qubits(noise, patch.width)
    conditions = StorageConditions(
        (patch.chip,), duration, model, ensemble, objective=objective, feed_forward=feed_forward
    )
    conditions.require_feed_forward()
    measured: list[Candidate] = []
    with one_thread(), progress_bar(progress, trials, "Training") as bar:
        if measure or feed_forward or min_acceptance < 1:
            measured = _measured_candidates(conditions, patch, budget, trials, min_acceptance, rng)
        search = UnitarySearch(conditions, tuple(patch.qubits), budget, trials, rng)
        bare, unitary, code = search.results(bar.update)
        codes = measured if code is None else [code, *measured]
        more: dict[str, Any] = {}
        if model.is_plain:
            more["bare_fidelity"] = bare.at(1, conditions).fidelity
        result = select_result(
            conditions, [bare, *unitary, *measured], codes, min_acceptance, **more
        )
    # Issue the notes as warnings. If the recovery is unitary, skip the note that the model has no
    # ZZ. Without this exception, a call with the default arguments could warn about those defaults.
    warn_of(result.notes, except_kind=None if result.measured_qubits else NoteKind.NO_ZZ)
    return result


def _measured_candidates(
    conditions: StorageConditions,
    patch: QubitPatch,
    budget: int,
    trials: int,
    min_acceptance: float,
    rng: np.random.Generator,
) -> list[Candidate]:
    """Find circuits that measure a syndrome, with one search for each size of encoder."""
    group = tuple(patch.qubits)
    readouts = conditions.readouts(patch.qubits)
    if unread := [qubit for qubit in group if qubit not in readouts[0]]:
        raise InputError(
            f"A measured recovery needs each qubit's readout error, and "
            f"{patch.chip.origin.source} has no usable one for qubits {unread}. Choose other "
            "qubits, or keep every shot."
        )
    if patch.width < 2:
        return []
    usable = UsableSubgraph(conditions.chips, group)
    cost_table = PauliCostTable.of(conditions, usable, readouts)
    longest = AnnealingEffort.usual(patch.width).gates
    candidates = []
    # ``gates`` counts the two-qubit gates of the recovery. The encoder is the recovery in reverse,
    # but can sometimes omit a gate, so the total may be only ``2 * gates - 1``. Try every count for
    # which that total is within the budget.
    for gates in range(1, min((budget + 1) // 2, longest) + 1):
        effort = AnnealingEffort.usual(patch.width, trials / _USUAL_TRIALS * gates / longest, gates)
        search = CliffordSearch(
            conditions=conditions,
            cost_table=cost_table,
            groups=[group],
            min_acceptance=min_acceptance,
            effort=effort,
            seed=int(rng.integers(2**53)),
            whole_groups=True,
            max_gates=budget,
        )
        candidates += search.run()
    return [found for found in candidates if found.native.two_qubit_gates <= budget]

"""``protect``: validate the arguments, search the chip, and confirm the result on Aer.

The module ``_chip_search`` describes the search.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from ..core import _checks
from ..core._errors import InputError, without_warnings
from ..core._linalg import Seed
from ..devices._chip import BackendLike
from ..devices._timing import allowed_delay
from ..devices.idling._device_noise import DeviceNoise, ZZLike
from ..noise._ensemble import OBJECTIVES
from ..schedules._conditions import StorageConditions, chips_by_day
from ..simulation._verify import verify
from ..support._notes import warn_of
from ._chip_search import ChipSearch
from ._trained import TrainedCircuits

# The largest value that max_qubits may have.
_MAX_QUBITS = 7
# The largest relative difference between Aer's infidelity and the predicted infidelity that counts
# as agreement. If the difference is larger, the result gets a note.
_AER_TOLERANCE = 0.02


def protect(
    backend: BackendLike | Sequence[BackendLike],
    *,
    duration: float,
    min_acceptance: float = 1.0,
    max_qubits: int = 5,
    qubits: Sequence[int] | None = None,
    seed: Seed = None,
    time_limit: float | None = None,
    zz: ZZLike = True,
    detuning: float | None = None,
    feed_forward: bool = False,
    objective: str = "average",
    acceptance_on_average: bool = False,
    executor: Executor | None = None,
    progress: bool = False,
    pulse_error: float | None = None,
    preparation_error: float | None = None,
    feed_forward_latency: float | None = None,
) -> TrainedCircuits:
    """Choose the qubits, and train the circuits that best store one qubit for ``duration``.

    The search compares recoveries that measure a syndrome, unitary recoveries, and bare qubits. It
    counts the device's gate and readout errors, and adds dynamical decoupling where that helps. The
    result is also simulated on Aer, and compared with the best qubit of the whole device.

    The search is a heuristic, and all its predictions are simulated. Ctrl-C returns the best
    circuits so far. To protect a circuit of your own, use :func:`protect_circuit` instead.

    Args:
        backend: A ``BackendV2`` or its ``Target``. To train on several days, give a list with one
            backend for each day, in order of date, as :func:`load_history` returns. By default, the
            circuits must then reach ``min_acceptance`` on every day.
        duration: The idle time, in seconds.
        min_acceptance: The least share of shots to keep. Below 1, the decoder may reject shots in
            which it detects an error.
        max_qubits: The most qubits to use, up to 7.
        qubits: The physical qubits to choose among. The default is all.
        seed: Makes the search repeatable, on any executor.
        time_limit: Seconds after which the search stops. The simulation on Aer still follows.
        zz: Static ZZ, as for :func:`noise.from_backend`. ZZ and detuning act during the gates as
            well as the idle time. If a superconducting device lists no ZZ for a pair, a typical
            value is assumed, and a note says so.
        detuning: A steady detuning of unknown sign on each qubit, in hertz. The default is 8 kHz on
            a superconducting device, and none on others.
        feed_forward: Apply the corrections on the device, with ``if_test``. The data qubit then has
            to wait for the syndrome's readout. By default, the corrections are left to software.
        objective: Whether to train for the ``"average"`` or the ``"worst"`` of several days.
        acceptance_on_average: Require only the mean acceptance over the days to reach
            ``min_acceptance``. Use this with many days, so that the single worst day does not
            dictate how many shots are rejected.
        executor: Where the searches run. By default, long searches use local processes.
        progress: Whether to show a progress bar.
        pulse_error: How far each pulse over-rotates or under-rotates, as a fraction of its angle.
            If the device is superconducting and ``detuning`` is not 0, the default is 0.01.
            Otherwise the default is 0.
        preparation_error: The probability that a helper starts in ``|1⟩``. If ZZ, detuning and
            pulse errors are all off, the default is 0. Otherwise the default is the device's listed
            value. If none is listed, the default is ``min(0.001, p0 / 2, p1 / 2)``, where p0 and p1
            are the qubit's probabilities of misreading a 0 and a 1.
        feed_forward_latency: The delay in seconds from the end of a readout until a gate can depend
            on the measured bit. With ``feed_forward``, the data waits that much longer. The default
            is 0.6 µs.

    Returns:
        The best circuits found, with their verdict and Aer's fidelity. The best circuits may be
        just one bare qubit.

    Raises:
        InputError: If an option is out of range, the backends are not one device, the device has no
            calibrated and coupled qubits, training does not support the device's gates, or
            ``feed_forward`` is set and the device has no feed-forward.
        TooLargeError: If the problem exceeds the memory limit.

    Example:
        On this small device, no two-qubit code beats the best bare qubit, so that qubit is the
        result.

        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> result = rq.protect(backend, duration=50e-6, min_acceptance=0.7, seed=0)
        >>> print(result.verdict)
        Encoding does not pay: in simulation, nothing beat bare qubit 1.
    """
    began = time.time()
    min_acceptance = _checks.acceptance(min_acceptance)
    if _checks.integer(max_qubits, "max_qubits", 1) > _MAX_QUBITS:
        raise InputError(f"max_qubits must be at most {_MAX_QUBITS}, but is {max_qubits}.")
    _checks.choice(objective, "objective", OBJECTIVES)
    limit = math.inf if time_limit is None else _checks.number(time_limit, "time_limit")
    chips = chips_by_day(backend)
    duration = chips[-1].checked_duration(duration, positive=True)
    if not allowed_delay(chips[-1], duration):
        raise InputError(
            f"duration must be at least one step of the time grid, but is {duration} s."
        )
    among = None if qubits is None else chips[-1].qubit_list(qubits)
    model = DeviceNoise.checked(
        chips[-1], zz, detuning, pulse_error, preparation_error, feed_forward_latency
    )
    conditions = StorageConditions(
        chips,
        duration,
        model,
        objective=objective,
        feed_forward=feed_forward,
        on_average=acceptance_on_average,
    )
    conditions.require_feed_forward()
    seed = _checks.integer_seed(seed)
    search = ChipSearch(
        conditions=conditions,
        among=among,
        max_qubits=max_qubits,
        min_acceptance=min_acceptance,
        seed=seed,
        deadline=began + limit,
    )
    result = _checked_on_aer(search.run(executor, progress), conditions)
    warn_of(result.notes)
    return result


def _checked_on_aer(result: TrainedCircuits, conditions: StorageConditions) -> TrainedCircuits:
    """Add Aer's fidelity to the result, with a note if Aer disagrees with the prediction."""
    with without_warnings():  # Training has already given the same warnings.
        days = [verify(result, backend=chip.backend).fidelity for chip in conditions.chips]
    fidelity = min(days) if conditions.weights is None else float(np.dot(conditions.weights, days))
    notes = result.notes
    if abs(fidelity - result.fidelity) > _AER_TOLERANCE * result.infidelity + 1e-9:
        notes += (f"Aer does not confirm the prediction: it gives {1 - fidelity:.3e}.",)
    return replace(result, aer_fidelity=fidelity, notes=notes)

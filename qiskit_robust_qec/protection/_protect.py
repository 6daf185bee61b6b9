"""From a device and an idle time to circuits that Aer has checked."""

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

_MOST_QUBITS = 7
# The share of the infidelity by which Aer may differ before that draws a remark.
_AGREEMENT = 0.02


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
    """Choose the qubits, and train the circuits that best keep one qubit for ``duration``.

    Measured recoveries, unitary ones and the bare qubit all compete, under the device's gate and
    readout errors, with decoupling where it pays. The result is checked on Aer, and compared with
    the best qubit of the whole device. The search is a heuristic, and every figure is simulated.
    Ctrl-C returns the best circuits so far.

    Args:
        backend: A ``BackendV2`` or its ``Target``. A list is one device on several days, the
            latest last, as from :func:`load_history`. The acceptance must then hold on each.
        duration: The idle time, in seconds.
        min_acceptance: The least share of shots to keep. Below 1, the circuits detect errors.
        max_qubits: The most qubits to use, up to 7.
        qubits: The physical qubits to choose among. The default is all.
        seed: Makes the search repeatable, on any executor.
        time_limit: Seconds after which the search stops. The check on Aer still follows.
        zz: Static ZZ, as for :func:`noise.from_backend`. Like the detuning, it acts from the first
            gate to the last. Where it is unknown, a typical one is assumed, and a note says so.
        detuning: A steady detuning of unknown sign on each qubit, in hertz. The default is 8 kHz
            on a superconducting device, and none on others.
        feed_forward: Apply the corrections with ``if_test``, at the cost of the wait for the
            readout. By default they are left to software.
        objective: ``"average"`` or ``"worst"``, over several days.
        acceptance_on_average: Ask for ``min_acceptance`` only as a mean over the days. Use it with
            a long history, where one bad day would otherwise set the decoder for all.
        executor: Where the searches run. The default is local processes, where they pay.
        progress: Whether to show a progress bar.
        pulse_error: The share of its angle by which each qubit's pulses miss, either way. The
            default is 1% on a superconducting device, unless ``detuning`` is 0.
        preparation_error: The chance that a helper qubit starts in ``|1⟩``. The default is the
            device's listed one, or else 0.1% and at most half of either readout error. With
            ``zz=False`` and no detuning or pulse error, the default is 0.
        feed_forward_latency: The seconds from the end of a readout until a gate can depend on its
            bit. With ``feed_forward``, the data waits that much longer. The default is 0.6 µs.

    Returns:
        The best circuits found, with their verdict and Aer's fidelity. They may be one bare qubit.

    Raises:
        InputError: If an option is out of range, the backends are not one device, the device has no
            calibrated and coupled qubits, or its gates cannot be trained or have no feed-forward.
        TooLargeError: If the problem exceeds the memory limit.
    """
    began = time.time()
    min_acceptance = _checks.acceptance(min_acceptance)
    if _checks.integer(max_qubits, "max_qubits", 1) > _MOST_QUBITS:
        raise InputError(f"max_qubits must be at most {_MOST_QUBITS}, but is {max_qubits}.")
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
    with without_warnings():  # Training has given the same ones.
        days = [verify(result, backend=chip.backend).fidelity for chip in conditions.chips]
    fidelity = min(days) if conditions.weights is None else float(np.dot(conditions.weights, days))
    notes = result.notes
    if abs(fidelity - result.fidelity) > _AGREEMENT * result.infidelity + 1e-9:
        notes += (f"Aer does not confirm the prediction: it gives {1 - fidelity:.3e}.",)
    return replace(result, aer_fidelity=fidelity, notes=notes)

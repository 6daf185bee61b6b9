"""Rank a device's connected groups of qubits by what a code could gain there."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..codes._code import from_stabilizers
from ..codes._known import standard_code
from ..core import _checks
from ..core._errors import NoiseWarning
from ..design._fixed import optimize_recovery
from ..design._joint import optimize
from ..devices._chip import BackendLike, Chip
from ..devices._device import Device
from ..noise._relaxation import amplitude_damping, from_backend
from ..support._progress import progress_bar
from ._groups import WorkingPart


@dataclass(frozen=True)
class GroupScore:
    """A quick estimate for one group of qubits.

    Attributes:
        qubits: The physical qubits.
        code: The best of the phase-flip code, the standard code of this size, and a code
            optimised for the damping of the device's median qubit.
        fidelity: Its fidelity with the best recovery and perfect gates.
        bare_fidelity: The fidelity of the group's best qubit alone.
        gate_error: The mean error of the group's two-qubit gates.
    """

    qubits: tuple[int, ...]
    code: str
    fidelity: float
    bare_fidelity: float
    gate_error: float

    @property
    def gain(self) -> float:
        """The bare infidelity over the code's, with perfect gates."""
        return (1 - self.bare_fidelity) / max(1 - self.fidelity, 1e-15)

    @property
    def net_gain(self) -> float:
        """The same with a rough charge for gates: ``4 n - 5`` of them on ``n`` qubits."""
        charge = (4 * len(self.qubits) - 5) * self.gate_error
        return (1 - self.bare_fidelity) / max(1 - self.fidelity + charge, 1e-15)


def _candidates(size: int, damping: float) -> dict[str, Any]:
    checks = ["I" * k + "XX" + "I" * (size - 2 - k) for k in range(size - 1)]
    codes: dict[str, Any] = {"phase-flip code": from_stabilizers(checks)}
    if size > 3 and (standard := standard_code(size)):
        codes[standard.name] = standard
    fitted = optimize(amplitude_damping(damping, size), restarts=4, seed=0, tol=1e-6)
    if fitted.beats_bare:
        codes["damping code"] = fitted.encoding
    return codes


def scan_device(
    backend: BackendLike, *, size: int = 3, duration: float, progress: bool = False
) -> list[GroupScore]:
    """Score every connected group of qubits, and list them by ``net_gain``, the best first.

    Dead couplings are left out, and so are qubits with a dead gate or with no T1 or T2. The scores
    are estimates: confirm a group with :func:`optimize_circuits`.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        size: The number of qubits in a group.
        duration: The idle time, in seconds.
        progress: Whether to show a progress bar.
    """
    chip, size = Chip(backend), _checks.integer(size, "size", 2)
    duration = _checks.number(duration, "duration")
    working = WorkingPart([chip])
    if not (groups := working.groups(size)):
        raise working.no_group(size)
    working.warn_of_clamping()
    t1 = np.median([chip.stated_times(qubit)[0] or 0.0 for qubit in working.qubits])
    damping = -np.expm1(-duration / t1)
    scores, codes = [], _candidates(size, float(damping))
    with warnings.catch_warnings(), progress_bar(progress, len(groups), "Scanning") as bar:
        warnings.simplefilter("ignore", NoiseWarning)
        for qubits in groups:
            noise = from_backend(backend, qubits, duration=duration)
            designs = {k: optimize_recovery(noise, code, tol=1e-6) for k, code in codes.items()}
            name, best = max(designs.items(), key=lambda item: item[1].fidelity)
            error = float(np.mean(Device(chip, qubits).gate_errors()))
            scores.append(GroupScore(qubits, name, best.fidelity, best.bare_fidelity, error))
            bar.update()
    return sorted(scores, key=lambda score: (-score.net_gain, score.qubits))

"""Decide whether a device that is loaded from a file should offer IBM's fractional gates.

IBM's calibration files list the fractional gates ``rx`` and ``rzz``. However, IBM's backends accept
these gates only if the user asks for them with ``use_fractional_gates=True``.
"""

from .._calibration import Calibration
from .._chip import BackendLike, Chip

#: Maps each fractional gate to the standard gates that can replace it.
FRACTIONAL_GATES = {"rx": ("sx",), "rzz": ("cz", "ecr", "cx")}


def refused_gates(calibration: Calibration, fallback: BackendLike | None) -> list[str]:
    """Return the names of the fractional gates that should be removed from a calibration.

    A fractional gate is kept in three cases:

    - The device is known not to be IBM's.
    - ``fallback``, a backend of the same device, offers the gate.
    - The device has no standard gate to use instead. This can happen if another vendor's device is
      described in IBM's format.
    """
    if calibration.is_ibm is False:
        return []
    offered = set() if fallback is None else set(Chip(fallback).target.operation_names)
    available = offered | calibration.gates.keys()
    return [
        gate
        for gate, defaults in FRACTIONAL_GATES.items()
        if gate in calibration.gates and gate not in offered and available.intersection(defaults)
    ]

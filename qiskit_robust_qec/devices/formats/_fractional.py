"""IBM's fractional gates, which its calibrations list but its backends offer only on request."""

from .._calibration import Calibration
from .._chip import BackendLike, Chip

#: Each fractional gate, with the default gates that can do its work.
FRACTIONAL_GATES = {"rx": ("sx",), "rzz": ("cz", "ecr", "cx")}


def refused_gates(calibration: Calibration, fallback: BackendLike | None) -> list[str]:
    """The fractional gates in a calibration that ``fallback``, or else IBM by default, refuses.

    A gate stays if no default gate can do its work, as when another vendor's device is written in
    IBM's format.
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

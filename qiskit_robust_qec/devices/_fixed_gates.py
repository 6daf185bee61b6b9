"""A device's ``Target`` without the two-qubit gates that it offers only on request."""

from __future__ import annotations

from qiskit.transpiler import Target

from ._chip import Chip


def without_angled_gates(chip: Chip) -> Target:
    """The ``Target`` with no gate such as ``rzz``, if every pair has a better kind.

    A calibration file does not say which angles such a gate takes, and IBM's takes only some.
    """
    full = chip.target
    preferred = {coupling.entangler.name for coupling in chip.couplings.values()}
    dropped = {name for name in ("rzz", "rxx") if name in full and name not in preferred}
    if not dropped:
        return full
    target = Target(
        num_qubits=full.num_qubits,
        dt=full.dt,
        qubit_properties=full.qubit_properties,
        **vars(full.timing_constraints()),
    )
    for name in sorted(set(full.operation_names) - dropped):
        operation = full.operation_from_name(name)
        is_control_flow = isinstance(operation, type)
        target.add_instruction(operation, None if is_control_flow else dict(full[name]), name)
    return target

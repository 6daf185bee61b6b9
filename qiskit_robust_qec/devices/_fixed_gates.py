"""Copy a device's ``Target``, leaving out gates that Qiskit's transpiler should not use."""

from __future__ import annotations

from collections.abc import Callable

from qiskit.transpiler import Target

from ._calibration import Qubits
from ._chip import Chip
from ._figures import NO_FIGURES


def without_angled_gates(chip: Chip) -> Target:
    """Return the ``Target`` without the parametrised gates ``rzz`` and ``rxx``.

    The transpiler should avoid these gates, because a device may accept only some angles, and a
    calibration file does not say which. However, if ``rzz`` or ``rxx`` is the best two-qubit gate
    of any pair, that gate is kept on all pairs.
    """
    full = chip.target
    preferred = {coupling.entangler.name for coupling in chip.couplings.values()}
    dropped = {name for name in ("rzz", "rxx") if name in full and name not in preferred}
    return _restricted(full, lambda name, _: name not in dropped) if dropped else full


def without_dead_gates(full: Target) -> Target:
    """Return the ``Target`` without the two-qubit gates that depend on broken hardware.

    An instruction is *dead* if its listed error is 1. A gate on the qubits (a, b) is removed if the
    device has a dead instruction on (a, b), on a alone, or on b alone.
    """
    chip = Chip(full)
    listed = [(name, qubits) for name in full for qubits in full[name] if qubits is not None]
    dead = {qubits for name, qubits in listed if (chip.figures(name, qubits) or NO_FIGURES).dead}

    def works(_: str, qubits: Qubits | None) -> bool:
        is_pair = qubits is not None and len(qubits) == 2
        return not is_pair or dead.isdisjoint([qubits, *zip(qubits or ())])

    return _restricted(full, works)


def _restricted(full: Target, is_kept: Callable[[str, Qubits | None], bool]) -> Target:
    """Copy a ``Target``, keeping only the entries for which ``is_kept(name, qubits)`` is true."""
    target = Target(
        num_qubits=full.num_qubits,
        dt=full.dt,
        qubit_properties=full.qubit_properties,
        **vars(full.timing_constraints()),
    )
    for name in sorted(full.operation_names):
        operation = full.operation_from_name(name)
        if kept := {on: figures for on, figures in full[name].items() if is_kept(name, on)}:
            is_control_flow = isinstance(operation, type)
            target.add_instruction(operation, None if is_control_flow else kept, name)
    return target

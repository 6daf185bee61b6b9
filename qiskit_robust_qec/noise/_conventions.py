"""Telling which form a matrix really has, when it is not a channel in the form that was stated."""

import math

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PTM, Chi, Choi, SuperOp

from ..core._checks import ROUNDING
from ..core._errors import InputError
from ..core._linalg import Array, dagger, hermitian_part, split_indices, trace_logical

_FORMS = {
    Choi: "a Choi matrix",
    SuperOp: "a superoperator",
    PTM: "a Pauli transfer matrix",
    Chi: "a chi matrix",
}
# Shot noise leaves an estimate this near to a channel, and a wrong form does not.
_NEAR = 0.15


def _distance(choi: Array) -> float:
    """How far a matrix is from being Hermitian, positive and trace preserving."""
    size = math.isqrt(len(choi))
    negative = -np.linalg.eigvalsh(hermitian_part(choi))[0] / size
    trace = np.abs(trace_logical(choi, size) - np.eye(size)).max()
    return float(max(np.abs(choi - dagger(choi)).max(), negative, trace))


def is_generator(operation: SuperOp | Choi) -> bool:
    """Whether a map gives every state the trace zero, as a Liouvillian does and no channel."""
    inputs, outputs = operation.dim
    if isinstance(operation, Choi):
        traces = np.einsum("iaja->ij", operation.data.reshape(2 * (inputs, outputs)))
    else:
        traces = operation.data[:: outputs + 1].sum(axis=0)
    return bool(np.abs(traces).max() < ROUNDING * np.abs(operation.data).max())


def other_form(data: Array, stated: type) -> str | None:
    """A remedy, if ``data`` is no channel as ``stated``, and is one in another form."""
    distances: dict[type, float] = {}
    for form in sorted(_FORMS, key=lambda form: form is not stated):
        if distances.get(stated, math.inf) <= ROUNDING:
            break
        try:
            distances[form] = _distance(Choi(form(np.array(data, complex))).data)
        except (QiskitError, ValueError):
            continue  # Only qubits have Pauli forms.
    best = min(distances, key=distances.__getitem__, default=stated)
    miss = distances.get(stated, 0.0)
    is_exactly_other = best in distances and distances[best] <= ROUNDING < miss / 100
    if not is_exactly_other and (miss <= _NEAR or distances[best] > _NEAR):
        return None
    return f"It looks like {_FORMS[best]}, and not {_FORMS[stated]}. Wrap it in {best.__name__}."


def check_convention(choi: Array, name: str) -> None:
    """Refuse a matrix that no amount of shot noise explains, naming the likely mistake."""
    size = math.isqrt(len(choi))
    if choi.shape != (size**2, size**2) or size < 2:
        raise InputError(f"{name} has shape {choi.shape}, but a Choi matrix is d² x d².")
    trace = choi.trace().real
    if abs(trace - 1) < 0.2 and _distance(size * choi) < size * _NEAR:
        raise InputError(
            f"{name} has trace {trace:.3g}, like a normalised Choi state. Qiskit's Choi matrix has "
            f"trace {size}: multiply a Choi state by {size}."
        )
    if abs(trace / size - 1) > 0.25 or np.abs(choi - dagger(choi)).max() > 0.3:
        remedy = other_form(choi, Choi) or "Convert another form with Qiskit's Choi()."
        raise InputError(
            f"{name} is not Hermitian with trace {size} (its trace is {trace:.3g}), so it is no "
            f"Choi matrix. {remedy}"
        )
    miss = np.abs(trace_logical(choi, size) - np.eye(size)).max()
    swapped_miss = np.abs(np.einsum("iaib->ab", split_indices(choi, size)) - np.eye(size)).max()
    if miss > (1e-6 if swapped_miss < 1e-9 else max(0.08, 3 * swapped_miss)):
        raise InputError(
            f"{name} seems to have its input and output factors swapped: it misses trace "
            f"preservation by {miss:.2g}, and would miss it by {swapped_miss:.2g} the other way "
            "round. Qiskit's Choi matrix has the input factor first."
        )

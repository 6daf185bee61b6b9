"""Diagnose a channel's matrix that was given in the wrong representation or convention.

A *form* is one of Qiskit's matrix representations: ``Choi``, ``SuperOp``, ``PTM`` or ``Chi``. A
user may wrap a matrix in the wrong one of these classes. This module finds the form in which the
matrix is a valid channel, so that the error message can suggest that form.
"""

import math

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PTM, Chi, Choi, SuperOp

from ..core._checks import ROUNDING
from ..core._errors import InputError
from ..core._linalg import Array, dagger, hermitian_part, split_indices, trace_logical

# The name of each form in error messages.
_FORMS = {
    Choi: "a Choi matrix",
    SuperOp: "a superoperator",
    PTM: "a Pauli transfer matrix",
    Chi: "a chi matrix",
}
# The largest ``_distance`` that is put down to shot noise. A larger one suggests the wrong form.
_NEAR = 0.15


def _distance(choi: Array) -> float:
    """Measure how far a Choi matrix is from being a channel.

    A channel's Choi matrix is Hermitian, positive semidefinite and trace preserving. The result is
    the largest violation of any of these three conditions.
    """
    size = math.isqrt(len(choi))
    negative = -np.linalg.eigvalsh(hermitian_part(choi))[0] / size
    trace = np.abs(trace_logical(choi, size) - np.eye(size)).max()
    return float(max(np.abs(choi - dagger(choi)).max(), negative, trace))


def is_generator(operation: SuperOp | Choi) -> bool:
    """Return whether every output of a map has trace zero, which identifies a Liouvillian."""
    inputs, outputs = operation.dim
    if isinstance(operation, Choi):
        traces = np.einsum("iaja->ij", operation.data.reshape(2 * (inputs, outputs)))
    else:
        traces = operation.data[:: outputs + 1].sum(axis=0)
    return bool(np.abs(traces).max() < ROUNDING * np.abs(operation.data).max())


def other_form(data: Array, stated: type) -> str | None:
    """Return advice for the user if ``data`` seems to be in a form other than ``stated``.

    Return None if ``data`` is plausible in the stated form, or is not a channel in any form.
    """
    distances: dict[type, float] = {}
    for form in sorted(_FORMS, key=lambda form: form is not stated):
        if distances.get(stated, math.inf) <= ROUNDING:
            break
        try:
            distances[form] = _distance(Choi(form(np.array(data, complex))).data)
        except (QiskitError, ValueError):
            continue  # PTM and Chi exist only for qubits.
    best = min(distances, key=distances.__getitem__, default=stated)
    miss = distances.get(stated, 0.0)
    is_exactly_other = best in distances and distances[best] <= ROUNDING < miss / 100
    if not is_exactly_other and (miss <= _NEAR or distances[best] > _NEAR):
        return None
    return f"It looks like {_FORMS[best]}, and not {_FORMS[stated]}. Wrap it in {best.__name__}."


def check_convention(choi: Array, name: str) -> None:
    """Raise ``InputError`` if a measured Choi matrix has errors that shot noise cannot explain.

    The message names the likely mistake: the shape, the normalisation, the form, or the order of
    input and output.
    """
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

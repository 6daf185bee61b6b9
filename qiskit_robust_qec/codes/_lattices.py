"""Surface and colour codes."""

import itertools
from collections.abc import Collection

from ..core import _checks
from ..core._bits import MOST_QUBITS
from ..core._errors import InputError, TooLargeError
from ._code import Code, from_stabilizers

_Point = tuple[int, int]


def surface(rows: int, columns: int) -> Code:
    """Return the rotated surface code on a grid of qubits, which are numbered row by row.

    The plaquettes alternate between X and Z stabilisers like a chessboard, starting with X at the
    top left. The Z stabilisers of weight two lie on the left and right edges. The distance against
    bit flips is ``rows``, and the distance against phase flips is ``columns``.

    Returns:
        The code of one logical qubit, with its stabilisers.

    Raises:
        InputError: If ``rows`` or ``columns`` is below 2.
        TooLargeError: If there are over 62 qubits, or the codewords would exceed the memory limit.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> rq.codes.surface(2, 2).stabilizers
        ('IZIZ', 'XXXX', 'ZIZI')
    """
    rows, columns = _checks.integer(rows, "rows", 2), _checks.integer(columns, "columns", 2)
    name, stabilizers = f"{rows} x {columns} surface code", []
    _require_width(rows * columns, name)
    for top, left in itertools.product(range(-1, rows), range(-1, columns)):
        letter = "XZ"[(top + left) % 2]
        own_rows = [row for row in (top, top + 1) if 0 <= row < rows]
        own_columns = [column for column in (left, left + 1) if 0 <= column < columns]
        if len(own_columns if letter == "X" else own_rows) == 2:
            qubits = [row * columns + column for row in own_rows for column in own_columns]
            stabilizers.append(_label(letter, qubits, rows * columns))
    return from_stabilizers(stabilizers, name=name)


def color(distance: int) -> Code:
    """Return the triangular colour code on the 4.8.8 lattice of squares and octagons.

    Distances 3, 5 and 7 take 7, 17 and 31 qubits. Each face has an X stabiliser and a Z stabiliser.

    Returns:
        The code of one logical qubit, with its stabilisers.

    Raises:
        InputError: If ``distance`` is even, or below 3.
        TooLargeError: If there are over 62 qubits, or the codewords would exceed the memory limit.

    Example:
        >>> import qiskit_robust_qec as rq
        >>> rq.codes.color(5).num_qubits
        17
    """
    distance = _checks.integer(distance, "distance", 3)
    if distance % 2 == 0:
        raise InputError(f"A colour code's distance must be odd, but is {distance}.")
    name = f"colour code of distance {distance}"
    _require_width((distance**2 + 2 * distance - 1) // 2, name)
    faces = _faces(distance + 1)
    # Each vertex of the infinite lattice touches one square and two octagons. If at least two of
    # those three are in `faces`, the vertex is a qubit. A qubit is stored as the set of its faces.
    qubits = []
    for x, y in itertools.product(range(1, distance + 1, 2), repeat=2):
        corners = [(x - 1, y - 1), (x + 1, y - 1), (x + 1, y + 1), (x - 1, y + 1)]
        meetings = [{(x, y), corners[k - 1], corners[k]} & set(faces) for k in range(4)]
        qubits += [meeting for meeting in meetings if len(meeting) >= 2]
    # Three faces now have an odd number of qubits. Each of these faces gets one more qubit, which
    # is a corner of the triangle and touches no other face.
    qubits += [{face} for face in faces if sum(face in qubit for qubit in qubits) % 2]
    supports = [[k for k, qubit in enumerate(qubits) if face in qubit] for face in faces]
    labels = [_label(letter, support, len(qubits)) for letter in "XZ" for support in supports]
    return from_stabilizers(labels, name=name)


def _faces(side: int) -> list[_Point]:
    """Return the centres ``(x, y)`` of the colour code's faces, which fill a right triangle.

    A square's centre has two odd coordinates, and an octagon's centre has two even coordinates.
    Along each side of the triangle, the faces have only two of the three colours.
    """
    points = itertools.product(range(1, side), repeat=2)
    inner = [(x, y) for x, y in points if x % 2 == y % 2 and x + y + x % 2 <= side]
    bottom = [(x, 0) for x in range(2, side, 4)]
    left = [(0, y) for y in range(4, side, 4)]
    return [*inner, *bottom, *left]


def _label(letter: str, qubits: Collection[int], width: int) -> str:
    return "".join(letter if qubit in qubits else "I" for qubit in reversed(range(width)))


def _require_width(width: int, name: str) -> None:
    if width > MOST_QUBITS:
        raise TooLargeError(
            f"A code may have at most {MOST_QUBITS} qubits. The {name} has {width}."
        )

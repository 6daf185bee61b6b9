"""Read the value of ``--code`` or ``--fixed-code``: a code's name, its stabilisers, or a file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import qiskit_robust_qec as rq

from ..core._errors import InputError
from ..support._file_limits import CIRCUIT
from ..support._files import read_text, saved_file

if TYPE_CHECKING:
    from ..codes._code import Code

_NAMES = ("five_qubit", "steane", "shor", "leung", "dfs4", "repetition")
# The ways to give a code. This text is part of the help and of an error message.
FORMS = (
    f"{', '.join(_NAMES)}, damping_3 to damping_9, surface_3x3 or another size, color_5 or another "
    "distance; stabilisers such as ZZI,IZZ, or a text file of them; "
    "a .npy isometry; an encoder in QPY or OpenQASM; or a saved design"
)
_PAULI = r"[+-]?[IXYZ_]+"


def read_code(flag: str, name: str, width: int | None, logical_qubits: int) -> Code:
    """Return the code that the text ``name`` describes.

    ``flag`` names the option in the error message. If ``name`` is "repetition", the code has
    ``width`` qubits, or 3 qubits if ``width`` is None.
    """
    from ..codes._code import as_code

    if (known := name.lower().replace("-", "_")) in _NAMES:
        code = (
            rq.codes.repetition(width or 3) if known == "repetition" else getattr(rq.codes, known)()
        )
    elif Path(name).exists():
        code = _from_file(name)
    elif size := re.fullmatch(r"surface_(\d{1,9})(?:x(\d{1,9}))?", known):
        code = rq.codes.surface(int(size[1]), int(size[2] or size[1]))
    elif size := re.fullmatch(r"colou?r_(\d{1,9})", known):
        code = rq.codes.color(int(size[1]))
    elif known in rq.codes.found_names():
        code = rq.codes.found(known)
    elif (code := _stabilizers(name)) is None:
        raise InputError(f"{flag} {name} is neither a file nor one of these: {FORMS}.")
    return as_code(code, None if logical_qubits == 1 else logical_qubits)


def _stabilizers(text: str) -> list[str] | None:
    """Parse a list of Pauli strings, or return None if the text is not such a list.

    Spaces, commas and semicolons separate the strings. Quotes, square brackets and ``#`` comments
    are ignored.
    """
    words = re.findall(r"""[^\s,;"'\[\]]+""", re.sub(r"#.*", "", text).replace("\u2212", "-"))
    return words if words and all(re.fullmatch(_PAULI, word) for word in words) else None


def _from_file(name: str) -> Any:
    from ..design._loading import load_design
    from ..noise.measured._files import read_array
    from ..support._circuit_files import read_circuit

    if name.lower().endswith((".npy", ".npz")):
        return read_array(name, "code")
    with open(path := saved_file(name), "rb") as file:
        start = file.read(6)
    if start.startswith(b"PK") or path.suffix == ".rqec":
        return load_design(path)
    if start == b"QISKIT":
        return read_circuit(path, "dt")
    text = read_text(path, CIRCUIT)
    if (listed := _stabilizers(text)) is not None:
        return listed
    if "OPENQASM" not in text:
        raise InputError(f"{path} holds neither Pauli strings such as XZZXI nor OpenQASM.")
    return read_circuit(path)

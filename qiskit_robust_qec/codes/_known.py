"""Small codes from the literature. Some serve as baselines for an optimised code."""

from __future__ import annotations

import numpy as np

from ..core import _checks
from ..core._linalg import Array
from ._code import Code, from_stabilizers


def five_qubit() -> Code:
    """Return the [[5,1,3]] code, which corrects any error on one qubit.

    Returns:
        The code, with its four stabilisers.
    """
    generators = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
    return from_stabilizers(generators, logical_x=["XXXXX"], name="five-qubit code")


def steane() -> Code:
    """Return Steane's [[7,1,3]] code.

    Returns:
        The code, with its six stabilisers.
    """
    checks = ["IIIPPPP", "IPPIIPP", "PIPIPIP"]
    generators = [check.replace("P", letter) for letter in "XZ" for check in checks]
    return from_stabilizers(generators, logical_x=["X" * 7], name="Steane code")


def shor() -> Code:
    """Return Shor's [[9,1,3]] code.

    Returns:
        The code, with its eight stabilisers.
    """
    pairs = ["I" * k + "ZZ" + "I" * (7 - k) for k in (0, 1, 3, 4, 6, 7)]
    return from_stabilizers([*pairs, "XXXXXXIII", "IIIXXXXXX"], name="Shor code")


def leung() -> Code:
    """Return the four-qubit code of Leung et al., which corrects one decay to first order.

    Returns:
        The code, with its three stabilisers.
    """
    return from_stabilizers(["XXXX", "ZZII", "IIZZ"], name="Leung code")


def mao_xu_jiang(gamma: float) -> Code:
    """Return the four-qubit code of Mao, Xu and Jiang (arXiv:2411.12952) for damping ``gamma``.

    Returns:
        A code of two codewords, with no stabilisers.

    Raises:
        InputError: If ``gamma`` is not from 0 to 1 - 1/√2.
    """
    gamma = _checks.number(gamma, "gamma", maximum=1 - 0.5**0.5)
    words, excited = np.zeros((16, 2)), min(0.5**0.5 / (1 - gamma), 1.0)
    words[[0b0000, 0b1111], 0] = np.sqrt(1 - excited**2), excited
    words[[0b0011, 0b0101, 0b1010, 0b1100], 1] = np.array([1, 1, -1, 1]) / 2
    return _on_qubits(words, "Mao-Xu-Jiang code")


def dfs4() -> Code:
    """Return the four-qubit decoherence-free subspace, which collective errors do not affect.

    Returns:
        A code of two codewords, with no stabilisers.
    """
    words = np.zeros((16, 2))
    words[[0b0101, 0b1010, 0b0110, 0b1001], 0] = np.array([1, 1, -1, -1]) / 2
    words[[0b0011, 0b1100], 1] = 2 / np.sqrt(12)
    words[[0b0101, 0b1010, 0b0110, 0b1001], 1] = -1 / np.sqrt(12)
    return _on_qubits(words, "DFS-4 code")


def repetition(n: int) -> Code:
    """Return the code with the codewords ``|0…0⟩`` and ``|1…1⟩`` on ``n`` qubits.

    Returns:
        The code, with a ZZ stabiliser on each pair of neighbours.

    Raises:
        InputError: If ``n`` is below 1.
        TooLargeError: If ``n`` is above 62.
    """
    n = _checks.integer(n, "n", 1)
    if n == 1:
        return Code(np.eye(2), name="repetition code")
    pairs = ["I" * k + "ZZ" + "I" * (n - 2 - k) for k in range(n - 1)]
    return from_stabilizers(pairs, name="repetition code")


def _on_qubits(words: Array, name: str) -> Code:
    """Make a code from codewords that are written in the computational basis of qubits."""
    code = Code(words, name=name)
    code._is_on_qubits = True
    return code


def _phase_flip(n: int) -> Code:
    pairs = ["I" * k + "XX" + "I" * (n - 2 - k) for k in range(n - 1)]
    return from_stabilizers(pairs, name="phase-flip code")


def known_codes(num_qubits: int | None) -> list[Code]:
    """Return the codes on this many qubits that serve as baselines for an optimised code.

    The list holds :func:`standard_code`, the phase-flip repetition code and the bit-flip repetition
    code, with no duplicates. If this size has no standard code, the list is empty.
    """
    if num_qubits is None or (standard := standard_code(num_qubits)) is None:
        return []
    bit_flip = [repetition(num_qubits)] if num_qubits > 3 else []
    return [standard, _phase_flip(num_qubits), *bit_flip]


def standard_code(num_qubits: int | None) -> Code | None:
    """Return the usual code for one logical qubit on this many qubits, or None if there is none."""
    makers = {3: lambda: repetition(3), 4: leung, 5: five_qubit, 7: steane, 9: shor}
    return makers[num_qubits]() if num_qubits in makers else None

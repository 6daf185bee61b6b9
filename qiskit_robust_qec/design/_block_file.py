"""Write and read the parts of a design file that are specific to a large code.

The recovery of a large code is stored in *blocks*, one for each syndrome of the code's Z
stabilisers (see ``core/_cosets.py``). docs/formats.md lists the file's entries. This docstring
specifies their layout.

Basis states and sets of qubits are both written as integers, in which bit i stands for qubit i. The
number of codewords is d, and each codeword is a superposition of h basis states.

**The code's basis states.** The header's ``code`` has three keys: the number of ``qubits``, a basis
state ``origin``, and a list ``flips`` of sets of qubits. The basis states that the codewords use
are numbered from 0 to d·h - 1. State 0 is ``origin``, and bit i of a state's number says whether
``flips[i]`` is applied. For example, state 5 is ``origin ^ flips[0] ^ flips[2]``.

**The encoding.** The array ``words`` has the shape ``[d, h]``, and ``words[a, k]`` is the amplitude
of codeword a on state number a·h + k. The array ``rotation`` is a logical unitary U. If W is the
matrix whose columns are the codewords, the encoding is ``W U``.

**The blocks.** Read each entry of ``flips`` as a vector over GF(2), with one coordinate for each
qubit. Complete these vectors to a basis by adding unit vectors, trying qubit 0 first, then qubit 1,
and so on. The qubits whose unit vectors are added are the *extra qubits*. To get the states of
block N from the code's states, flip the i-th extra qubit for each bit i that is set in N. Each
state keeps its number. The array ``blocks`` lists every N for which the file has an array
``block_N``.

**The recovery operators.** The array ``block_N`` has the shape ``[d, h, rank]``, where ``rank`` is
the number of the block's Kraus operators. Operator r equals ``Σ_a |a ⊕ c⟩⟨v_a|``, where c is an
integer below d, called the operator's *class*. The vector ``v_a`` has the amplitude
``block_N[a, k, r]`` on the block's state number a·h + k, and is zero on all other states. The
operators are sorted by class. Block ``blocks[i]`` has ``counts[i, c]`` operators of class c.

After these operators, the recovery applies the inverse of U, and then the target gate. If a block's
operators do not preserve the trace, the missing probability goes to the maximally mixed state.

**Pauli corrections.** With ``method="syndrome"``, ``counts`` has no rows, and ``block_N`` is a
table of h integers with an unsigned dtype. The table has one entry for each syndrome of the
stabilisers that contain an X or a Y. An entry equals d·x + z. The bit mask x gives the logical
qubits on which the correction applies an X, and z does the same for Z. If a block has no table, all
its entries are 0.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core import _checks
from ..core._bits import MOST_QUBITS, independent
from ..core._cosets import CosetCode
from ..core._errors import InputError
from ..core._linalg import Array, dagger, real_if_possible
from ..solvers.large._block_noise import BlockColumns
from ..solvers.large._recoveries import BlockOperators, BlockRecovery, PauliCorrections


def block_entries(
    code: CosetCode, blocks: Mapping[int, BlockRecovery]
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the ``code`` entry of the file's header, and the arrays to save, keyed by name."""
    arrays = {"words": code.words, "rotation": code.rotation, "blocks": np.array(list(blocks), int)}
    counts = []
    for block, recovery in blocks.items():
        if isinstance(recovery, PauliCorrections):
            arrays[f"block_{block}"] = recovery.choices
        else:
            arrays[f"block_{block}"] = recovery.factor.columns
            counts.append(recovery.factor.counts)
    arrays["counts"] = np.array(counts, int).reshape(-1, code.d)
    return {"qubits": code.width, "origin": code.origin, "flips": list(code.flips)}, arrays


def block_fields(header: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Read and validate a file's code and recovery, and return them as ``BlockDesign`` fields."""
    code = _checked_code(header["code"], arrays)
    if arrays["target"].shape != (code.d, code.d):
        raise InputError(f"a target of shape {arrays['target'].shape} does not fit its code.")
    blocks: dict[int, BlockRecovery] = {}
    for place, block in enumerate(arrays["blocks"].tolist()):
        if _checks.integer(block, "A block's number") >= code.block_count:
            raise InputError(f"its code has no block {block}.")
        if header["method"] == "syndrome":
            blocks[block] = _checked_corrections(code, arrays[f"block_{block}"])
        else:
            counts = [_checks.integer(n, "A count") for n in arrays["counts"][place].tolist()]
            blocks[block] = _checked_operators(code, arrays[f"block_{block}"], tuple(counts))
    return {"_code": code, "_blocks": blocks}


def _checked_code(entry: Mapping[str, Any], arrays: Mapping[str, Array]) -> CosetCode:
    width = _checks.integer(entry["qubits"], "Its number of qubits", 1)
    origin, *flips = (_checks.integer(n, "A state") for n in (entry["origin"], *entry["flips"]))
    words = real_if_possible(_checks.finite_array(arrays["words"], "Its codewords", 2))
    rotation = _checks.isometry(arrays["rotation"], "Its logical basis")
    if width > MOST_QUBITS or max([origin, *flips]) >> width or independent(flips) != tuple(flips):
        raise InputError(f"its code's states are not distinct states of {width} qubits.")
    if words.size != 1 << len(flips) or rotation.shape != 2 * (len(words),):
        raise InputError(f"shapes {words.shape} and {rotation.shape} do not fit its code.")
    if np.abs(np.linalg.norm(words, axis=1) - 1).max() > _checks.ROUNDING:
        raise InputError("its codewords are not unit vectors.")
    return CosetCode(width, origin, tuple(flips), words, rotation)


def _checked_corrections(code: CosetCode, choices: Array) -> PauliCorrections:
    is_table = choices.dtype.kind == "u" and choices.shape == code.words.shape[1:]
    if not is_table or choices.max() >= code.d**2:
        raise InputError("a block does not list one Pauli correction for each syndrome.")
    return PauliCorrections(choices)


def _checked_operators(code: CosetCode, columns: Array, counts: tuple[int, ...]) -> BlockOperators:
    if len(counts) != code.d or columns.shape != (*code.words.shape, sum(counts)):
        raise InputError(f"a block of shape {columns.shape} does not fit its code.")
    is_tall = columns.shape[1] > columns.shape[2]
    gram = dagger(columns) @ columns if is_tall else columns @ dagger(columns)
    if not np.isfinite(gram).all() or np.linalg.eigvalsh(gram).max() > 1 + _checks.ROUNDING:
        raise InputError("its recovery is not physical: Σ R†R exceeds the identity.")
    return BlockOperators(BlockColumns(columns, counts))

"""Starting codes for local searches: random codes, and perturbations of a given code."""

from collections.abc import Sequence

import numpy as np

from ...codes._code import Code
from ...core._linalg import Array, gaussian, polar


def fresh(rng: np.random.Generator, shape: tuple[int, ...], *, real: bool) -> Array:
    """A random isometry.

    If the noise's operators are real, a real start keeps the whole search in real arithmetic. Real
    arithmetic at least halves the search's time.
    """
    return polar(gaussian(rng, shape, real=real))


def shaken(rng: np.random.Generator, encoding: Array, size: float, *, real: bool = False) -> Array:
    """Add a random vector of norm ``size`` to each codeword, and make the result an isometry.

    The gradient can vanish at a code with a symmetry. The perturbation lets a search move away.
    """
    noise = gaussian(rng, encoding.shape, real=real)
    return polar(encoding + size * noise / np.linalg.norm(noise, axis=0))


def dephased(rng: np.random.Generator, encoding: Array, angle: float) -> Array:
    """Give each basis state a random phase, with a standard deviation of ``angle`` radians."""
    return encoding * np.exp(1j * angle * rng.standard_normal((len(encoding), 1)))


def scrambled(
    rng: np.random.Generator, encoding: Array, dims: Sequence[int], kind: str, *, real: bool
) -> Array:
    """Randomise one aspect of a good code, and keep the rest of its structure.

    ``kind`` chooses the change:

    - ``"phases"`` gives each basis state a random phase, or a random sign if ``real`` is set.
    - ``"rotate"`` applies a random unitary to one random qubit.
    - ``"exchange"`` swaps two random qubits. If there is only one subsystem, or the chosen two
      differ in dimension, the phases are randomised instead.

    The best code often differs from a good code in one of these ways. A search from a scrambled
    code therefore finds the best code several times as often as a search from a random code.
    """
    tensor = encoding.reshape(*dims[::-1], -1)
    first, second = rng.permutation(max(len(dims), 2))[:2] % len(dims)
    if kind == "rotate":
        rotation = fresh(rng, 2 * (tensor.shape[first],), real=real)
        tensor = np.moveaxis(np.tensordot(rotation, tensor, (1, first)), 0, first)
    elif kind == "exchange" and first != second and tensor.shape[first] == tensor.shape[second]:
        tensor = tensor.swapaxes(first, second)
    else:
        phases = gaussian(rng, (*tensor.shape[:-1], 1), real=real)
        tensor = tensor * (phases / np.abs(phases))
    return tensor.reshape(encoding.shape)


class WarmStarts(Code):
    """The best codes for some similar noise.

    If this is passed to ``optimize`` as ``code``, the search starts only from these codes.
    """

    def __init__(self, encodings: Sequence[Array]) -> None:
        super().__init__(encodings[0])
        self.encodings = list(encodings)

"""Starting points for local searches: fresh ones, and hops away from a local optimum."""

from collections.abc import Sequence

import numpy as np

from ...codes._code import Code
from ...core._linalg import Array, gaussian, polar


def fresh(rng: np.random.Generator, shape: tuple[int, ...], *, real: bool) -> Array:
    """A random isometry. Under real noise a real one stays real, at half the cost or less."""
    return polar(gaussian(rng, shape, real=real))


def shaken(rng: np.random.Generator, encoding: Array, size: float, *, real: bool = False) -> Array:
    """``encoding`` moved by about ``size``. A code with symmetry can be a stationary point."""
    noise = gaussian(rng, encoding.shape, real=real)
    return polar(encoding + size * noise / np.linalg.norm(noise, axis=0))


def dephased(rng: np.random.Generator, encoding: Array, angle: float) -> Array:
    """``encoding`` with each basis state's phase moved by about ``angle`` radians."""
    return encoding * np.exp(1j * angle * rng.standard_normal((len(encoding), 1)))


def scrambled(
    rng: np.random.Generator, encoding: Array, dims: Sequence[int], kind: str, *, real: bool
) -> Array:
    """Keep part of a good code's structure, and scramble the rest.

    The best optimum is often a good one with other ``"phases"``, with one qubit in another basis
    (``"rotate"``), or with two qubits swapped (``"exchange"``). Such hops find it several times as
    often as fresh starts do.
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
    """The best codes for similar noise. As a search's ``code``, they are its only starts."""

    def __init__(self, encodings: Sequence[Array]) -> None:
        super().__init__(encodings[0])
        self.encodings = list(encodings)

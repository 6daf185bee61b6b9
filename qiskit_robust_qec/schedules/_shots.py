"""Decoding a user's own shots."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from qiskit.primitives import BitArray

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array
from ._decoding import Decoder


def corrected_bits(
    decoder: Decoder,
    syndromes: BitArray | Iterable[str] | None,
    bits: BitArray | Iterable[str],
    basis: str,
) -> tuple[Array, Array]:
    """The kept shots' bits, flipped where the correction anticommutes with ``basis``; the mask."""
    _checks.choice(basis, "basis", ("X", "Y", "Z"))
    readings = _strings(bits, "bits")
    unread = syndromes is None and "" in decoder
    outcomes = [""] * len(readings) if unread else _strings(syndromes, "syndromes")
    if len(outcomes) != len(readings):
        raise InputError(f"There are {len(outcomes)} syndromes for {len(readings)} bits.")
    for name, found, allowed in (("syndrome", outcomes, decoder), ("bit", readings, ("0", "1"))):
        if unknown := set(found) - set(allowed):
            raise InputError(
                f"A {name} must be like {min(allowed)!r}, but one is {min(unknown)!r}."
            )
    letters = [decoder[outcome] for outcome in outcomes]
    kept = np.array([letter is not None for letter in letters], bool)
    flipped = np.array([letter not in ("I", basis) for letter in letters], bool)
    return ((np.array(readings, str) == "1") ^ flipped)[kept].astype(int), kept


def _strings(shots: BitArray | Iterable[str] | None, name: str) -> list[str]:
    if isinstance(shots, BitArray):
        return list(shots.get_bitstrings())
    if isinstance(shots, str | dict) or not isinstance(shots, Iterable):
        raise InputError(
            f"{name} must be a BitArray or a list with a bit string for each shot, but is a "
            f"{type(shots).__name__}. Counts do not say which syndrome goes with which bit."
        )
    return [str(shot) for shot in shots]

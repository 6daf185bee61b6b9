"""Decoders: a Pauli correction for each outcome of a readout, or its rejection.

A *table* has the shape ``(member, outcome, Pauli)``. An entry is the chance of the outcome together
with that Pauli error on the data, so a row sums to the outcome's probability. A decoder is an array
with each outcome's Pauli, as 0 to 3, or ``REJECT``.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.primitives import BitArray

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array
from ..core._transfer import SIGNS

REJECT = -1
_ROUNDING = 1e-12
LETTERS = "IXYZ"


#: Each outcome's correction, or None to reject it. The first measured wire is written last.
Decoder = Mapping[str, str | None]
#: A bit string for each shot.
Shots: TypeAlias = BitArray | Iterable[str]


class DecoderScore(NamedTuple):
    """A decoder with its objective, and the least share of shots that any member keeps."""

    decoder: Array
    fidelity: float
    acceptance: float


def outcome_table(diagonals: Array) -> Array:
    """The table, from the diagonal of each outcome's transfer matrix."""
    return np.asarray(diagonals @ SIGNS / 4)


def member_figures(table: Array, decoder: Array) -> tuple[Array, Array]:
    """Each member's fidelity on the kept shots, and its acceptance."""
    kept = np.flatnonzero(decoder != REJECT)
    acceptances = table[:, kept].sum(axis=(1, 2))
    return table[:, kept, decoder[kept]].sum(axis=1) / np.maximum(acceptances, 1e-300), acceptances


def score_decoder(table: Array, decoder: Array, weights: Array | None) -> DecoderScore:
    """A decoder's figures. With no ``weights``, the objective is the worst member's."""
    fidelities, acceptances = member_figures(table, decoder)
    fidelity = fidelities.min() if weights is None else weights @ fidelities
    share = 1.0 if (decoder != REJECT).all() else min(float(acceptances.min()), 1.0)
    return DecoderScore(decoder, min(float(fidelity), 1.0), share)


def best_decoder(
    table: Array,
    weights: Array | None,
    min_acceptance: float,
    *,
    on_average: bool = False,
    corrects: bool = True,
) -> DecoderScore:
    """The best decoder found that keeps ``min_acceptance`` on every member, or ``on_average``.

    Outcomes are ranked by the chance that their correction is right. Each candidate keeps the first
    few, and any one other outcome. That extra outcome is free to choose because a rare one may
    reach ``min_acceptance`` with less error than a better but common one. With ``corrects=False``,
    the decoder only post-selects.
    """
    mean = np.average(table, axis=0, weights=weights)
    corrections = mean.argmax(axis=1) * corrects
    if min_acceptance >= 1:
        return score_decoder(table, corrections, weights)
    count = len(mean)
    trust = mean[np.arange(count), corrections] / np.maximum(mean.sum(axis=1), _ROUNDING)
    prefixes = np.argsort(np.argsort(-trust, kind="stable")) < np.arange(count)[:, None]
    choices = (prefixes[:, None] | np.eye(count, dtype=bool)).reshape(-1, count)
    acceptances = choices @ table.sum(axis=2).T
    right = choices @ table[:, np.arange(count), corrections].T
    fidelities = right / np.maximum(acceptances, _ROUNDING)
    objective = fidelities.min(axis=1) if weights is None else fidelities @ weights
    shares = np.average(acceptances, 1, weights) if on_average else acceptances.min(axis=1)
    allowed = (shares >= min_acceptance) | choices.all(axis=1)
    # Of equally good choices, the one that keeps the most.
    merit = np.where(allowed, objective + _ROUNDING * 10 * acceptances.min(axis=1), -np.inf)
    return score_decoder(table, np.where(choices[merit.argmax()], corrections, REJECT), weights)


def decoder_from_paulis(choices: Array) -> dict[str, str | None]:
    """A decoder as users see it."""
    size = len(choices).bit_length() - 1
    return {
        f"{outcome:0{size}b}"[:size]: None if choice == REJECT else LETTERS[choice]
        for outcome, choice in enumerate(choices.tolist())
    }


def paulis_from_decoder(decoder: Decoder) -> Array:
    """A decoder as the solvers see it."""
    letters = [decoder[outcome] for outcome in sorted(decoder)]
    return np.array([REJECT if letter is None else LETTERS.index(letter) for letter in letters])


def corrected_bits(
    decoder: Decoder, syndromes: Shots | None, bits: Shots, basis: str
) -> tuple[Array, Array]:
    """The corrected bits of the kept shots, and the mask that selects those shots.

    A bit is flipped if its shot's correction anticommutes with ``basis``. Each set of parameter
    values keeps different shots, so with several sets the bits are an array of arrays.
    """
    _checks.choice(basis, "basis", ("X", "Y", "Z"))
    readings = _strings(bits, "bits")
    unread = syndromes is None and "" in decoder
    outcomes = np.full(readings.shape, "") if unread else _strings(syndromes, "syndromes")
    if outcomes.shape != readings.shape:
        counts = (" x ".join(map(str, shots.shape)) for shots in (outcomes, readings))
        raise InputError("There are {} syndromes for {} bits.".format(*counts))
    for name, found, allowed in (("syndrome", outcomes, decoder), ("bit", readings, ("0", "1"))):
        if unknown := set(np.unique(found).tolist()) - set(allowed):
            raise InputError(
                f"A {name} must be like {min(allowed)!r}, but one is {min(unknown)!r}."
            )
    kept = np.isin(outcomes, [key for key, letter in decoder.items() if letter is not None])
    flips = [key for key, letter in decoder.items() if letter not in ("I", basis)]
    corrected = ((readings == "1") ^ np.isin(outcomes, flips)).astype(int)
    if kept.ndim == 1:
        return corrected[kept], kept
    by_parameters = np.empty(kept.shape[:-1], object)
    for index in np.ndindex(by_parameters.shape):
        by_parameters[index] = corrected[index][kept[index]]
    return by_parameters, kept


def _strings(shots: Shots | None, name: str) -> Array:
    """The bit strings, with the shots on the last axis.

    A ``BitArray`` with only one set of parameter values gives a one-dimensional array.
    """
    if isinstance(shots, BitArray):
        shape = shots.shape if shots.size > 1 else ()
        return np.array(shots.get_bitstrings(), str).reshape(*shape, shots.num_shots)
    if isinstance(shots, str | dict) or not isinstance(shots, Iterable):
        raise InputError(
            f"{name} must be a BitArray or a list with a bit string for each shot, but is a "
            f"{type(shots).__name__}. Counts do not say which syndrome goes with which bit."
        )
    try:
        return np.array(list(shots), str)
    except ValueError as error:
        raise InputError(f"{name} must have as many shots for each parameter value.") from error

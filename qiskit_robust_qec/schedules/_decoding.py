"""Score, choose and apply decoders.

After the recovery circuit, the helpers are measured. A *decoder* maps each outcome of that readout
to a Pauli correction on the data qubit, or rejects the shot. Users get a decoder as a dictionary.
Internally it is an array with one entry for each outcome: 0 to 3 for I, X, Y and Z, or ``REJECT``.

Decoders are scored on a *table* of shape ``(member, outcome, Pauli)``. A *member* is one day's
calibration, or one channel of an ensemble. Each entry is the joint probability that the helpers
give that outcome and the data has that Pauli error. The sum over the Paulis is the outcome's
probability.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from qiskit.primitives import BitArray

from ..core import _checks
from ..core._errors import InputError
from ..core._linalg import Array
from ..core._transfer import SIGNS

#: The entry of a decoder array for an outcome whose shots are discarded.
REJECT = -1
# A probability this small is treated as rounding error.
_ROUNDING = 1e-12
LETTERS = "IXYZ"


#: Maps each outcome's bit string to a Pauli letter, or to None to reject the shot. The bit of the
#: first measured qubit is the rightmost.
Decoder = Mapping[str, str | None]
#: A bit string for each shot.
Shots: TypeAlias = BitArray | Iterable[str]


class DecoderScore(NamedTuple):
    """A decoder array, and its fidelity and acceptance over the members.

    The fidelity is the members' weighted mean or their lowest. The acceptance is always the lowest.
    """

    decoder: Array
    fidelity: float
    acceptance: float


def outcome_table(diagonals: Array) -> Array:
    """Build the table from the diagonal of the data's Pauli transfer matrix for each outcome."""
    return np.asarray(diagonals @ SIGNS / 4)


def member_figures(table: Array, decoder: Array) -> tuple[Array, Array]:
    """Two arrays over the members: the fidelity of the kept shots, and the acceptance."""
    kept = np.flatnonzero(decoder != REJECT)
    acceptances = table[:, kept].sum(axis=(1, 2))
    return table[:, kept, decoder[kept]].sum(axis=1) / np.maximum(acceptances, 1e-300), acceptances


def score_decoder(table: Array, decoder: Array, weights: Array | None) -> DecoderScore:
    """Score a decoder by its weighted mean fidelity, or by its worst if ``weights`` is None."""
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
    """Search for the decoder with the highest fidelity that reaches ``min_acceptance``.

    By default every member must reach that acceptance. With ``on_average``, only their mean must.
    With ``corrects=False``, the decoder only post-selects, and every correction is the identity.

    Each outcome gets its likeliest correction, and the outcomes are ranked by how often that
    correction is right. Each decoder tried keeps the top k outcomes for some k, plus any one other
    outcome. That extra outcome is useful when the top k fall just short of ``min_acceptance``. A
    rare outcome can then close the gap, and may add less error than outcome k + 1 would.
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
    # Break ties in favour of the higher acceptance.
    merit = np.where(allowed, objective + _ROUNDING * 10 * acceptances.min(axis=1), -np.inf)
    return score_decoder(table, np.where(choices[merit.argmax()], corrections, REJECT), weights)


def decoder_from_paulis(choices: Array) -> dict[str, str | None]:
    """Convert a decoder array to the dictionary that users get."""
    size = len(choices).bit_length() - 1
    return {
        f"{outcome:0{size}b}"[:size]: None if choice == REJECT else LETTERS[choice]
        for outcome, choice in enumerate(choices.tolist())
    }


def paulis_from_decoder(decoder: Decoder) -> Array:
    """Convert a decoder dictionary to an array."""
    letters = [decoder[outcome] for outcome in sorted(decoder)]
    return np.array([REJECT if letter is None else LETTERS.index(letter) for letter in letters])


def corrected_bits(
    decoder: Decoder, syndromes: Shots | None, bits: Shots, basis: str
) -> tuple[Array, Array]:
    """Decode measured shots. Return the kept shots' corrected bits, and a mask of the kept shots.

    ``syndromes`` holds the helpers' outcomes, and ``bits`` holds the data qubit's results in
    ``basis``. A bit is flipped if its shot's correction anticommutes with ``basis``.

    The shots may come from several sets of parameter values, and the sets may keep different
    numbers of shots. In that case the corrected bits are an object array, with one array per set.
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
    """Convert shots to an array of bit strings, with the shots on the last axis.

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

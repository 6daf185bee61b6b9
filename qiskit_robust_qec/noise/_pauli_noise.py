"""Build error systems from Pauli probabilities, Pauli-Lindblad rates, or IBM's learned noise.

A Pauli-Lindblad channel has *generators*, each a Pauli with a rate λ. Each generator acts
independently, with probability ``(1 - exp(-2λ)) / 2``. IBM's noise learners return one such channel
for each layer of gates.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from qiskit.quantum_info import Pauli

from ..core import _checks
from ..core._channels import trace_preserving
from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Array
from ..core._system import ErrorSystem
from ._spans import spans_around

if TYPE_CHECKING:
    from qiskit.quantum_info import PauliLindbladMap
    from qiskit_ibm_runtime.results import LayerError, NoiseLearnerResult

#: The result of one of IBM's noise learners, or one layer of such a result.
LearnedNoiseLike: TypeAlias = "NoiseLearnerResult | LayerError | PauliLindbladMap"
#: One generator, as (Pauli, rate). For example, ``({0: "X", 3: "Z"}, 0.01)`` is X on qubit 0 and Z
#: on qubit 3, with the rate 0.01.
Term = tuple[dict[int, str], float]


class LearnedLayer(NamedTuple):
    """The learned noise of one layer of gates: the qubits that it covers, and its generators."""

    qubits: list[int]
    terms: list[Term]


def from_paulis(paulis: Sequence[Pauli], probabilities: Any) -> ErrorSystem:
    """Make the noise that applies ``paulis[i]`` with probability ``probabilities[i]``."""
    return ErrorSystem([_operators(paulis, probabilities)], [2] * paulis[0].num_qubits)


def _operators(paulis: Sequence[Pauli], probabilities: Any) -> Array:
    values = _checks.finite_array(probabilities, "The list of Pauli probabilities", 1).real
    if values.min() < 0:
        raise InputError(f"The noise is not a channel: it has the probability {values.min():g}.")
    require_memory(2 * len(values) * 4 ** paulis[0].num_qubits, "Listing these Pauli errors")
    operators = [np.sqrt(p) * pauli.to_matrix() for p, pauli in zip(values, paulis, strict=True)]
    return trace_preserving(np.array(operators, complex), "The noise")


def is_pauli_lindblad(value: Any) -> bool:
    """Return whether ``value`` is a Pauli-Lindblad channel from Qiskit, Aer or IBM's runtime."""
    return hasattr(value, "rates") and (
        hasattr(value, "to_sparse_list") or hasattr(value, "generators")
    )


def pauli_rates(channel: Any, qubits: Sequence[int] | None = None) -> list[Term]:
    """Return a Pauli-Lindblad channel's generators, renaming its qubit ``k`` to ``qubits[k]``."""
    rates = np.asarray(channel.rates, float)
    if not np.isfinite(rates).all() or (rates < 0).any():
        raise InputError(f"The noise is not a channel: its rates {rates} must be finite and >= 0.")
    names = np.array(range(channel.num_qubits) if qubits is None else qubits)
    # Prefer ``to_sparse_list``, because a PauliLindbladMap has no ``generators`` before Qiskit 2.4.
    if hasattr(channel, "to_sparse_list"):
        return [
            (dict(zip(names[list(wires)].tolist(), letters, strict=True)), float(rate))
            for letters, wires, rate in channel.to_sparse_list()
        ]
    paulis = channel.generators
    return [
        ({int(names[k]): "IXZY"[x[k] + 2 * z[k]] for k in np.flatnonzero(x | z)}, float(rate))
        for x, z, rate in zip(paulis.x, paulis.z, rates, strict=True)
    ]


def from_pauli_rates(terms: Iterable[Term], qubits: Sequence[int]) -> ErrorSystem:
    """Make the noise of some generators on ``qubits``, with all other qubits traced out.

    Tracing out restricts each generator to ``qubits``, and leaves its rate unchanged. ``qubits`` is
    then split into consecutive ranges that no generator connects. Each range becomes one
    independent factor of the noise.
    """
    wires = {qubit: wire for wire, qubit in enumerate(qubits)}
    own = [({wires[q]: p for q, p in on.items() if q in wires}, rate) for on, rate in terms]
    own = [(letters, rate) for letters, rate in own if letters and rate > 0]
    spans = spans_around([letters for letters, _ in own], len(wires))
    factors = [_factor([t for t in own if min(t[0]) in span], span) for span in spans]
    return ErrorSystem(factors, [2] * len(wires))


def _factor(terms: Iterable[Term], span: range) -> Array:
    """Return the Kraus operators of generators that all act within the qubits of ``span``."""
    table = {(0, 0): 1.0}  # Maps each Pauli error, as (Z bits, X bits), to its probability.
    for letters, rate in terms:
        require_memory(4 * len(table) * 4 ** len(span), "Listing these Pauli errors")
        flip = -math.expm1(-2 * rate) / 2
        z, x = (
            sum(1 << (wire - span.start) for wire, letter in letters.items() if letter in part)
            for part in ("ZY", "XY")
        )
        before, table = table, {key: (1 - flip) * p for key, p in table.items()}
        for (old_z, old_x), p in before.items():
            key = (old_z ^ z, old_x ^ x)
            table[key] = table.get(key, 0.0) + flip * p
    bits = [[[(mask >> k) & 1 for k in range(len(span))] for mask in key] for key in table]
    return _operators([Pauli(tuple(np.array(pair, bool))) for pair in bits], list(table.values()))


def is_learned(value: Any) -> bool:
    """Whether this is one of qiskit-ibm-runtime's classes for learned noise."""
    return any(
        kind.__name__ == "LayerError" or kind.__name__.startswith("NoiseLearner")
        for kind in type(value).__mro__
    )


def learned_layers(result: Any) -> list[LearnedLayer]:
    """Return all layers of learned noise, from a learner's result, a single layer, or a list."""
    if hasattr(result, "to_pauli_lindblad_map"):
        result = result.to_pauli_lindblad_map()
    if is_pauli_lindblad(result):
        return [LearnedLayer(list(range(result.num_qubits)), pauli_rates(result))]
    if hasattr(result, "error") and hasattr(result, "qubits"):
        if result.error is None:
            raise InputError(f"No noise was learned for the layer on qubits {result.qubits}.")
        return [LearnedLayer(list(result.qubits), pauli_rates(result.error, result.qubits))]
    if isinstance(result, list | tuple) or (is_learned(result) and hasattr(result, "__len__")):
        return [layer for k in range(len(result)) for layer in learned_layers(result[k])]
    raise InputError(
        f"A {type(result).__name__} is not learned noise. Pass a noise learner's result, a "
        "LayerError or a PauliLindbladMap."
    )


def from_learned(
    result: LearnedNoiseLike | Sequence[LearnedNoiseLike],
    qubits: Sequence[int] | None = None,
    *,
    repetitions: float = 1,
) -> ErrorSystem:
    """Make the noise that one of IBM's noise learners measured, on the qubits that you choose.

    The error system holds only the noise of the layers, and does not apply their gates. If
    ``result`` has several layers, their rates are added. To use only layer ``k``, pass
    ``result[k]``.

    Args:
        result: A ``NoiseLearnerResult``, a ``LayerError``, the results of ``NoiseLearnerV3``, a
            ``PauliLindbladMap``, or a list of such objects.
        qubits: The code's qubits, by default all qubits of the layers. Any other qubits are traced
            out. For a ``LayerError`` or a ``NoiseLearnerResult``, give the device's qubit numbers.
            For the other classes, give each qubit's position in the layer.
        repetitions: How many times the noise acts.

    Returns:
        The Pauli noise. Ranges of qubits that no generator connects are stored as separate factors.

    Raises:
        InputError: If the result holds no learned noise, a rate is negative, or a layer lacks one
            of the qubits.
        TooLargeError: If the operators would exceed the memory limit.
    """
    if not (layers := learned_layers(result)):
        raise InputError("The result holds no layer of learned noise.")
    scale = _checks.number(repetitions, "repetitions")
    covered = list(dict.fromkeys(qubit for layer in layers for qubit in layer.qubits))
    chosen = covered if qubits is None else _checks.qubit_list(qubits)
    for position, layer in enumerate(layers):
        if missing := [qubit for qubit in chosen if qubit not in layer.qubits]:
            raise InputError(
                f"Layer {position} has no noise for qubits {missing}, and missing noise cannot be "
                f"assumed to be zero. It covers {layer.qubits}."
            )
    terms = [(letters, scale * rate) for layer in layers for letters, rate in layer.terms]
    return from_pauli_rates(terms, chosen)

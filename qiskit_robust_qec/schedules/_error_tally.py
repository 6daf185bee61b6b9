"""List the Pauli errors of a scheduled circuit, and estimate its total error and acceptance.

The errors are assumed to be independent. ``ErrorFlow`` says whether each error is *harmful*, which
means that it can change the result. ``ErrorFlow`` also gives each error's *syndrome*, which is a
bit mask of the checks that the error makes fail. A shot is *right* if it has no harmful error. A
shot is *kept* if the exclusive or of its errors' syndromes is zero.

Each error occurs at a *location*, which is a numbered place on a qubit between two instructions.
The Paulis I, X, Y and Z are numbered 0 to 3.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core._errors import InputError
from ..core._linalg import Array
from ..devices._calibration import Qubits
from ._error_flow import NOWHERE, ErrorFlow, Passage
from ._pauli_actions import Kind
from ._wait_noise import WaitNoise
from ._waits import Wait

# The exact acceptance needs an array of size 2**checks. With more checks than this, the acceptance
# is approximated. A shot then counts as kept if each nonzero syndrome occurs an even number of
# times among its errors.
_MAX_EXACT_CHECKS = 14
# The multiplication table of the 16 two-qubit Paulis, without phases.
_PRODUCTS = np.bitwise_xor.outer(np.arange(16), np.arange(16))


class Estimate(NamedTuple):
    """A circuit's estimated error and acceptance, both as negative logarithms.

    In this form, the values of independent parts of a circuit add up.

    Attributes:
        error: Minus the log of the share of kept shots that are right.
        loss: Minus the log of the acceptance.
        ceiling: The probability that a completely random result is wrong, such as 1/2 for one bit.
    """

    error: float
    loss: float
    ceiling: float = 1.0

    @property
    def error_chance(self) -> float:
        """The probability that a kept shot is wrong.

        For a small ``error``, this probability is about ``error``. For a large ``error`` the result
        is random, so the probability tends to ``ceiling``.
        """
        return -self.ceiling * math.expm1(-self.error / self.ceiling)

    def worth(self, price: float) -> float:
        """A score that trades the error against the discarded shots. Higher is better.

        ``price`` is the exchange rate: one unit of ``loss`` is as bad as ``price`` units of
        ``error``.
        """
        return -self.error - price * self.loss


class Errors(NamedTuple):
    """A list of Pauli errors on one or two qubits, as arrays with one row for each error.

    Attributes:
        entries: The error's two single-qubit factors, each as ``4 * location + pauli``. The second
            factor of a single-qubit error is the identity.
        chances: The error's probability.
        is_harmful: Whether the error can change the result.
    """

    entries: Array
    chances: Array
    is_harmful: Array

    @classmethod
    def joined(cls, *parts: Errors) -> Errors:
        """Concatenate several lists of errors."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def signatures(self, table: Array) -> Array:
        """Look up each error in a table such as ``ErrorFlow.syndromes``.

        The table's first two axes are the location and the Pauli. An error's value is the exclusive
        or of the values of its two factors.
        """
        flat = table.reshape(-1, *table.shape[2:])
        return np.asarray(flat[self.entries[:, 0]] ^ flat[self.entries[:, 1]])


def instruction_errors(flow: ErrorFlow, noise: WaitNoise) -> Errors:
    """The errors of state preparation, gates, measurements and resets.

    These are skipped: instructions that lack calibration data, gates that take no time, gates on
    more than two qubits, and every ``if_else``.
    """
    model, chip = noise.pauli.model, noise.chip
    flips = {
        location: model.start_error(chip, qubit) for qubit, location in flow.first_locations.items()
    }
    gate_locations: dict[tuple[str, Qubits], list[int]] = defaultdict(list)
    for passage in flow.passages:
        step = passage.step
        if passage.action.kind is not Kind.GATE:
            with contextlib.suppress(InputError):  # The planner reports missing calibration.
                flips |= _readout_flips(passage, flow, noise)
        elif step.length and len(step.qubits) <= 2 and step.item.name != "if_else":
            gate_locations[step.item.name, step.qubits].append(passage.location)
    locations: dict[int, list[int]] = {1: list(flips), 2: []}
    chances = {1: [np.outer(list(flips.values()), [0, 1, 0, 0])], 2: [np.zeros((0, 16))]}
    for (name, qubits), own in gate_locations.items():
        with contextlib.suppress(InputError):
            chances[len(qubits)].append(np.tile(noise.pauli.chances(name, qubits), (len(own), 1)))
            locations[len(qubits)] += own
    single = _one_qubit_errors(flow, locations[1], np.concatenate(chances[1]))
    return Errors.joined(single, _two_qubit_errors(flow, locations[2], np.concatenate(chances[2])))


def _readout_flips(passage: Passage, flow: ErrorFlow, noise: WaitNoise) -> dict[int, float]:
    """Map each location of a measurement or a reset to the probability of a bit flip there."""
    (qubit,), name, location = passage.step.qubits, passage.step.item.name, passage.location
    if not passage.measures:
        return {location: sum(noise.pauli.model.reset_failures(noise.chip, qubit, name)) / 2}
    errors = noise.readout(qubit, name).errors
    one = 0.5 if flow.changes_state[location + 1, 3] else float(flow.reference[location + 1])
    misreading = (1 - one) * errors.misread_zero + one * errors.misread_one
    return {location: one * errors.decay, location + 1: misreading}


def wait_errors(flow: ErrorFlow, waits: Sequence[Wait], chances: Array) -> Errors:
    """The errors of these waits. ``chances`` is indexed by wait, and then by Pauli."""
    return _one_qubit_errors(flow, [wait.location for wait in waits], chances)


def _one_qubit_errors(flow: ErrorFlow, locations: Sequence[int], chances: Array) -> Errors:
    rows, paulis = np.nonzero(chances)
    entries = 4 * np.array(locations, int)[rows] + paulis
    both = np.column_stack([entries, np.full_like(entries, 4 * NOWHERE)])
    return Errors(both, chances[rows, paulis], flow.is_harmful.ravel()[entries])


def _two_qubit_errors(flow: ErrorFlow, locations: Sequence[int], chances: Array) -> Errors:
    first = 4 * np.array(locations, int)[:, None] + np.arange(16) % 4
    second = first - np.arange(16) % 4 + 4 + np.arange(16) // 4
    errors = Errors(np.column_stack([first.ravel(), second.ravel()]), chances.ravel(), np.zeros(0))
    is_stabiliser, has_no_effect = (
        errors.signatures(table).reshape(-1, 16) == 0
        for table in (flow.changes_state, flow.changes_outcome)
    )
    # An error E is harmless if E = S F, where S is a stabiliser of the state and F does not affect
    # the results. E is also harmless if each of its two single-qubit factors is harmless.
    is_harmless = (is_stabiliser[:, None, :] & has_no_effect[:, _PRODUCTS]).any(axis=2)
    is_harmless |= ~(flow.is_harmful.ravel()[first] | flow.is_harmful.ravel()[second])
    return errors._replace(is_harmful=~is_harmless.ravel())


def estimate_of(errors: Errors, flow: ErrorFlow) -> Estimate:
    """Add up the errors, for a circuit whose shots are post-selected on all its checks."""
    syndromes, count = errors.signatures(flow.syndromes), len(flow.parities)
    harmless = ~errors.is_harmful
    loss = _loss(syndromes, errors.chances, count)
    minus_log_right_and_kept = errors.chances[errors.is_harmful].sum()
    minus_log_right_and_kept += _loss(syndromes[harmless], errors.chances[harmless], count)
    bits = len(flow.last_writers) - count or len(flow.first_locations) - count
    return Estimate(max(float(minus_log_right_and_kept) - loss, 0.0), loss, 1 - 0.5 ** max(bits, 1))


def _loss(syndromes: Array, chances: Array, checks: int) -> float:
    """Minus the log of the probability that these errors make no check fail."""
    if not checks:
        return 0.0
    if checks > _MAX_EXACT_CHECKS:
        distinct, position = np.unique(syndromes, return_inverse=True)
        rates = np.bincount(position, chances)[distinct != 0]
        return float(-np.log((1 + np.exp(-2 * rates)) / 2).sum())
    # Let r(s) be the summed probability of the errors with syndrome s. The loop computes the
    # Hadamard transform R(c) = sum over s of (-1)**(c·s) r(s). If the errors are Poisson events,
    # the probability of a zero syndrome is the mean over c of exp(R(c) - R(0)).
    rates = np.bincount(syndromes.astype(int), chances, 2**checks).reshape([2] * checks)
    for axis in range(checks):
        even, odd = rates.take(0, axis), rates.take(1, axis)
        rates = np.stack([even + odd, even - odd], axis)
    return float(-np.log(np.exp(rates - rates.flat[0]).mean()))

"""The fidelity of a shallow circuit that ends in a readout, and the tuning of its angles."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.optimize

from ...core._linalg import Array
from ...core._transfer import DISCARDED, GROUND, SIGNS, applied, on_one_wire, stored
from ...schedules._decoding import REJECT, Decoded, best_decoder, member_figures, table_of
from ._unitary_tuning import Blocks, Hardware, Plan, combined

# The penalty on a shortfall in acceptance, and the margin that keeps the result above its limit.
_STIFFNESS = 3e4
_MARGIN = 1e-3


@dataclass(frozen=True)
class Member:
    """One day, or one member of an ensemble.

    Attributes:
        hardware: Its gates, with one storage.
        misreading: The readout error of each wire.
        waiting: For each wire, the factor on each Pauli if it must wait for a readout as the data.
    """

    hardware: Hardware
    misreading: Array
    waiting: Array


class _Readout:
    """One member's table of outcomes, as a function of the angles."""

    def __init__(self, member: Member, plan: Plan) -> None:
        width, (start, end) = len(member.hardware.times), plan.ends
        self._blocks, (self._storage,) = Blocks(member.hardware, plan), member.hardware.storage
        self._input = on_one_wire(width, start, GROUND)
        effects = []
        for bits in itertools.product((0, 1), repeat=len(plan.measured)):
            factors = [DISCARDED] * width
            for wire, bit in zip(reversed(plan.measured), bits, strict=True):
                contrast = (-1) ** bit * (1 - 2 * member.misreading[wire])
                factors[wire] = np.array([1, 0, 0, contrast]) / 2
            for row in np.diag(member.waiting[end]):
                factors[end] = row
                effects.append(reduce(np.multiply.outer, factors).reshape(-1))
        self._effects = np.array(effects).reshape(-1, 4, 4**width)

    def __call__(self, angles: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The table, and a function from derivatives by it to the gradient by the angles."""
        blocks, (matrices, gradient) = self._blocks, self._blocks.at(angles)
        state, ahead = self._input, {}
        for k in blocks.encoder:
            state, ahead[k] = applied(state, blocks.wires[k], matrices[k])
        state = stored(state, self._storage)
        for k in blocks.recovery:
            state, ahead[k] = applied(state, blocks.wires[k], matrices[k])

        def pull_back(slopes: Array) -> Array:
            costate = np.einsum("sp,spi->ip", slopes @ SIGNS / 4, self._effects)
            costate, behind = costate.reshape(state.shape), {}
            for k in reversed(blocks.recovery):
                costate, behind[k] = applied(costate, blocks.wires[k], matrices[k].T)
            costate = stored(costate, self._storage, backwards=True)
            for k in reversed(blocks.encoder):
                costate, behind[k] = applied(costate, blocks.wires[k], matrices[k].T)
            return gradient([behind[k] @ ahead[k].T for k in range(len(matrices))])

        return table_of(np.einsum("spi,ip->sp", self._effects, state.reshape(-1, 4))), pull_back


class MeasuredSimulation:
    """A plan with a measured recovery, on every member."""

    def __init__(
        self, members: Sequence[Member], weights: Array | None, plan: Plan, min_acceptance: float
    ) -> None:
        self._readouts = [_Readout(member, plan) for member in members]
        self._weights, self._plan, self._least = weights, plan, min_acceptance

    def decoded(self, angles: Array) -> Decoded:
        """The best decoder at these angles, with its figures."""
        table = np.array([readout(angles)[0] for readout in self._readouts])
        return best_decoder(table, self._weights, self._least)

    def loss(self, angles: Array, decoder: Array) -> tuple[float, Array]:
        """The logarithm of the infidelity, plus a penalty for keeping too little; its gradient."""
        tables, pull_backs = zip(*(readout(angles) for readout in self._readouts), strict=True)
        fidelities, acceptances = member_figures(np.array(tables), decoder)
        value, shares = combined(fidelities, self._weights)
        infidelity, kept = max(1 - value, 0.0) + 1e-14, (decoder != REJECT)[:, None]
        shortfalls = np.maximum(self._least + _MARGIN - acceptances, 0) * (not kept.all())
        right, gradient = decoder[:, None] == np.arange(4), np.zeros(angles.size)
        for k, pull_back in enumerate(pull_backs):
            by_fidelity = (right - fidelities[k] * kept) / acceptances[k]
            by_penalty = -2 * _STIFFNESS * shortfalls[k] * kept
            gradient += pull_back(by_penalty - shares[k] / infidelity * by_fidelity)
        return float(np.log(infidelity) + _STIFFNESS * shortfalls @ shortfalls), gradient

    def tuned(self, steps: int, rng: np.random.Generator) -> Plan:
        """The plan after ``steps`` of L-BFGS, or as it was if they gain nothing to speak of."""
        plan, before = self._plan, self.decoded(self._plan.angles)
        # A Clifford circuit is a stationary point under Pauli noise, so step off it.
        start = plan.angles.reshape(-1) + rng.normal(0, 0.01, plan.angles.size)
        options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-7}
        found = scipy.optimize.minimize(
            self.loss, start, args=(before.decoder,), jac=True, method="L-BFGS-B", options=options
        )
        after = self.decoded(found.x)
        if 1 - after.fidelity < 0.998 * (1 - before.fidelity):
            return replace(plan, angles=found.x.reshape(-1, 3), fidelity=after.fidelity)
        return replace(plan, fidelity=before.fidelity)

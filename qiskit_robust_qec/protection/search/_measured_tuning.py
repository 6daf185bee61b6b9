"""Tune the rotation angles of circuits that end in a syndrome measurement.

The search that finds these circuits assumes Pauli noise, and uses only Clifford gates. Under
amplitude damping, non-Clifford angles can do better. This module varies the angles with L-BFGS,
while the decoder stays fixed. The *loss* to minimise is log(infidelity), plus a penalty for keeping
too few shots.

The noise may have several *members*, which are days of calibration data or the channels of an
ensemble. The loss is computed from each member's *table* of outcomes. A table holds the probability
of each syndrome together with each Pauli error on the data.

The effects of ZZ, detuning and pulse errors during the gates are slow to compute. So these effects
are computed only at the starting angles, and added to each table as a constant offset.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy.optimize

from ...core._linalg import Array
from ...core._transfer import DISCARDED, SIGNS, apply_channel, on_one_wire
from ...devices._readout import ReadoutConfusion
from ...schedules._decoding import REJECT, DecoderScore, best_decoder, member_figures, outcome_table
from ._ansatz import Ansatz
from ._noisy_gates import NoisyGateSet
from ._sweep import AnsatzMatrices, smoothed_objective

# The penalty for keeping too few shots is this factor times the squared shortfall in acceptance.
_STIFFNESS = 3e4
# A safety margin. Tuning penalises any acceptance below the required acceptance plus this value.
_MARGIN = 1e-3
# Tuning starts from the best decoder that keeps enough shots. Since tuning can raise the acceptance
# a little, a second decoder is considered too. It may fall short by up to this much acceptance.
_ACCEPTANCE_SLACK = 0.005
# The second decoder is tried only if its error is below this fraction of the first decoder's error.
_SECOND_DECODER_ERROR_RATIO = 0.9
# Tuned angles are used only if their error is below this fraction of the error before tuning.
_TUNED_ERROR_RATIO = 0.998


@dataclass(frozen=True)
class GateAndReadoutNoise:
    """The noise of one member.

    Attributes:
        gate_set: The noisy gates, with this member's idle noise.
        readouts: The readout error of each wire.
        waiting: The noise on the data while it waits for the readout, with shape ``(wires, 4)``.
            Row ``w`` is the diagonal of the Pauli transfer matrix if the data is on wire ``w``.
    """

    gate_set: NoisyGateSet
    readouts: Sequence[ReadoutConfusion]
    waiting: Array


class _OutcomeTable:
    """One member's table of outcomes, as a function of the angles."""

    def __init__(self, member: GateAndReadoutNoise, ansatz: Ansatz) -> None:
        width, (start, end) = len(member.gate_set.times), ansatz.ends
        self._blocks = AnsatzMatrices(member.gate_set, ansatz)
        (self._storage,) = member.gate_set.storage
        self._input = on_one_wire(width, start, member.gate_set.starts)
        #: A constant that is added to the table. See ``MeasuredRecoveryObjective.match``.
        self.offset: Array | float = 0.0
        effects = []
        for bits in itertools.product((0, 1), repeat=len(ansatz.measured)):
            factors = [DISCARDED] * width
            for wire, bit in zip(reversed(ansatz.measured), bits, strict=True):
                factors[wire] = member.readouts[wire].effect(bit)
            for row in np.diag(member.waiting[end]):
                factors[end] = row
                effects.append(reduce(np.multiply.outer, factors).reshape(-1))
        self._effects = np.array(effects).reshape(-1, 4, 4**width)

    def __call__(self, angles: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return the table, and a function for backpropagation.

        The function converts a gradient with respect to the table into a gradient with respect to
        the angles.
        """
        blocks, sweep = self._blocks, self._blocks.at(angles)
        encoded = sweep.forward(self._input, blocks.encoder)
        state = sweep.forward(apply_channel(encoded, self._storage), blocks.recovery)

        def pull_back(slopes: Array) -> Array:
            costate = np.einsum("sp,spi->ip", slopes @ SIGNS / 4, self._effects)
            costate = sweep.backward(costate.reshape(state.shape), blocks.recovery)
            sweep.backward(apply_channel(costate, self._storage, backwards=True), blocks.encoder)
            return sweep.gradient()

        diagonals = np.einsum("spi,ip->sp", self._effects, state.reshape(-1, 4))
        return outcome_table(diagonals) + self.offset, pull_back


class MeasuredRecoveryObjective:
    """The loss of an ansatz over all members, as a function of the ansatz's angles."""

    def __init__(
        self,
        members: Sequence[GateAndReadoutNoise],
        weights: Array | None,
        ansatz: Ansatz,
        min_acceptance: float,
    ) -> None:
        self._tables = [_OutcomeTable(member, ansatz) for member in members]
        self._weights, self._ansatz, self._required = weights, ansatz, min_acceptance

    def match(self, exact: Array) -> None:
        """Set the offsets so that the tables equal ``exact`` at the ansatz's starting angles.

        The offsets hold the effect of ZZ, detuning and pulse errors during the gates. Computing
        that effect is slow, because the signs of the detunings and pulse errors are unknown, and
        each choice of signs needs its own simulation. The effect changes little during tuning, so a
        constant is accurate enough.
        """
        for table_at, wanted in zip(self._tables, exact, strict=True):
            table_at.offset = table_at.offset + wanted - table_at(self._ansatz.angles)[0]

    def decoded(self, angles: Array, slack: float = 0.0) -> DecoderScore:
        """Find the best decoder at these angles. ``slack`` lowers the required acceptance."""
        table = np.array([table_at(angles)[0] for table_at in self._tables])
        return best_decoder(table, self._weights, self._required - slack)

    def loss(self, angles: Array, decoder: Array) -> tuple[float, Array]:
        """Return the loss for this decoder, and its gradient with respect to the angles."""
        tables, pull_backs = zip(*(table_at(angles) for table_at in self._tables), strict=True)
        fidelities, acceptances = member_figures(np.array(tables), decoder)
        value, shares = smoothed_objective(fidelities, self._weights)
        infidelity = max(1 - value, 0.0) + 1e-14
        kept = (decoder != REJECT)[:, None]
        shortfalls = np.maximum(self._required + _MARGIN - acceptances, 0) * (not kept.all())
        right = decoder[:, None] == np.arange(4)
        gradient = np.zeros(angles.size)
        for k, pull_back in enumerate(pull_backs):
            by_fidelity = (right - fidelities[k] * kept) / acceptances[k]
            by_penalty = -2 * _STIFFNESS * shortfalls[k] * kept
            gradient += pull_back(by_penalty - shares[k] / infidelity * by_fidelity)
        return float(np.log(infidelity) + _STIFFNESS * shortfalls @ shortfalls), gradient

    def tuned(self, steps: int, rng: np.random.Generator) -> Ansatz | None:
        """Return the ansatz after at most ``steps`` steps of L-BFGS, or None if it hardly improves.

        The angles are tuned for the best decoder that keeps enough shots. Sometimes a second
        decoder has clearly less error, but keeps slightly too few shots. The angles are then tuned
        for the second decoder as well, because tuning might raise its acceptance enough.
        """
        ansatz, before = self._ansatz, self.decoded(self._ansatz.angles)
        decoders = [before.decoder]
        if self._required < 1:
            nearly = self.decoded(ansatz.angles, _ACCEPTANCE_SLACK)
            if 1 - nearly.fidelity < _SECOND_DECODER_ERROR_RATIO * (1 - before.fidelity):
                decoders.append(nearly.decoder)
        best, least_error = None, _TUNED_ERROR_RATIO * (1 - before.fidelity)
        options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-7}
        for decoder in decoders:
            # Perturb the start, because a Clifford circuit can be a stationary point.
            start = ansatz.angles.reshape(-1) + rng.normal(0, 0.01, ansatz.angles.size)
            found = scipy.optimize.minimize(
                self.loss, start, args=(decoder,), jac=True, method="L-BFGS-B", options=options
            )
            fidelity = self.decoded(found.x).fidelity
            if 1 - fidelity < least_error:
                best = replace(ansatz, angles=found.x.reshape(-1, 3), fidelity=fidelity)
                least_error = 1 - fidelity
        return best

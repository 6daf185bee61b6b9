"""Train the angles of an ``Ansatz``, a parametrised encoder and recovery that measure nothing.

Every operation is a real Pauli transfer matrix. If ``R`` is the matrix from the input qubit to the
output qubit, the process fidelity is ``F = (1 + R_XX + R_YY + R_ZZ) / 4``. The gradient of ``F``
comes from backpropagation (see ``_sweep``).

The noise between the encoder and the recovery may have several *members*. A member is one day's
calibration, or one channel of an ensemble. The objective is the members' weighted mean fidelity, or
their lowest fidelity.
"""

from dataclasses import replace

import numpy as np
import scipy.optimize
import scipy.special

from ...core._linalg import Array
from ...core._transfer import DISCARDED, apply_channel, on_one_wire
from ._ansatz import Ansatz
from ._noisy_gates import NoisyGateSet
from ._sweep import AnsatzMatrices, smoothed_objective


class UnitaryRecoveryObjective:
    """The objective of an ansatz with a unitary recovery, as a function of its angles."""

    def __init__(self, gate_set: NoisyGateSet, ansatz: Ansatz) -> None:
        width = len(gate_set.times)
        self._gate_set, self._blocks = gate_set, AnsatzMatrices(gate_set, ansatz)
        # The channel preserves the trace, so only X, Y and Z need to be propagated.
        self._input = on_one_wire(width, ansatz.ends[0], gate_set.starts)[..., 1:]
        self._output = on_one_wire(width, ansatz.ends[1], DISCARDED)[..., 1:] / 4

    def __call__(self, angles: Array) -> tuple[float, Array, Array]:
        """Return the objective, its gradient, and each member's fidelity.

        If the objective is the lowest fidelity, it is smoothed so that it has a gradient.
        """
        blocks, sweep = self._blocks, self._blocks.at(angles)
        encoded = sweep.forward(self._input, blocks.encoder)
        wanted = sweep.backward(self._output, blocks.recovery)
        states = [apply_channel(encoded, member) for member in self._gate_set.storage]
        costates = [apply_channel(wanted, m, backwards=True) for m in self._gate_set.storage]
        scores = np.array([0.25 + np.vdot(wanted, state) for state in states])
        value, weights = smoothed_objective(scores, self._gate_set.weights)
        sweep.forward(np.asarray(sum(map(np.multiply, weights, states))), blocks.recovery)
        sweep.backward(np.asarray(sum(map(np.multiply, weights, costates))), blocks.encoder)
        return value, sweep.gradient(), scores


def optimize_angles(gate_set: NoisyGateSet, ansatz: Ansatz, steps: int) -> Ansatz:
    """Train the angles for at most ``steps`` steps of L-BFGS, and set the ansatz's ``fidelity``.

    With ``steps=0``, the ansatz is only scored.
    """
    objective = UnitaryRecoveryObjective(gate_set, ansatz)

    def loss(angles: Array) -> tuple[float, Array]:
        value, gradient, _ = objective(angles)
        infidelity = max(1 - value, 0.0) + 1e-14
        return float(np.log(infidelity)), -gradient / infidelity

    angles = ansatz.angles
    if steps:
        options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-4 / steps**1.5, "gtol": 1e-8}
        found = scipy.optimize.minimize(
            loss, angles.reshape(-1), jac=True, method="L-BFGS-B", options=options
        )
        angles = found.x.reshape(-1, 3)
    scores = objective(angles)[2]
    fidelity = scores.min() if gate_set.weights is None else gate_set.weights @ scores
    return replace(ansatz, angles=angles, fidelity=float(fidelity))

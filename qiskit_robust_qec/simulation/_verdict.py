"""Decide whether a code's circuits beat a bare qubit when Aer simulates them with noisy gates.

If the code wins only with perfect gates, the verdict also estimates the gate error below which the
code would win.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..core._errors import without_warnings
from ..design._design import Design
from ..devices._patch import QubitPatch
from ..noise._ensemble import Ensemble
from ..schedules._native_circuits import NativeCircuits
from ..schedules._subjects import Runnable
from ..support import _verdicts
from ..support._summary import Rows, Summarised, kept_text, qubits_text
from ..support._verdicts import gain_over, is_better
from ._simulate import AerCircuitNoise, Verification, simulate


@dataclass(frozen=True, repr=False)
class Verdict(Summarised):
    """The simulated fidelities of a code and of a bare qubit, and whether the code is better.

    Attributes:
        perfect_fidelity: The code's fidelity with perfect gates.
        noisy_fidelity: The code's fidelity when its circuits are transpiled, scheduled and run
            under gate noise.
        bare_fidelity: The fidelity of the best bare qubit among the code's physical qubits. If the
            code stores k logical qubits, this is the joint fidelity of k bare qubits.
        two_qubit_gates: The number of two-qubit gates in the encoder and the recovery on this
            device.
        gate_error: The mean error of the two-qubit gates between the qubits that the circuits use.
        break_even_gate_error: The value of ``gate_error`` below which the code would beat the bare
            qubit. This assumes that all gate errors and durations shrink by the same factor. None
            if the code wins already, or would not win even with perfect gates.
        message: The verdict in plain words. It calls a gain under 5% a tie.
        acceptance: The share of shots that are kept with noisy gates.
        device_bare_fidelity: Like ``bare_fidelity``, but for the best qubits of the whole device.
            None if you supplied the noise, because that noise does not describe the device's other
            qubits.
        device_bare_qubit: The first entry of ``device_bare_qubits``.
        perfect_acceptance: The share of shots that are kept with perfect gates.
        device_bare_qubits: The qubits that give ``device_bare_fidelity``, with the best qubit
            first.
    """

    perfect_fidelity: float
    noisy_fidelity: float
    bare_fidelity: float
    two_qubit_gates: int
    gate_error: float
    break_even_gate_error: float | None
    message: str
    acceptance: float = 1.0
    device_bare_fidelity: float | None = None
    device_bare_qubit: int | None = None
    perfect_acceptance: float = 1.0
    device_bare_qubits: tuple[int, ...] = ()

    @property
    def pays(self) -> bool:
        """Whether the circuits beat ``bare_fidelity`` under gate noise.

        Any margin counts, even a margin that ``message`` calls a tie. Circuits with no two-qubit
        gate never count, because they are not a code.
        """
        return self.two_qubit_gates > 0 and is_better(self.noisy_fidelity, self.bare_fidelity)

    def _summary(self) -> Rows:
        noisy = f"{1 - self.noisy_fidelity:.4e}, with {kept_text(self.acceptance)}"
        perfect = f"{1 - self.perfect_fidelity:.4e}, with {kept_text(self.perfect_acceptance)}"
        rows = [
            ("verdict", self.message),
            ("perfect gates", perfect),
            ("noisy gates", noisy),
            ("bare qubit", f"{1 - self.bare_fidelity:.4e}"),
        ]
        if self.device_bare_fidelity is not None:
            rivals = qubits_text(self.device_bare_qubits or [self.device_bare_qubit or 0])
            best = f"{1 - self.device_bare_fidelity:.4e} on {rivals}"
            rows.append(("device's best", best))
        return rows


def judge(
    subject: Runnable,
    native: NativeCircuits,
    patch: QubitPatch,
    ensemble: Ensemble,
    bare: float,
    noisy: Verification | None = None,
) -> Verdict:
    """Simulate a code with perfect and with noisy gates, and compare it with a bare qubit.

    Args:
        subject: The design or the trained circuits.
        native: The subject's circuits in the device's gates.
        patch: The device's qubits that the circuits run on.
        ensemble: The noise between the encoder and the recovery.
        bare: The bare qubit's fidelity.
        noisy: The result with noisy gates, if the caller has already simulated it.
    """

    def under(scale: float) -> Verification:
        return simulate(
            subject, native, ensemble, AerCircuitNoise.of_device(native, patch, scale=scale)
        )

    gates = native.two_qubit_gates
    error = float(np.mean(patch.gate_errors() or [0]))
    ideal, noisy = simulate(subject, native, ensemble), noisy or under(1.0)
    break_even = None
    if not gates and not isinstance(subject, Design):
        message = _verdicts.no_circuit_found(getattr(subject, "best_code", None))
    elif not gates or not is_better(ideal.fidelity, bare):
        message = _verdicts.NEVER_PAYS
    elif is_better(noisy.fidelity, bare):
        gain = gain_over(bare, noisy.fidelity)
        message = _verdicts.pays_with_gates(gain, gates, noisy.acceptance)
    else:
        with without_warnings():
            break_even = error * _break_even_scale(under, ideal.fidelity, noisy.fidelity, bare)
        message = _verdicts.gates_cost_more(gates, error, break_even)
    return Verdict(
        perfect_fidelity=ideal.fidelity,
        noisy_fidelity=noisy.fidelity,
        bare_fidelity=bare,
        two_qubit_gates=gates,
        gate_error=error,
        break_even_gate_error=break_even,
        message=message,
        acceptance=noisy.acceptance,
        perfect_acceptance=ideal.acceptance,
    )


def _break_even_scale(
    under: Callable[[float], Verification], perfect: float, noisy: float, bare: float
) -> float:
    """Find by what factor the gate noise must be scaled for the code's fidelity to equal ``bare``.

    ``under(scale)`` simulates the code with its gate noise multiplied by ``scale``. ``perfect`` and
    ``noisy`` are the fidelities at the scales 0 and 1. The fidelity falls almost linearly with the
    scale, so a few linear interpolations are enough.
    """
    scale = 1.0
    for _ in range(6):
        step = (perfect - bare) / max(perfect - noisy, 1e-15)
        scale = min(scale * step, 1.0)
        if abs(math.log(step)) < 0.05:
            break
        noisy = under(scale).fidelity
    return scale

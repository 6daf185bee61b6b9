"""Whether circuits beat a bare qubit under gate noise on Aer, and what it would take."""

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
    """Three simulated fidelities, and what they mean.

    Attributes:
        perfect_fidelity: With perfect gates.
        noisy_fidelity: With the circuits transpiled, scheduled and run under gate noise.
        bare_fidelity: For the best of these qubits, with one for each logical qubit.
        two_qubit_gates: The number in the encoder and the recovery on this device.
        gate_error: The mean error of the two-qubit gates among these qubits.
        break_even_gate_error: The mean error below which encoding would pay, if all gate errors
            and durations shrank together. None if it pays already, or would not with any gates.
        message: The verdict in plain words. It calls a gain under 5% a tie.
        acceptance: The share of shots that the noisy circuits keep.
        device_bare_fidelity: For as many of the whole device's best qubits. None under noise that
            was given, which says nothing of other qubits.
        device_bare_qubit: The best of them.
        perfect_acceptance: The share of shots kept with perfect gates.
        device_bare_qubits: All of them, the best first.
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
        """Whether the circuits beat the best of these qubits under gate noise, by any margin."""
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
    """Simulate with perfect and with noisy gates, and compare both with the fidelity ``bare``.

    ``noisy`` is the second result, if a fuller simulation has given it already.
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
    """The scale of the gate noise at which the fidelity is ``bare``. Its cost is nearly linear."""
    scale = 1.0
    for _ in range(6):
        step = (perfect - bare) / max(perfect - noisy, 1e-15)
        scale = min(scale * step, 1.0)
        if abs(math.log(step)) < 0.05:
            break
        noisy = under(scale).fidelity
    return scale

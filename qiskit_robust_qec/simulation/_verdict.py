"""Whether encoding pays on a device, and what it would take."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import _checks
from ..core._errors import NoiseWarning
from ..design._design import Design
from ..design._fixed import optimize_recovery
from ..devices._chip import BackendLike
from ..devices._wires import two_qubit_gates
from ..noise._ensemble import as_ensemble
from ..noise._relaxation import from_backend
from ..training._training import TrainedCircuits, optimize_circuits
from ._program import Program, code_width
from ._verify import gate_noise, simulate


@dataclass(frozen=True)
class Verdict:
    """Three simulated fidelities, and what they mean.

    Attributes:
        perfect_fidelity: With perfect gates.
        noisy_fidelity: With the circuits transpiled, scheduled and run under gate noise.
        bare_fidelity: For the best single qubit.
        two_qubit_gates: The number in the encoder and the recovery on this device.
        gate_error: The mean error of the two-qubit gates among these qubits.
        break_even_gate_error: The mean error below which encoding would pay, if all gate errors
            and durations shrank together. None if it pays already, or would not with any gates.
        message: The verdict in plain words.
    """

    perfect_fidelity: float
    noisy_fidelity: float
    bare_fidelity: float
    two_qubit_gates: int
    gate_error: float
    break_even_gate_error: float | None
    message: str

    @property
    def pays(self) -> bool:
        """Whether the circuits beat the bare qubit under gate noise."""
        return self.two_qubit_gates > 0 and self.noisy_fidelity > self.bare_fidelity + 1e-9


def assess(
    design: Design | TrainedCircuits,
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    noise: Any = None,
) -> Verdict:
    """Compare a design under a device's simulated gate noise with the bare qubit.

    Args:
        design: A design, or trained circuits.
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The code's physical qubits, and then any for recovery ancillas. If there are too
            few for the ancillas, the best recovery that fits is used, and the message says so.
        duration: The idle time, in seconds.
        noise: What acts during that time, in place of the calibrated idle noise.
    """
    qubits, note = _checks.qubit_list(qubits), ""
    trained = isinstance(design, TrainedCircuits)
    width = code_width(design)
    if noise is None:
        noise = from_backend(backend, qubits[:width], duration=duration)
    ensemble = as_ensemble(noise)
    if isinstance(design, Design):
        spare = min(max(len(qubits) - width, 0), design.recovery_ancillas)
        fitting = optimize_recovery(
            ensemble,
            design.encoding,
            objective=design.objective,
            target=design.target,
            recovery_ancillas=spare,
        )
        bare = fitting.bare_fidelity
        if spare < design.recovery_ancillas:
            design, note = (
                fitting,
                f" The recovery was re-optimised for {spare} ancilla(s), to fit.",
            )
    if trained:
        bare = _bare_fidelity(design, backend, qubits, duration, ensemble)
    program, device = Program.on_device(design, backend, qubits)
    gates = two_qubit_gates(program.encoder) + two_qubit_gates(program.recovery)
    error = float(np.mean(device.gate_errors() or [0]))
    perfect = simulate(program, ensemble).fidelity
    noisy = simulate(program, ensemble, gate_noise(program, device)).fidelity
    break_even = None
    if gates == 0 or perfect <= bare + 1e-9:
        message = "Encoding does not pay: "
        message += (
            "within this gate budget, no circuit found beats the bare qubit."
            if trained and gates == 0
            else "this design does not beat the bare qubit even with perfect gates."
        )
        if isinstance(design, TrainedCircuits) and gates == 0 and design.best_code:
            count, fidelity = design.best_code
            message += f" The nearest code, of {count} gates, has infidelity {1 - fidelity:.4g}."
    elif noisy > bare + 1e-9:
        message = (
            f"Encoding pays: with {gates} noisy two-qubit gates, the simulated infidelity is "
            f"{(1 - bare) / max(1 - noisy, 1e-15):.3g} times lower than the bare qubit's."
        )
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NoiseWarning)
            break_even = error * _break_even_scale(
                lambda scale: (
                    perfect
                    - simulate(program, ensemble, gate_noise(program, device, scale)).fidelity
                ),
                perfect - noisy,
                perfect - bare,
            )
        message = (
            f"Encoding does not pay: its {gates} two-qubit gates cost more than the code gains. "
            f"It would pay below a two-qubit gate error of about {break_even:.2g} "
            f"(now {error:.2g})."
        )
    return Verdict(perfect, noisy, bare, gates, error, break_even, message + note)


def _bare_fidelity(
    design: Any, backend: BackendLike, qubits: list[int], duration: float, noise: Any
) -> float:
    """The bare qubit on this noise, which need not be the one that the circuits trained on."""
    options = {"duration": duration, "noise": noise, "objective": design.objective}
    width = len(design.qubits)
    return optimize_circuits(
        backend, qubits[:width], max_two_qubit_gates=0, seed=0, **options
    ).fidelity


def _break_even_scale(cost_at: Callable[[float], float], cost: float, allowed: float) -> float:
    """The scale of the gate noise at which it costs ``allowed``. The cost is nearly linear."""
    scale = 1.0
    for _ in range(6):
        step = allowed / max(cost, 1e-15)
        scale = min(scale * step, 1.0)
        if abs(math.log(step)) < 0.05:
            break
        cost = cost_at(scale)
    return scale

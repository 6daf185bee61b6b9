"""Whether encoding pays on a device, and what it would take."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core import _checks
from ..core._errors import NoiseWarning
from ..core._system import ErrorSystem
from ..design._design import Design
from ..design._fixed import optimize_recovery
from ..design._wording import is_better
from ..devices._chip import BackendLike, Chip
from ..devices._wires import two_qubit_gates
from ..devices.idling._model import IdleModel
from ..noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ..noise._relaxation import from_backend, modelled_idling
from ..schedules._conditions import NoiseConditions, noise_on_qubits
from ..simulation._program import Program, code_width
from ..simulation._simulate import GateNoise, Verification, simulate
from ..support._summary import Rows, Summarised, kept_text
from ..support._verdicts import comparison, gain_over, outcome_of
from ._trained import TrainedCircuits
from .search._unitary_search import bare_under_noise

_LOSES = "Encoding does not pay:"


@dataclass(frozen=True, repr=False)
class Verdict(Summarised):
    """Three simulated fidelities, and what they mean.

    Attributes:
        perfect_fidelity: With perfect gates.
        noisy_fidelity: With the circuits transpiled, scheduled and run under gate noise.
        bare_fidelity: For the best single one of these qubits.
        two_qubit_gates: The number in the encoder and the recovery on this device.
        gate_error: The mean error of the two-qubit gates among these qubits.
        break_even_gate_error: The mean error below which encoding would pay, if all gate errors
            and durations shrank together. None if it pays already, or would not with any gates.
        message: The verdict in plain words. It calls a gain under 5% a tie.
        acceptance: The share of shots that the noisy circuits keep.
        device_bare_fidelity: For the best qubit of the whole device. None under noise that was
            given, which says nothing of other qubits.
        device_bare_qubit: That qubit.
        perfect_acceptance: The share of shots kept with perfect gates.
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
            best = f"{1 - self.device_bare_fidelity:.4e} on qubit {self.device_bare_qubit}"
            rows.append(("device's best", best))
        return rows


def assess(
    design: Design | TrainedCircuits,
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    noise: NoiseLike | None = None,
) -> Verdict:
    """Compare a design under a device's simulated gate noise with the bare qubit.

    Args:
        design: A design, or trained circuits.
        backend: A ``BackendV2`` or its ``Target``.
        qubits: The code's physical qubits, and then any for recovery ancillas. If there are too
            few for the ancillas, the best recovery that fits is used, and the message says so.
        duration: The idle time, in seconds.
        noise: What acts during that time, in place of the calibrated idle noise. By default,
            trained circuits bring their own ZZ, detuning and decoupling.
    """
    chip, qubits = Chip(backend), _checks.qubit_list(qubits)
    duration, own = _checks.number(duration, "duration"), qubits[: code_width(design)]
    ensemble = as_ensemble(idle_noise_of(design, chip, own, duration) if noise is None else noise)
    conditions, notes = (
        NoiseConditions((chip,), duration, IdleModel(), ensemble, design.objective),
        [],
    )
    if isinstance(design, Design):
        fitting = _fitted_to(design, ensemble, len(qubits) - len(own))
        bare = fitting.bare_fidelity
        if len(qubits) - len(own) < design.recovery_ancillas:
            design = fitting
            spare = design.recovery_ancillas
            notes.append(f"The recovery was re-optimised for {spare} ancilla(s), to fit.")
    elif noise is None and not design._model.is_plain:
        bare = conditions.best_bare_qubit(own)[1]
    else:
        bare = bare_under_noise(
            replace(conditions, noise=noise_on_qubits(ensemble, len(own))), tuple(own)
        )
    program, patch = Program.on_device(design, backend, qubits)
    gates = two_qubit_gates(program.encoder) + two_qubit_gates(program.recovery)
    error = float(np.mean(patch.gate_errors() or [0]))

    def under(scale: float) -> Verification:
        return simulate(program, ensemble, GateNoise.of_device(program, patch, scale=scale))

    ideal, noisy, break_even = simulate(program, ensemble), under(1.0), None
    perfect = ideal.fidelity
    if gates == 0 or not is_better(perfect, bare):
        message = _never_pays(design, gates)
    elif is_better(noisy.fidelity, bare):
        message = _pays(gain_over(bare, noisy.fidelity), gates, noisy.acceptance)
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NoiseWarning)
            break_even = error * _break_even_scale(
                lambda scale: perfect - under(scale).fidelity,
                perfect - noisy.fidelity,
                perfect - bare,
            )
        message = (
            f"Encoding does not pay: its {gates} two-qubit gates cost more than the code gains. "
            f"It would pay below a two-qubit gate error of about {break_even:.2g} "
            f"(now {error:.2g})."
        )
    best_qubit, best = None, None
    if noise is None:
        best_qubit, best = replace(conditions, noise=None).best_bare_qubit()
        if is_better(best, bare):
            rival = f"qubit {best_qubit}, the best of the whole device"
            notes.insert(
                0, f"Overall, it has {comparison(gain_over(best, noisy.fidelity), rival)}."
            )
    return Verdict(
        perfect_fidelity=perfect,
        noisy_fidelity=noisy.fidelity,
        bare_fidelity=bare,
        two_qubit_gates=gates,
        gate_error=error,
        break_even_gate_error=break_even,
        message=" ".join([message, *notes]),
        acceptance=noisy.acceptance,
        device_bare_fidelity=best,
        device_bare_qubit=best_qubit,
        perfect_acceptance=ideal.acceptance,
    )


def idle_noise_of(
    design: Design | TrainedCircuits, chip: Chip, qubits: list[int], duration: float
) -> ErrorSystem:
    """The calibrated idle noise, with the ZZ, detuning and pulses of trained circuits."""
    if isinstance(design, Design) or design._model.is_plain:
        return from_backend(chip.backend, qubits, duration=duration)
    return modelled_idling(chip, qubits, duration, design._model, design._pattern)


def _fitted_to(design: Design, ensemble: Ensemble, spare_qubits: int) -> Design:
    """The design's code with its best recovery on this noise, within the qubits at hand."""
    return optimize_recovery(
        ensemble,
        design,
        min_acceptance=design.settings.get("min_acceptance", 1.0),
        objective=design.objective,
        target=design.target,
        recovery_ancillas=min(spare_qubits, design.recovery_ancillas),
    )


def _never_pays(design: Design | TrainedCircuits, gates: int) -> str:
    if isinstance(design, Design) or gates:
        return f"{_LOSES} this design does not beat the bare qubit even with perfect gates."
    message = f"{_LOSES} within this gate budget, no circuit found beats the bare qubit."
    if design.best_code is None:
        return message
    count, fidelity = design.best_code
    return f"{message} The nearest code, of {count} gates, has infidelity {1 - fidelity:.4g}."


def _pays(gain: float, gates: int, acceptance: float) -> str:
    kept = f" and {kept_text(acceptance)}" if acceptance < 1 else ""
    conditions = f"with {gates} noisy two-qubit gates{kept}, the simulated infidelity is"
    if outcome_of(gain) == "tie":
        return f"Encoding ties: {conditions} within 5% of the bare qubit's."
    return f"Encoding pays: {conditions} {gain:.3g} times lower than the bare qubit's."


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

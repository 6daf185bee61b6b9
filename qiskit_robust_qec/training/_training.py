"""Shallow circuits trained with the device's gate noise in the loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from qiskit import QuantumCircuit

from ..core import _checks
from ..core._errors import InputError
from ..core._limits import require_memory
from ..core._linalg import Seed
from ..core._threads import one_thread
from ..devices._chip import BackendLike
from ..devices._device import Device
from ..devices._wires import two_qubit_gates
from ..noise._ensemble import OBJECTIVES, as_ensemble
from ..noise._relaxation import from_backend
from ..support._progress import progress_bar
from ._hardware import circuits_of, hardware_of, with_perfect_gates
from ._placement import Search, best_bare
from ._seeds import optimised_seeds, repetition_seeds


@dataclass(frozen=True, eq=False)
class TrainedCircuits:
    """An encoder and a recovery in a device's own gates, with their waits as delays.

    Attributes:
        encoder: Wire ``i`` is ``qubits[i]``. Every wire but the input starts in ``|0⟩``.
        recovery: What follows the idle time. Every wire but the output is then discarded.
        input_qubit: The wire where the data enters.
        output_qubit: The wire where it leaves.
        fidelity: The predicted objective under gate noise.
        bare_fidelity: The same for the best wire with one-qubit gates alone.
        qubits: The physical qubits.
        duration: The idle time, in seconds.
        objective: ``"average"`` or ``"worst"``.
        curve: Each number of two-qubit gates tried, with the best fidelity found for exactly that
            many. It starts at zero, with the bare qubit.
        best_code: The gate count and the fidelity of the best circuits found that would beat the
            bare qubit on perfect gates, or None. Where encoding loses, it shows by how much.
    """

    encoder: QuantumCircuit
    recovery: QuantumCircuit
    input_qubit: int
    output_qubit: int
    fidelity: float
    bare_fidelity: float
    qubits: tuple[int, ...]
    duration: float
    objective: str
    curve: tuple[tuple[int, float], ...]
    best_code: tuple[int, float] | None

    @property
    def infidelity(self) -> float:
        """``1 - fidelity``."""
        return 1 - self.fidelity

    @property
    def two_qubit_gates(self) -> int:
        """The number of two-qubit gates in both circuits together."""
        return two_qubit_gates(self.encoder) + two_qubit_gates(self.recovery)


def optimize_circuits(
    backend: BackendLike,
    qubits: Sequence[int],
    *,
    duration: float,
    max_two_qubit_gates: int,
    seed: Seed = None,
    noise: Any = None,
    objective: str = "average",
    trials: int = 150,
    progress: bool = False,
) -> TrainedCircuits:
    """Search the placement and the angles of short circuits that protect one qubit.

    The objective counts each gate's calibrated error and all idling during gates. Circuits with no
    two-qubit gate compete too, so the result is never worse than the bare qubit.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        qubits: Connected physical qubits.
        duration: The idle time between encoder and recovery, in seconds.
        max_two_qubit_gates: The budget for both circuits together.
        seed: Makes the search repeatable.
        noise: Measured noise or an ensemble, to use in place of the calibrated idle noise.
        objective: ``"average"`` or ``"worst"``, over an ensemble.
        trials: The number of placements to try, beyond the starting circuits. The other steps
            of the search scale with it too.
        progress: Whether to show a progress bar.
    """
    budget = _checks.integer(max_two_qubit_gates, "max_two_qubit_gates")
    trials, duration = _checks.integer(trials, "trials"), _checks.number(duration, "duration")
    _checks.choice(objective, "objective", OBJECTIVES)
    device, rng = Device(backend, qubits), _checks.generator(seed)
    width = len(device.qubits)
    if noise is None:
        noise = from_backend(backend, device.qubits, duration=duration)
    ensemble = as_ensemble(noise)
    if ensemble.dims != (2,) * width:
        raise InputError(f"The noise has dims {ensemble.dims}, but there are {width} qubits.")
    largest = max(factor.shape[1] for member in ensemble for factor in member.factors)
    states = 3 * 4**width * (min(budget, 10 * trials + 10) + width + len(ensemble))
    require_memory(states + (4 + len(ensemble)) * largest**4, f"Training on {width} qubits")
    hardware = hardware_of(device, ensemble, objective)
    with one_thread(), progress_bar(progress, trials, "Training") as bar:
        bare = best_bare(device, hardware, rng)
        plans, code = [bare], None
        if budget:
            perfect = with_perfect_gates(device, hardware)
            search = Search(device, hardware, perfect, budget, rng)
            for plan in repetition_seeds(device):
                search.consider(plan, 25)
            for plan in optimised_seeds(device, perfect, ensemble, budget, trials, rng):
                search.consider(plan, 80)
            for _ in range(trials):
                search.mutate()
                bar.update()
            found, code = search.finish(trials // 15)
            plans += found
    best = max(plans, key=lambda plan: plan.fidelity - 1e-10 * len(plan.gates))
    encoder, recovery = circuits_of(device, hardware, best)
    return TrainedCircuits(
        encoder,
        recovery,
        *best.ends,
        best.fidelity,
        bare.fidelity,
        tuple(device.qubits),
        duration,
        objective,
        tuple((len(plan.gates), plan.fidelity) for plan in plans),
        None if code is None else (len(code.gates), code.fidelity),
    )

"""Rank a device's connected groups of qubits by the estimated error of their best code.

The scan is the first half of ``protect``'s search. It finds a Clifford encoder for each group by
simulated annealing (see ``search._clifford_shortlist``). The encoders are scored only by the *quick
estimate*, which treats every error as a Pauli error. No circuits are built.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core import _checks
from ..core._errors import warn, without_warnings
from ..core._threads import one_thread
from ..devices._chip import BackendLike, Chip
from ..devices._patch import QubitPatch
from ..devices._readout import ReadoutConfusion, usable_readouts
from ..devices._usable import UsableSubgraph
from ..devices.idling._device_noise import DeviceNoise, ZZLike
from ..schedules._conditions import StorageConditions
from ..support._summary import kept_text
from ..support._verdicts import gain_over
from ..support._workers import progress_bar
from .search._clifford_annealing import EncoderAnnealer
from .search._clifford_batch import CliffordBatch
from .search._clifford_costs import PauliCostTable
from .search._clifford_estimate import estimate_encoders
from .search._clifford_shortlist import AnnealingEffort, best_of_each_group, refine_encoders

# The last stage of the annealing refines only the best encoders, and returns this many.
_REFINED_ENCODERS = 12


@dataclass(frozen=True, repr=False)
class GroupScore:
    """The estimated performance of the best Clifford code found for one group of qubits.

    Attributes:
        qubits: The physical qubits.
        code: A short description of the code.
        fidelity: The code's fidelity with perfect gates and readout. For the fidelity to expect on
            the device, see ``noisy_fidelity``.
        bare_fidelity: The fidelity of the group's best qubit alone.
        gate_error: The mean error of the group's two-qubit gates.
        noisy_fidelity: The code's fidelity under gate and readout errors.
        acceptance: The share of shots that the code keeps under gate and readout errors.
        device_bare_fidelity: The fidelity of the best qubit of the whole device.
    """

    qubits: tuple[int, ...]
    code: str
    fidelity: float
    bare_fidelity: float
    gate_error: float
    noisy_fidelity: float = math.nan
    acceptance: float = 1.0
    device_bare_fidelity: float = math.nan

    @property
    def gain(self) -> float:
        """The infidelity of the group's best qubit divided by the code's, with perfect gates."""
        return gain_over(self.bare_fidelity, self.fidelity)

    @property
    def net_gain(self) -> float:
        """The infidelity of the device's best qubit divided by the code's, with noisy gates.

        A ratio below 1 means that no code found for this group beats the device's best qubit.
        """
        if math.isnan(self.noisy_fidelity):
            # With no noisy estimate, guess that each gate lowers the fidelity by ``gate_error``.
            charge = (4 * len(self.qubits) - 5) * self.gate_error
            return gain_over(self.bare_fidelity, self.fidelity - charge)
        return gain_over(self.device_bare_fidelity, self.noisy_fidelity)

    def __repr__(self) -> str:
        return (
            f"<GroupScore of qubits {list(self.qubits)}: infidelity {1 - self.noisy_fidelity:.2e}, "
            f"{kept_text(self.acceptance)}, net gain {self.net_gain:.2f}>"
        )


def scan_device(
    backend: BackendLike,
    *,
    size: int = 3,
    duration: float,
    progress: bool = False,
    min_acceptance: float = 1.0,
    zz: ZZLike = True,
    detuning: float | None = None,
) -> list[GroupScore]:
    """Score every connected group of qubits, and list them by ``net_gain``, the best first.

    The scores come from a quick estimate that treats every error as a Pauli error. :func:`protect`
    uses the same estimate to choose its qubits. The scan skips faulty qubits and pairs, and any
    that lack calibration data for their gates, T1 or T2.

    Args:
        backend: A ``BackendV2`` or its ``Target``.
        size: The number of qubits in a group.
        duration: The idle time, in seconds.
        progress: Whether to show a progress bar.
        min_acceptance: The least share of shots to keep.
        zz: As for :func:`protect`.
        detuning: As for :func:`protect`.

    Returns:
        A :class:`GroupScore` for each group.

    Raises:
        InputError: If an option is out of range, or no connected group of ``size`` qubits has
            complete calibration data.
        TooLargeError: If the groups would exceed the memory limit.

    Example:
        >>> from qiskit.providers.fake_provider import GenericBackendV2
        >>> import qiskit_robust_qec as rq
        >>> backend = GenericBackendV2(2, seed=0)
        >>> best = rq.scan_device(backend, size=2, duration=50e-6, min_acceptance=0.7)[0]
        >>> best.qubits, best.net_gain > 1
        ((0, 1), False)
    """
    chip, size = Chip(backend), _checks.integer(size, "size", 2)
    duration, level = chip.checked_duration(duration), _checks.acceptance(min_acceptance)
    conditions = StorageConditions((chip,), duration, DeviceNoise.checked(chip, zz, detuning))
    level = conditions.with_margin(level)
    usable = UsableSubgraph([chip])
    if not (groups := usable.groups(size)):
        raise usable.no_group(size)
    usable.warn_of_clamping()
    readouts = _readouts(chip, usable)
    with without_warnings(), one_thread(), progress_bar(progress, 3, "Scanning") as bar:
        cost_table = PauliCostTable.of(conditions, usable, [readouts])
        costs = cost_table.costs(groups)
        annealer = EncoderAnnealer(costs, level, np.random.default_rng(0), math.inf)
        effort = AnnealingEffort.usual(size)
        bar.update()
        ranked = best_of_each_group(annealer, list(map(cost_table.guessed_cost, groups)), effort)
        bar.update()
        encoders = CliffordBatch.joined(
            refine_encoders(annealer, ranked, effort, _REFINED_ENCODERS), ranked
        )
        encoders = encoders[np.unique(encoders.group, return_index=True)[1]]
        noisy, perfect = (estimate_encoders(costs, encoders, level, scale) for scale in (1, 0))
        best = conditions.best_bare_qubit()[1]
        scores = [
            GroupScore(
                qubits=group,
                code=f"Clifford code of {noisy.gates[k]} two-qubit gates",
                fidelity=1 - float(perfect.infidelity[k]),
                bare_fidelity=conditions.best_bare_qubit(group)[1],
                gate_error=float(np.mean(QubitPatch(chip, group).gate_errors())),
                noisy_fidelity=1 - float(noisy.infidelity[k]),
                acceptance=min(float(noisy.acceptance[k]), 1.0),
                device_bare_fidelity=best,
            )
            for k, group in enumerate(groups)
        ]
    if chip.file is not None and chip.file.ramsey_remark and any(s.net_gain > 1 for s in scores):
        warn(chip.file.ramsey_remark)
    return sorted(scores, key=lambda score: (-score.net_gain, score.qubits))


def _readouts(chip: Chip, usable: UsableSubgraph) -> dict[int, ReadoutConfusion]:
    """Map each usable qubit to its readout error.

    A listed error of 50% or more counts as 50%. If a qubit has no listed error, the scan assumes
    twice the median error of the two-qubit gates, and warns.
    """
    assumed = 2 * float(np.median([chip.couplings[on].figures.error or 0 for on in usable.pairs]))
    missing = [q for q in usable.qubits if chip.listed_error("measure", (q,)) is None]
    if missing:
        warn(
            f"Qubits {missing} have no readout error. The scan assumes {assumed:.2g}, which is "
            "the error of two gates. A recovery with no readout would cost about that much."
        )
    errors = {q: min(assumed, 0.5) if q in missing else 0.5 for q in usable.qubits}
    return {q: ReadoutConfusion(e, e) for q, e in errors.items()} | usable_readouts(
        chip, usable.qubits
    )

"""The conditions under which ``protect`` stores a qubit, and the exact score of its circuits.

The circuits encode a qubit, leave it for an *idle time*, and then recover it. They are scored on
one or more *members*. Normally a member is the device's calibration on one day.
``optimize_circuits`` also accepts an ensemble of measured channels, and each channel is then a
member.

The circuits run on a ``QubitPatch``, which is a few connected qubits that are numbered from 0 as
*wires*. *Steady errors* are detuning and the over-rotation of pulses. Each is constant during a
shot, but its sign is unknown, so results are averaged over the signs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.quantum_info import PTM, Kraus

from ..core._errors import InputError, without_warnings
from ..core._linalg import Array
from ..core._system import ErrorSystem
from ..core._transfer import FactoredChannel, relaxation
from ..devices._calibration import Qubits
from ..devices._chip import BackendLike, Chip
from ..devices._patch import QubitPatch
from ..devices._readout import ReadoutConfusion, usable_readouts
from ..devices._timing import allowed_delay
from ..devices.formats._merging import first_difference
from ..devices.idling._decoupling import PulsePattern, no_pulses, pulses_fit
from ..devices.idling._device_noise import DeviceNoise, storage_turn
from ..devices.idling._steady import SteadyErrors
from ..noise._ensemble import Ensemble, NoiseLike, as_ensemble
from ._decoding import DecoderScore, outcome_table, paulis_from_decoder, score_decoder
from ._exact_evolution import ExactEvolution
from ._native_circuits import NativeCircuits

# A cycle of decoupling pulses is repeated within the idle time. These repeat counts are tried.
_CYCLES = (1, 2, 4, 8)
# With more days than this, a search uses a single representative day (see `condensed`).
_MAX_DAYS_SEARCHED = 3
#: The share of the allowed discards that is held in reserve, because the estimated acceptance can
#: be too high. If 20% of the shots may be discarded, the aim is to discard at most 19.5%.
ACCEPTANCE_MARGIN = 0.025


def with_margin(min_acceptance: float, margin: float = ACCEPTANCE_MARGIN) -> float:
    """The acceptance to aim for, which is ``min_acceptance`` plus a safety margin."""
    return min_acceptance + margin * (1 - min_acceptance)


def chips_by_day(backend: BackendLike | Sequence[BackendLike]) -> tuple[Chip, ...]:
    """Make a ``Chip`` for each day, from one backend or a list of calibrations of one device."""
    chips = tuple(map(Chip, backend)) if isinstance(backend, list | tuple) else (Chip(backend),)
    if not chips:
        raise InputError("The list of backends is empty. Give one for each day.")
    if reason := first_difference(chips):
        raise InputError(f"{reason} A list must be one device on several days.")
    return chips


def noise_on_qubits(noise: NoiseLike | None, width: int) -> Ensemble | None:
    """Convert the user's noise to an ``Ensemble``, and validate that it is on ``width`` qubits."""
    if noise is None:
        return None
    ensemble = as_ensemble(noise)
    if ensemble.dims != (2,) * width:
        raise InputError(f"The noise has dims {ensemble.dims}, but there are {width} qubits.")
    return ensemble


@dataclass(frozen=True)
class StorageConditions:
    """The noise under which circuits are trained and scored, and how the members are combined.

    Attributes:
        chips: The device's calibration on each day. Circuits are written for the last day.
        duration: The idle time, in seconds.
        model: The effects that are added to the calibration data, such as ZZ and detuning.
        noise: Measured noise to use for the idle time in place of the modelled noise, or None.
        objective: ``"average"`` for the mean fidelity over the members, or ``"worst"`` for the
            lowest.
        feed_forward: True if conditional gates apply the corrections, or False if software does.
        on_average: True if only the mean over the days must reach the minimum acceptance, or False
            if every day must.
    """

    chips: tuple[Chip, ...]
    duration: float
    model: DeviceNoise
    noise: Ensemble | None = None
    objective: str = "average"
    feed_forward: bool = False
    on_average: bool = False

    @property
    def chip(self) -> Chip:
        """The calibration that circuits are written for, which is the last day's."""
        return self.chips[-1]

    @property
    def weights(self) -> Array | None:
        """Each member's weight, or None if the objective is the worst of several members."""
        weights = np.ones(len(self.chips)) if self.noise is None else self.noise.weights
        return None if self.objective == "worst" and len(weights) > 1 else weights / weights.sum()

    @property
    def _margin(self) -> float:
        return ACCEPTANCE_MARGIN if self.model.during_gates and self.noise is None else 0.0

    def with_margin(self, min_acceptance: float) -> float:
        """The acceptance to aim for, which is a little above ``min_acceptance``.

        The predicted acceptance is an average over the signs of the steady errors. A real chip has
        one particular set of signs and may keep fewer shots, so a margin is added. Measured noise
        and Aer's model have no unknown signs, so they get no margin.
        """
        return with_margin(min_acceptance, self._margin)

    def without_margin(self, acceptance: float) -> float:
        """The inverse of :meth:`with_margin`, which takes the margin off an acceptance again."""
        return 1 - (1 - acceptance) / (1 - self._margin)

    def require_feed_forward(self) -> None:
        """Raise ``InputError`` if feed-forward is requested, but the backend has no ``if_else``.

        A device that comes from a vendor's calibration file always passes, because those files do
        not say whether the device has ``if_else``.
        """
        if self.feed_forward and self.chip.lists_control_flow and not self.chip.offers("if_else"):
            raise InputError(
                f"{self.chip.origin.source} has no if_else, so it has no feed_forward."
            )

    def detached(self) -> StorageConditions:
        """A copy whose chips hold no backend objects, so that it can be sent to another process."""
        return replace(self, chips=tuple(chip.detached() for chip in self.chips))

    def condensed(self, qubits: Qubits) -> StorageConditions:
        """Replace many days by one representative day, for a search on these qubits.

        With measured noise, or at most ``_MAX_DAYS_SEARCHED`` days, nothing is replaced. Otherwise
        the last day is copied, and its T1 and T2 are changed. For the objective ``"average"``, each
        qubit gets its mean 1/T1 and mean 1/T2 over the days. For ``"worst"``, all T1 and T2 come
        from the day on which these qubits together decohere fastest.
        """
        if self.noise is not None or len(self.chips) <= _MAX_DAYS_SEARCHED:
            return self
        rates = 1 / np.array([chip.times(qubits) for chip in self.chips])
        chosen = rates.mean(axis=0)
        if self.weights is None:
            chosen = rates[(rates[:, 0] + 2 * rates[:, 1]).sum(axis=1).argmax()]
        times = dict(zip(qubits, map(tuple, 1 / chosen.T), strict=True))
        return replace(self, chips=(self.chip.with_times(times),))

    def members(
        self, patch: QubitPatch, pattern: PulsePattern
    ) -> list[tuple[QubitPatch, FactoredChannel]]:
        """List a pair for each member: its calibrated patch, and its channel for the idle time.

        The channel is averaged over the signs of the steady errors.
        """
        if self.noise is not None:
            return [(patch, factored_channel(member)) for member in self.noise]
        errors = SteadyErrors.corners(self.model.detuning, self.model.pulse_error)
        rotations = [
            ((wire,), storage_turn(patch.chip, qubit, self.duration, pulses, errors).mean(axis=0))
            for wire, (qubit, pulses) in enumerate(zip(patch.qubits, pattern, strict=True))
            if self.model.detuning or (pulses and self.model.pulse_error)
        ]
        return [(day, [*rotations, *self._decay_and_zz(day, pattern)]) for day in self._days(patch)]

    def _days(self, patch: QubitPatch) -> list[QubitPatch]:
        """The patch for each member.

        If the members are measured channels, they all share one calibration.
        """
        if self.noise is not None:
            return [patch] * len(self.noise)
        return [patch if chip is patch.chip else patch.on_day(chip) for chip in self.chips]

    def _decay_and_zz(self, patch: QubitPatch, pattern: PulsePattern) -> FactoredChannel:
        """The channel of the idle time, without the steady errors.

        This channel depends on the times of the decoupling pulses, but not on their axes.
        """
        if self.model.is_plain and not any(pattern):
            return [
                ((w,), relaxation(*times, self.duration)) for w, times in enumerate(patch.times)
            ]
        idling = replace(self.model, detuning=0.0).idling(
            patch.chip, patch.qubits, self.duration, pattern
        )
        return [(tuple(reversed(range(patch.width))), idling.transfer_matrix())]

    def patterns(self, patch: QubitPatch, active: Sequence[int]) -> list[PulsePattern]:
        """The decoupling patterns to try, from the fewest cycles up.

        Only the wires that are listed in ``active`` get pulses.

        The pattern with no pulses normally comes last. Its score depends strongly on the ZZ. So the
        pattern with no pulses is dropped if the ZZ between two active wires is unknown, provided
        that some other pattern fits in the idle time.
        """
        plain, qubits = no_pulses(patch.width), patch.physical(active)
        if self.noise is not None or self.model.is_plain:
            return [plain]
        found: list[PulsePattern] = []
        for cycles in _CYCLES:
            for swapped in (False, True):
                own = self.model.staggered(self.chip, qubits, cycles=cycles, swapped=swapped)
                if all(pulses_fit(chip, qubits, self.duration, own) for chip in self.chips):
                    own = self.model.with_best_axes(self.chip, qubits, self.duration, own)
                    by_wire = dict(zip(active, own, strict=True))
                    found.append(tuple(by_wire.get(wire, ()) for wire in range(patch.width)))
        if not found or not self.unknown_zz(qubits):
            found.append(plain)
        return list(dict.fromkeys(found))

    def unknown_zz(self, qubits: Qubits) -> list[Qubits]:
        """The pairs among ``qubits`` that may have ZZ, but whose ZZ is unknown on some day."""
        each_day = (self.model.zz_among(chip, qubits) for chip in self.chips)
        wires = {on for day in each_day for on, value in day.items() if value is None}
        return sorted(tuple(sorted((qubits[a], qubits[b]))) for a, b in wires)

    def readouts(self, qubits: Sequence[int]) -> list[dict[int, ReadoutConfusion]]:
        """Return each day's readout errors, by qubit. Unusable readouts are left out."""
        days = [usable_readouts(chip, qubits) for chip in self.chips]
        for chip, day in zip(self.chips, days, strict=True):
            for qubit in day if self.feed_forward else ():
                chip.duration("measure", (qubit,))  # Raises if the duration is unknown.
        return days

    def after_storage(
        self,
        patch: QubitPatch,
        native: NativeCircuits,
        member: int = 0,
        starts: Array | None = None,
    ) -> ExactEvolution:
        """Evolve the state through the encoder and the idle time, under one member's noise.

        ``starts`` holds each wire's initial state, as a row in the Pauli basis. By default, the
        helpers start in |0⟩ with the model's preparation error.
        """
        model = self.model if self.noise is None else self.model.without_idle_errors()
        evolution = ExactEvolution(patch, native.inputs[0], model, native.pattern, starts)
        evolution.run(native.encoder)
        if self.noise is not None:
            evolution.store(factored_channel(self.noise[member]))
            return evolution
        for wire, errors in enumerate(evolution.steady):
            pulses = native.pattern[wire]
            evolution.apply_on_wire(
                wire, storage_turn(patch.chip, patch.qubits[wire], self.duration, pulses, errors)
            )
        evolution.store(self._decay_and_zz(patch, native.pattern))
        return evolution

    def table(self, native: NativeCircuits) -> Array:
        """The exact joint probability of each readout outcome and each Pauli error.

        The shape is ``(member, outcome, Pauli)``. The Pauli is the error that remains on the data
        after any feed-forward correction.
        """
        tables = []
        for member, patch in enumerate(self._days(QubitPatch(self.chip, native.qubits))):
            placed, output = native.on(patch), native.outputs[0]
            evolution = self.after_storage(patch, placed, member)
            evolution.run(placed.recovery)
            maps = evolution.logical_maps(output, placed.measured)
            if (feed := placed.feed_forward) is not None:
                wait = evolution.one_wire_map(feed.wait, output)
                paulis = {p: evolution.one_wire_map(c, output) for p, c in feed.paulis.items()}
                letters = {int(key or "0", 2): letter for key, letter in placed.decoder.items()}
                maps = {
                    k: paulis.get(letters.get(k) or "I", np.eye(4)) @ wait @ m
                    for k, m in maps.items()
                }
            tables.append([maps[outcome].mean(axis=0).diagonal() for outcome in sorted(maps)])
        return outcome_table(np.array(tables))

    def score(self, native: NativeCircuits) -> DecoderScore:
        """The exact fidelity and acceptance of the circuits, with their own decoder."""
        table = self.table(native)
        return score_decoder(table, paulis_from_decoder(native.software_decoder), self.weights)

    def best_bare_qubit(self, qubits: Sequence[int] | None = None) -> tuple[int, float]:
        """The best bare qubit among ``qubits``, or on the whole device, and its fidelity.

        A bare qubit relaxes with its calibrated T1 and T2. It has no detuning, no ZZ and no error
        from pulses.
        """
        fidelities = self.bare_fidelities(qubits)
        return max(fidelities.items(), key=lambda entry: entry[1])

    def bare_fidelities(self, qubits: Sequence[int] | None = None) -> dict[int, float]:
        """Map each qubit to its fidelity as a bare qubit (see :meth:`best_bare_qubit`)."""
        if qubits is None:
            every = range(min(chip.num_qubits for chip in self.chips))
            qubits = [q for q in every if all(all(chip.stated_times(q)) for chip in self.chips)]
        if not qubits:
            raise InputError(f"{self.chip.origin.source} gives no qubit both a T1 and a T2.")
        with without_warnings():
            t1, t2 = np.array([chip.times(qubits) for chip in self.chips]).swapaxes(0, 1)
        # For a fair comparison, the bare qubit gets exactly the same idle time as the circuits.
        idle = self.duration if self.model.is_plain else allowed_delay(self.chip, self.duration)
        days = (1 + np.exp(-idle / t1) + 2 * np.exp(-idle / t2)) / 4
        fidelities = days.min(axis=0) if self.weights is None else self.weights @ days
        return dict(zip(qubits, fidelities.tolist(), strict=True))


def factored_channel(noise: ErrorSystem) -> FactoredChannel:
    """Convert each tensor factor of the noise to a pair (wires, Pauli transfer matrix)."""
    factors, low = [], 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        matrix = np.ascontiguousarray(PTM(Kraus(list(np.array(operators)))).data.real)
        factors.append((tuple(reversed(range(low, high))), matrix))
        low = high
    return factors

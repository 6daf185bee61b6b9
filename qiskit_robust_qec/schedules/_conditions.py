"""What circuits are judged on: the device on each day, the idle time, and the noise in it."""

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

# How often a cycle of decoupling pulses may repeat within the idle time.
_CYCLES = (1, 2, 4, 8)
# With more days than this, a search scores its trials on one day that stands for them all.
_MAX_DAYS_SEARCHED = 3
#: The estimate can be off, so this share of the allowance of discarded shots is left unused.
ACCEPTANCE_MARGIN = 0.025


def with_margin(min_acceptance: float, margin: float = ACCEPTANCE_MARGIN) -> float:
    """The acceptance to aim at, so that the one asked for holds."""
    return min_acceptance + margin * (1 - min_acceptance)


def chips_by_day(backend: BackendLike | Sequence[BackendLike]) -> tuple[Chip, ...]:
    """One device, on one day or on several."""
    chips = tuple(map(Chip, backend)) if isinstance(backend, list | tuple) else (Chip(backend),)
    if not chips:
        raise InputError("The list of backends is empty. Give one for each day.")
    if reason := first_difference(chips):
        raise InputError(f"{reason} A list must be one device on several days.")
    return chips


def noise_on_qubits(noise: NoiseLike | None, width: int) -> Ensemble | None:
    """The user's noise, which must be on ``width`` qubits."""
    if noise is None:
        return None
    ensemble = as_ensemble(noise)
    if ensemble.dims != (2,) * width:
        raise InputError(f"The noise has dims {ensemble.dims}, but there are {width} qubits.")
    return ensemble


@dataclass(frozen=True)
class StorageConditions:
    """The noise that circuits are trained and scored under, and how several days are weighed.

    Attributes:
        chips: The device on each day. Circuits are written for the last.
        duration: The idle time, in seconds.
        model: What acts on the qubits besides relaxation and the gates' errors.
        noise: Measured noise that replaces the idle time's, or None.
        objective: ``"average"`` or ``"worst"``, over the days or the noise's members.
        feed_forward: Whether corrections are applied by gates.
        on_average: Whether the acceptance need only hold as a mean over the days.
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
        """The day that circuits are written for."""
        return self.chips[-1]

    @property
    def weights(self) -> Array | None:
        """Each member's weight, or None for the worst case of several."""
        weights = np.ones(len(self.chips)) if self.noise is None else self.noise.weights
        return None if self.objective == "worst" and len(weights) > 1 else weights / weights.sum()

    @property
    def _margin(self) -> float:
        return ACCEPTANCE_MARGIN if self.model.during_gates and self.noise is None else 0.0

    def with_margin(self, min_acceptance: float) -> float:
        """The acceptance to aim at, so that the one asked for holds whatever the errors' signs."""
        return with_margin(min_acceptance, self._margin)

    def without_margin(self, acceptance: float) -> float:
        """The highest ``min_acceptance`` that circuits with this acceptance meet with a margin."""
        return 1 - (1 - acceptance) / (1 - self._margin)

    def require_feed_forward(self) -> None:
        """Refuse feed-forward on a backend that has none. A file does not say."""
        if self.feed_forward and self.chip.lists_control_flow and not self.chip.offers("if_else"):
            raise InputError(
                f"{self.chip.origin.source} has no if_else, so it has no feed_forward."
            )

    def detached(self) -> StorageConditions:
        """A copy with no backends behind its chips, to send to another process."""
        return replace(self, chips=tuple(chip.detached() for chip in self.chips))

    def condensed(self, qubits: Qubits) -> StorageConditions:
        """For a search on these qubits, one day that stands for many.

        For the average objective, that day has the mean decay rates. For the worst case, it is the
        worst day of these qubits.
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
        """The gates and the mean storage of each day, or of each member of the measured noise."""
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
        """The patch on each day, or once for each member of the measured noise."""
        if self.noise is not None:
            return [patch] * len(self.noise)
        return [patch if chip is patch.chip else patch.on_day(chip) for chip in self.chips]

    def _decay_and_zz(self, patch: QubitPatch, pattern: PulsePattern) -> FactoredChannel:
        """The idle time without its steady errors. The pulses' axes do not change it."""
        if self.model.is_plain and not any(pattern):
            return [
                ((w,), relaxation(*times, self.duration)) for w, times in enumerate(patch.times)
            ]
        idling = replace(self.model, detuning=0.0).idling(
            patch.chip, patch.qubits, self.duration, pattern
        )
        return [(tuple(reversed(range(patch.width))), idling.transfer_matrix())]

    def patterns(self, patch: QubitPatch, active: Sequence[int]) -> list[PulsePattern]:
        """The ways to decouple the ``active`` wires that are worth a try, the plainest first.

        Plain waiting comes last, and is left out where it would rest on a ZZ that is not known.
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
        """The pairs among ``qubits`` that may have a ZZ that some day does not list."""
        each_day = (self.model.zz_among(chip, qubits) for chip in self.chips)
        wires = {on for day in each_day for on, value in day.items() if value is None}
        return sorted(tuple(sorted((qubits[a], qubits[b]))) for a, b in wires)

    def readouts(self, qubits: Sequence[int]) -> list[dict[int, ReadoutConfusion]]:
        """For each day, the readout error of those ``qubits`` whose readout can be used."""
        days = [usable_readouts(chip, qubits) for chip in self.chips]
        for chip, day in zip(self.chips, days, strict=True):
            for qubit in day if self.feed_forward else ():
                chip.duration("measure", (qubit,))  # Refuses a readout of unknown length.
        return days

    def after_storage(
        self,
        patch: QubitPatch,
        native: NativeCircuits,
        member: int = 0,
        starts: Array | None = None,
    ) -> ExactEvolution:
        """The state after a scheduled encoder and the idle time, for one member of the noise.

        ``starts`` gives the helpers other first states than the model's.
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
        """The exact chance of each outcome and Pauli error, after any feed-forward, by member."""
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
        """The exact figures of circuits under their own decoder. Training reports these."""
        table = self.table(native)
        return score_decoder(table, paulis_from_decoder(native.software_decoder), self.weights)

    def best_bare_qubit(self, qubits: Sequence[int] | None = None) -> tuple[int, float]:
        """The best of ``qubits``, or of the whole device, and its fidelity.

        It has its calibrated T1 and T2, with no detuning, no ZZ and no cost in pulses.
        """
        fidelities = self.bare_fidelities(qubits)
        return max(fidelities.items(), key=lambda entry: entry[1])

    def bare_fidelities(self, qubits: Sequence[int] | None = None) -> dict[int, float]:
        """The fidelity of each such bare qubit."""
        if qubits is None:
            every = range(min(chip.num_qubits for chip in self.chips))
            qubits = [q for q in every if all(all(chip.stated_times(q)) for chip in self.chips)]
        if not qubits:
            raise InputError(f"{self.chip.origin.source} gives no qubit both a T1 and a T2.")
        with without_warnings():
            t1, t2 = np.array([chip.times(qubits) for chip in self.chips]).swapaxes(0, 1)
        # As long as the circuits wait, which under the full model is on the time grid.
        idle = self.duration if self.model.is_plain else allowed_delay(self.chip, self.duration)
        days = (1 + np.exp(-idle / t1) + 2 * np.exp(-idle / t2)) / 4
        fidelities = days.min(axis=0) if self.weights is None else self.weights @ days
        return dict(zip(qubits, fidelities.tolist(), strict=True))


def factored_channel(noise: ErrorSystem) -> FactoredChannel:
    """A channel on qubits, as the transfer matrix of each factor."""
    factors, low = [], 0
    for operators in noise.factors:
        high = low + operators.shape[1].bit_length() - 1
        matrix = np.ascontiguousarray(PTM(Kraus(list(np.array(operators)))).data.real)
        factors.append((tuple(reversed(range(low, high))), matrix))
        low = high
    return factors

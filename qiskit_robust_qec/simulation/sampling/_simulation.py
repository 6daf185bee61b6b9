"""Simulate one circuit for ``SimulatedSampler``, from scheduling it to drawing its shots.

The circuit is converted into *events*, which are operations that each act at one instant. The
continuous ZZ between qubits is cut into time slices, and each slice becomes an event too. The
events are then split into *groups* of qubits, such that no two groups interact. Each group normally
runs on the faster of two Aer methods, density matrix and state vector. If a group is too large for
Aer and has only Clifford gates, it runs on Stim. The events, groups and methods are worked out
once, and are reused for every set of parameter values.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from ...core._errors import TooLargeError
from ...core._linalg import Array
from ...devices._chip import Chip
from ...devices.idling._device_noise import DeviceNoise
from ...schedules._plain import has_written_waits, plainly_scheduled
from . import _costs
from ._channels import noisy_steps
from ._density_matrix import deferred, most_digits, sample_density_matrix
from ._event_noise import EventNoise
from ._events import SCRATCH, Event, events_of
from ._groups import QubitGroup, independent_groups
from ._stabilizer import is_clifford, sample_stabilizer
from ._trajectories import sample_trajectories
from ._zz_slices import zz_events

#: The simulation methods, from the most exact to the least exact.
METHODS = ("density_matrix", "statevector", "stabilizer")
# The largest ZZ phase that one slice may accumulate, in radians.
_SLICE_ANGLE = 0.1
# ZZ has no effect while a qubit is in |0⟩. If a qubit starts in |1⟩ with at most this probability,
# its ZZ is ignored until its first non-diagonal gate.
_RARE_WRONG_START = 5e-3


class CircuitSimulation:
    """A circuit that is prepared for sampling ``shots`` shots at each set of parameter values.

    Attributes:
        methods: The simulation method of each group of qubits.

    Raises:
        TooLargeError: If a group is too large for every method.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        chip: Chip,
        model: DeviceNoise,
        shots: int,
        value_sets: Sequence[Mapping[Parameter, float]],
    ) -> None:
        self._bit_count, self._shots, self._value_sets = circuit.num_clbits, shots, value_sets
        self._chip, self._model = chip, model
        if not has_written_waits(circuit, chip):
            circuit = plainly_scheduled(circuit, chip, model.feed_forward_latency)
        events = events_of(circuit, chip, model.feed_forward_latency)
        self._groups = independent_groups(self._with_zz(events, _SLICE_ANGLE))
        self._noises = [EventNoise(chip, model, group) for group in self._groups]
        self.methods = list(map(self._method, self._groups, self._noises))
        for position, group in enumerate(self._groups):
            if self.methods[position] == "stabilizer":
                self._groups[position] = self._with_whole_stretches(group)

    def _with_zz(self, events: Sequence[Event], angle: float) -> list[Event]:
        """Add the ZZ events, in slices that each accumulate at most ``angle`` radians."""
        chip, model = self._chip, self._model
        qubits = sorted({qubit for event in events for qubit in event.qubits} - {SCRATCH})
        zz = {(qubits[a], qubits[b]): z for (a, b), z in model.acting_zz(chip, qubits).items()}
        excited = {q for q in qubits if model.start_error(chip, q) > _RARE_WRONG_START}
        return sorted([*events, *zz_events(events, zz, excited, angle)], key=lambda e: e.time)

    def _with_whole_stretches(self, group: QubitGroup) -> QubitGroup:
        """Rebuild the group's ZZ events without cutting them into short slices, for Stim.

        For Stim, each ZZ event becomes a random Pauli error with a probability proportional to the
        angle squared. Cutting an angle θ into k slices would give a total of k (θ/k)² instead of
        θ², and so would underestimate the error.
        """
        events = self._with_zz([event for event in group.events if event.kind != "zz"], math.inf)
        return QubitGroup([event for part in independent_groups(events) for event in part.events])

    def _method(self, group: QubitGroup, noise: EventNoise) -> str:
        width, digits = len(group.qubits), most_digits(group)
        channels = sum(len(event.qubits) > 1 or bool(event.bits) for event in group.events)
        exact = math.inf
        if digits is not None:
            exact = _costs.density_matrix_seconds(digits, channels, noise.runs)
        spare = any(event.kind == "measure" and not event.is_final for event in group.events)
        sampled = _costs.trajectory_seconds(width + spare, channels, noise.runs, self._shots)
        seconds, method = min((exact, "density_matrix"), (sampled, "statevector"))
        is_narrow = width <= _costs.ALWAYS_ON_AER and seconds < math.inf
        if is_narrow or seconds <= _costs.COMFORTABLE_SECONDS:
            return method
        if all(is_clifford(group.bound(values).events) for values in self._value_sets):
            return "stabilizer"
        if seconds <= _costs.LONGEST_SECONDS:
            return method
        cost = "its state would not fit the memory limit"
        if seconds < math.inf:
            cost = f"{self._shots:,} shots would take about {seconds / 60:,.0f} minutes"
        gates = sum(event.kind == "gate" for event in group.events)
        raise TooLargeError(
            f"The circuit is too large to simulate: it has {width} qubits that interact, with "
            f"{gates:,} gates, and {cost}. Use fewer qubits, helpers or shots. Only a Clifford "
            "circuit can be simulated at any width."
        )

    def sample(self, generator: np.random.Generator) -> Array:
        """Draw the shots, as a Boolean array indexed by [set of values, shot, classical bit]."""
        result = np.zeros((len(self._value_sets), self._shots, self._bit_count), bool)
        for bits, values in zip(result, self._value_sets, strict=True):
            for group, noise, method in zip(self._groups, self._noises, self.methods, strict=True):
                for bit, column in self._draw(
                    group.bound(values), noise, method, generator
                ).items():
                    if bit < self._bit_count:
                        bits[:, bit] = column
        return result

    def _draw(
        self, group: QubitGroup, noise: EventNoise, method: str, generator: np.random.Generator
    ) -> dict[int, Array]:
        if method == "stabilizer":
            return sample_stabilizer(group, noise, self._shots, generator)
        steps = noisy_steps(group, noise)
        if method == "statevector":
            return sample_trajectories(steps, len(group.qubits), noise.runs, self._shots, generator)
        circuit = deferred(steps, len(group.qubits))
        return sample_density_matrix(circuit, noise.runs, self._shots, generator)

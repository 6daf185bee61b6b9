"""The circuits that measure T1, the echo T2 and the readout errors of many qubits at once.

There are three kinds of circuit:

- An ``"excited"`` circuit prepares |1⟩, and measures after a delay. Several delays give T1.
- A ``"ground"`` circuit prepares |0⟩, and measures after a delay. It reveals the thermal population
  of |1⟩, which is the level at which the T1 decay ends.
- An ``"echo"`` circuit runs a Hahn echo on some qubits, while their neighbours stay in |0⟩. Several
  delays give T2.

The ground and excited circuits with no delay give the readout errors.
"""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import rustworkx
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import RXGate

from ...core import _checks
from ...core._errors import InputError
from ...core._linalg import Array
from ...devices._chip import Chip
from ...devices._timing import allowed_delay, append_delay
from ...devices._wires import append_gates, graph_of
from ...devices.idling._device_noise import is_superconducting
from ...schedules._writing import aligned
from ..jobs._jobs import Outcomes, as_booleans
from ._decay_fit import Readings

# The seven delays, from 0.009 to 2.2 times the chip's median T1 or T2. They can measure a qubit
# whose T1 or T2 is between a fiftieth of the median and ten times the median.
_RELATIVE_DELAYS = 2.2 / 2.5 ** np.arange(6, -1, -1)
# The median T1 or T2 to assume if the calibration data lists none, in seconds.
_TYPICAL_TIME = 2e-4
# On trapped ions, T1 is far longer than T2. Such a T1 causes little error, and would take hours to
# measure. So when the delays are chosen, the median T1 is capped at this multiple of the median T2.
_MAX_T1_OVER_T2 = 4
# How many times to run each circuit that gives the readout errors. Those errors are rare, so they
# need extra shots. The extra shots are cheap, because the circuits have no delay.
_READOUT_REPEATS = 3


class _Probe(NamedTuple):
    """The description of one circuit.

    Attributes:
        kind: ``"ground"``, ``"excited"`` or ``"echo"``.
        delay: The total delay, in seconds.
        qubits: The qubits that the circuit measures, in the order of its classical bits.
    """

    kind: str
    delay: float
    qubits: Sequence[int]


@dataclass(frozen=True, kw_only=True)
class RecalibrationPlan:
    """Everything that determines the circuits, so that a resumed run can rebuild them.

    Attributes:
        qubits: The qubits to measure.
        t1_delays: The nonzero delays of the T1 circuits, in seconds.
        t2_delays: The nonzero total delays of the echoes, in seconds.
        echo_groups: Groups of qubits that run their echoes in the same circuit. No two qubits of a
            group are neighbours.
        circuit_width: The most qubits that one circuit may measure.
    """

    qubits: list[int]
    t1_delays: list[float]
    t2_delays: list[float]
    echo_groups: list[list[int]]
    circuit_width: int

    @classmethod
    def of(cls, chip: Chip, qubits: list[int], circuit_width: int) -> RecalibrationPlan:
        """Choose the delays and the echo groups for these qubits.

        A single qubit's listed T1 and T2 may be out of date, so the delays are scaled to the chip's
        median T1 and T2.

        Neighbours run their echoes in separate circuits, because their ZZ coupling would shorten
        the measured T2. Staggering the neighbours' pulses in one circuit would not be enough. It
        cancels ZZ only while neither qubit decays, and most qubits decay during the longest echoes.
        """
        times = zip(*map(chip.stated_times, range(chip.num_qubits)), strict=True)
        t1, t2 = (
            statistics.median([t for t in listed if t and t < np.inf] or [_TYPICAL_TIME])
            for listed in times
        )
        # Neighbours are the pairs that may have ZZ. If the chip is superconducting or lists no T2,
        # that means every coupled pair. Otherwise it means only the pairs with a listed ZZ.
        pairs = chip.couplings if is_superconducting(chip) or t2 == _TYPICAL_TIME else chip.zz
        wire = {qubit: position for position, qubit in enumerate(qubits)}
        graph = graph_of([(wire[a], wire[b]) for a, b in pairs if {a, b} <= wire.keys()], len(wire))
        colours = rustworkx.two_color(graph) or rustworkx.graph_greedy_color(graph)
        groups: dict[int, list[int]] = {}
        for position, qubit in enumerate(qubits):
            groups.setdefault(colours[position] if graph.degree(position) else 0, []).append(qubit)
        return cls(
            qubits=qubits,
            t1_delays=[
                allowed_delay(chip, t) for t in _RELATIVE_DELAYS * min(t1, _MAX_T1_OVER_T2 * t2)
            ],
            t2_delays=[2 * allowed_delay(chip, t / 2) for t in _RELATIVE_DELAYS * t2],
            echo_groups=list(groups.values()),
            circuit_width=circuit_width,
        )

    @classmethod
    def from_json(cls, fields: Any) -> RecalibrationPlan:
        """Rebuild a plan from its saved fields. Damaged fields raise a TypeError or ValueError."""
        plan = cls(**fields)
        _checks.integer(plan.circuit_width, "circuit_width", 1)
        for delay in (*plan.t1_delays, *plan.t2_delays):
            _checks.number(delay, "A delay")
        echoed = sorted(qubit for group in plan.echo_groups for qubit in group)
        if echoed != sorted(_checks.qubit_list(plan.qubits)):
            raise ValueError("the echoes are not those of the measured qubits")
        return plan

    def _probes(self) -> list[_Probe]:
        """Describe each circuit, in the order in which the circuits run."""
        no_delay = [0.0] * _READOUT_REPEATS
        whole = [
            *(_Probe("ground", t, self.qubits) for t in (*no_delay, self.t1_delays[-1])),
            *(_Probe("excited", t, self.qubits) for t in (*no_delay, *self.t1_delays)),
            *(_Probe("echo", t, g) for g in self.echo_groups for t in (0.0, *self.t2_delays)),
        ]
        return [
            probe._replace(qubits=probe.qubits[first : first + self.circuit_width])
            for probe in whole
            for first in range(0, len(probe.qubits), self.circuit_width)
        ]

    def circuits(self, chip: Chip) -> list[QuantumCircuit]:
        """The circuits, in the device's gates and on its time grid."""
        pulses = {}
        for qubit in self.qubits:
            rotations = chip.rotations([qubit])
            half_pi = rotations.exact(RXGate(np.pi / 2).to_matrix())
            # Each kind of circuit is a list of gate sequences, some of them empty. The delay is
            # divided equally among the gaps between the sequences.
            pulses[qubit] = {
                "ground": [[], []],
                "excited": [rotations.flip(), []],
                "echo": [half_pi, rotations.flip(), half_pi],
            }
        circuits = []
        for kind, delay, qubits in self._probes():
            readings = ClassicalRegister(len(qubits), "readings")
            circuit = QuantumCircuit(QuantumRegister(chip.num_qubits, "q"), readings, name=kind)
            for qubit in qubits:
                first, *others = pulses[qubit][kind]
                append_gates(circuit, first, qubit)
                for gates in others:
                    append_delay(chip, circuit, qubit, delay / len(others))
                    append_gates(circuit, gates, qubit)
            circuit.barrier(qubits)
            circuit.measure(qubits, readings)
            circuits.append(aligned(chip, circuit))
        return circuits

    def readings(self, outcomes: Sequence[Outcomes]) -> dict[str, Readings]:
        """Map each kind of circuit to its counts, given the outcomes of :meth:`circuits`."""
        row, found = {qubit: position for position, qubit in enumerate(self.qubits)}, {}
        delays_by_kind = {
            "ground": self.t1_delays[-1:],
            "excited": self.t1_delays,
            "echo": self.t2_delays,
        }
        for kind, nonzero in delays_by_kind.items():
            delays = np.unique([0.0, *nonzero])
            found[kind] = Readings(delays, *np.zeros((2, len(row), len(delays)), int))
        for (kind, delay, qubits), counts in zip(self._probes(), outcomes, strict=True):
            place = [row[qubit] for qubit in qubits], np.searchsorted(found[kind].delays, delay)
            found[kind].ones[place] += _ones_by_bit(counts, len(qubits))
            found[kind].shots[place] += counts.total()
        return found


def _ones_by_bit(counts: Outcomes, width: int) -> Array:
    """For each classical bit, the number of shots in which it was 1."""
    if max(counts) >> width:
        raise InputError("The saved jobs are for other circuits. Use another file.")
    bits = as_booleans(list(counts), width)
    return np.asarray(np.array(list(counts.values())) @ bits)

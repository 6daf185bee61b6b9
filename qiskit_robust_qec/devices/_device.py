"""A few of a device's qubits, renumbered as wires."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import rustworkx
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate
from qiskit.providers import QubitProperties
from qiskit.transpiler import InstructionProperties, Target

from ..core import _checks
from ..core._errors import InputError
from ._times import backend_target, backend_times

ENTANGLERS = ("cz", "ecr", "cx")
_OTHERS = ("rz", "sx", "x", "rx", "ry", "u", "u1", "u2", "u3", "id", "delay", "measure", "reset")
Pair = tuple[int, int]


class Coupling(NamedTuple):
    """A native two-qubit gate, with its wires in the order that it takes them."""

    gate: Gate
    wires: Pair
    error: float
    duration: float


def calibration(target: Target, name: str, qubits: tuple[int, ...]) -> tuple[float, float] | None:
    """A gate's error and duration, with zero for what is not given. None if it is not there."""
    if name not in target or not target.instruction_supported(name, qubits):
        return None
    entry = target[name].get(qubits) or target[name].get(None)
    return (0.0, 0.0) if entry is None else (entry.error or 0.0, entry.duration or 0.0)


def couplings_among(target: Target, qubits: Sequence[int]) -> dict[Pair, Coupling]:
    """The best gate on each pair of wires, dead ones (error 1) included."""
    best: dict[Pair, Coupling] = {}
    wire = {qubit: position for position, qubit in enumerate(qubits)}
    for name in (name for name in ENTANGLERS if name in target):
        anywhere = [(a, b) for a in qubits for b in qubits if a != b]
        for a, b in anywhere if None in target[name] else target[name]:
            if a in wire and b in wire and (found := calibration(target, name, (a, b))):
                option = Coupling(target.operation_from_name(name), (wire[a], wire[b]), *found)
                pair = min(option.wires), max(option.wires)
                if pair not in best or option[2:] < best[pair][2:]:
                    best[pair] = option
    return best


def graph_of(pairs: Iterable[Pair], width: int) -> rustworkx.PyGraph:
    """The graph of the ``pairs`` that lie within the lowest ``width`` wires."""
    graph: rustworkx.PyGraph = rustworkx.PyGraph(multigraph=False)
    graph.add_nodes_from(range(width))
    graph.add_edges_from_no_data([pair for pair in pairs if max(pair) < width])
    return graph


def require_connected(live: Iterable[Pair], dead: Iterable[Pair], qubits: Sequence[int]) -> None:
    """Refuse wires that working couplings do not connect. Messages name the physical qubits."""
    live, dead = list(live), [pair for pair in dead if max(pair) < len(qubits)]
    parts = rustworkx.connected_components(graph_of(live, len(qubits)))
    if len(parts) == 1:
        return
    groups = sorted(sorted(qubits[wire] for wire in part) for part in parts)
    if rustworkx.is_connected(graph_of(live + dead, len(qubits))):
        named = ", ".join(f"{qubits[a]}-{qubits[b]}" for a, b in dead)
        raise InputError(
            f"The dead coupling {named} (gate error 1) splits qubits {list(qubits)} into {groups}. "
            "Choose other qubits: scan_device lists working groups."
        )
    raise InputError(
        f"Qubits {list(qubits)} are not connected by cz, ecr or cx gates: they form the groups "
        f"{groups}. Choose neighbours: scan_device lists them."
    )


class Device:
    """Connected qubits of a backend. Wire ``i`` is ``qubits[i]``."""

    def __init__(self, backend: Any, qubits: Sequence[int]) -> None:
        self.whole = backend_target(backend)
        self.qubits = _checks.qubit_list(qubits, self.whole.num_qubits)
        found = couplings_among(self.whole, self.qubits)
        self.couplings = {pair: gate for pair, gate in found.items() if gate.error < 1}
        self.dead = [pair for pair in found if pair not in self.couplings]
        require_connected(self.couplings, self.dead, self.qubits)

    def target(self, scale: float | None = None) -> Target:
        """The wires as a device of their own.

        With a ``scale`` it holds T1 and T2 too, and every gate error and decay rate is multiplied
        by that scale.
        """
        whole, properties = self.whole, None
        if scale is not None:
            times = zip(*backend_times(whole, self.qubits), strict=True)
            properties = [QubitProperties(t1=t1 / scale, t2=t2 / scale) for t1, t2 in times]
        target = Target(num_qubits=len(self.qubits), dt=whole.dt, qubit_properties=properties)
        entries: dict[str, dict[tuple[int, ...], tuple[float, float]]] = {}
        for gate in self.couplings.values():
            entries.setdefault(gate.gate.name, {})[gate.wires] = gate.error, gate.duration
        for name in _OTHERS:
            for wire, qubit in enumerate(self.qubits):
                if found := calibration(whole, name, (qubit,)):
                    if found[0] >= 1 and name in ("sx", "u", "u3"):
                        raise InputError(f"Qubit {qubit} has a dead {name} gate. Choose another.")
                    entries.setdefault(name, {})[(wire,)] = found
        for name, places in entries.items():
            target.add_instruction(
                whole.operation_from_name(name),
                {
                    wires: None
                    if name == "delay"
                    else InstructionProperties(duration, error * (scale or 1))
                    for wires, (error, duration) in places.items()
                },
            )
        return target

    def native(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A circuit that already fits the couplings, in the device's own gates."""
        target = self.target()
        wide = QuantumCircuit(len(self.qubits))
        wide.compose(circuit, range(circuit.num_qubits), inplace=True)
        if not all(
            item.name in ("delay", "barrier")
            or target.instruction_supported(item.name, wires_of(wide, item))
            for item in wide.data
        ):
            wide = transpile(
                wide,
                target=target,
                initial_layout=list(range(wide.num_qubits)),
                routing_method="none",
                optimization_level=1,
                qubits_initially_zero=False,
            )
        narrow = QuantumCircuit(circuit.num_qubits, name=circuit.name)
        for item in wide.data:
            narrow.append(item.operation, wires_of(wide, item))
        return narrow

    def path(self, start: int, end: int) -> list[int]:
        """The wires along a shortest route."""
        graph = graph_of(self.couplings, len(self.qubits))
        return list(rustworkx.all_shortest_paths(graph, start, end)[0]) if start != end else [end]

    def delay(self, circuit: QuantumCircuit, wire: int, seconds: float) -> None:
        """Append a delay, in the device's own time step if it has one."""
        if (step := self.whole.dt) and round(seconds / step) > 0:
            circuit.delay(round(seconds / step), wire, unit="dt")
        elif not step and seconds > 1e-15:
            circuit.delay(seconds, wire, unit="s")

    def scheduled(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """A native circuit on every wire, each gate as early as it can be and each wait a delay."""
        timed, clocks = QuantumCircuit(len(self.qubits)), [0.0] * len(self.qubits)
        for item in circuit.data:
            wires = wires_of(circuit, item)
            start = max(clocks[wire] for wire in wires)
            if item.name == "delay":
                length = item.params[0] * (self.whole.dt if item.operation.unit == "dt" else 1)
            else:
                physical = tuple(self.qubits[wire] for wire in wires)
                length = (calibration(self.whole, item.name, physical) or (0, 0))[1]
            for wire in wires:
                self.delay(timed, wire, start - clocks[wire])
                clocks[wire] = start + length
            timed.append(item.operation, wires)
        for wire, clock in enumerate(clocks):
            self.delay(timed, wire, max(clocks) - clock)
        return timed


def wires_of(circuit: QuantumCircuit, item: Any) -> tuple[int, ...]:
    """The wires that an instruction acts on."""
    return tuple(circuit.find_bit(qubit).index for qubit in item.qubits)


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    """The number of gates on two qubits."""
    return sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)

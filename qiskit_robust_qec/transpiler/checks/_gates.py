"""Put a check into a circuit, in the device's own gates."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import stim
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ClassicalRegister, Clbit, Gate, Measure

from ...core._linalg import Array, dagger
from ...core._transfer import PAULIS
from ...devices._calibration import Pair
from ...devices.gates._one_qubit import SX, OneQubitRotations, z_turn
from ...devices.gates._two_qubit import TwoQubitGate
from ...protection.search._clifford_ansatz import clifford_form
from ...schedules._error_flow import ErrorFlow
from ...schedules._wait_noise import WaitNoise
from ._bias import asymmetry
from ._sites import Site

#: The register that the helpers of checks are read into.
CHECKS = "checks"
_Z = 3
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


class CheckPlan(NamedTuple):
    """A check for a circuit, in terms of that circuit's flow.

    Attributes:
        gates: Its sites that need a gate, in order of time.
        measurements: The locations of the measurements whose bits join its parity.
        is_imaginary: Whether its Paulis multiply to ±i, which an S on the helper removes.
    """

    helper: int
    gates: Sequence[Site]
    measurements: Sequence[int]
    is_imaginary: bool


class CheckedCircuit(NamedTuple):
    """A circuit on physical qubits with its checks. Check k is read into bit k of ``CHECKS``.

    Attributes:
        original: The user's circuit, with no check.
        helpers: Each check's helper.
        parities: The bits that each check adds up, its own first.
    """

    original: QuantumCircuit
    circuit: QuantumCircuit
    helpers: tuple[int, ...] = ()
    parities: tuple[tuple[Clbit, ...], ...] = ()


class _ControlledPauli(NamedTuple):
    """A Pauli on a data qubit, controlled by a helper.

    It is built from one native gate, with a one-qubit unitary before and after it on both qubits.
    """

    gate: Gate
    qubits: Pair
    data: tuple[Array, Array]
    helper: tuple[Array, Array]


class SiteGates:
    """The native gates of sites, and what they cost."""

    def __init__(self, noise: WaitNoise) -> None:
        self.noise = noise
        self.cost = cache(self._cost)

    def controlled(self, helper: int, qubit: int, pauli: int) -> _ControlledPauli:
        """How a helper controls a Pauli on its neighbour."""
        entangler, qubits, _ = self.noise.chip.couplings[min(helper, qubit), max(helper, qubit)]
        side = qubits.index(qubit)
        data, own = _basis_change(entangler, side, pauli), _basis_change(entangler, 1 - side, _Z)
        return _ControlledPauli(entangler.gate, qubits, data, own)

    def native(self, qubit: int, unitary: Array) -> tuple[Gate, ...]:
        """A one-qubit Clifford in a qubit's own gates."""
        rotations = self.noise.chip.rotations([qubit])
        return _native_gates(rotations, np.asarray(unitary, complex).tobytes())

    def _cost(self, helper: int, qubit: int, pauli: int) -> tuple[float, int]:
        """A site's error, and the ticks for which it occupies the checked qubit."""
        noise, site = self.noise, self.controlled(helper, qubit, pauli)
        steps = [
            noise.clock.new_step(g, (qubit,)) for u in site.data for g in self.native(qubit, u)
        ]
        steps.append(noise.clock.new_step(site.gate, site.qubits))
        errors = [noise.pauli.chances(s.item.name, s.qubits).sum() for s in steps if s.length]
        return sum(errors), sum(step.length for step in steps)

    def cheapest_pauli(self, helper: int, qubit: int) -> int:
        """The Pauli whose site has the least error."""
        return min((3, 1, 2), key=lambda pauli: self.cost(helper, qubit, pauli))


@cache
def _one_qubit_cliffords() -> list[Array]:
    """One-qubit Cliffords, sorted by their number of pulses.

    For any two signed axes, one of them turns the first into the second.
    """
    z_rotations = [z_turn(k * np.pi / 2) for k in range(4)]
    return [*z_rotations, *(b @ SX @ a for a, b in itertools.product(z_rotations, repeat=2))]


@lru_cache(maxsize=256)
def _basis_change(entangler: TwoQubitGate, side: int, pauli: int) -> tuple[Array, Array]:
    """The unitaries before and after a native gate that make it act along ``pauli`` on one side."""
    form = clifford_form(entangler)
    assert form is not None
    own_axis = PAULIS[form.axes[side]]
    before = next(
        unitary
        for unitary in _one_qubit_cliffords()
        if np.allclose(unitary @ PAULIS[pauli] @ dagger(unitary), own_axis)
    )
    return before, dagger(form.after[side] @ before)


@lru_cache(maxsize=4096)
def _native_gates(rotations: OneQubitRotations, entries: bytes) -> tuple[Gate, ...]:
    return tuple(rotations.exact(np.frombuffer(entries, complex).reshape(2, 2)))


def with_check(
    checked: CheckedCircuit, flow: ErrorFlow, plan: CheckPlan, gates: SiteGates
) -> CheckedCircuit:
    """The circuit with one more check."""
    old, helper = checked.circuit, plan.helper
    earlier = [parity[0] for parity in checked.parities]
    register = ClassicalRegister(len(earlier) + 1, CHECKS)
    renamed = dict(zip(earlier, register, strict=False))
    circuit = checked.original.copy_empty_like()
    circuit.add_register(register)

    def one_qubit_gates(qubit: int, unitary: Array) -> list[CircuitInstruction]:
        return [CircuitInstruction(g, (old.qubits[qubit],)) for g in gates.native(qubit, unitary)]

    # The added instructions, grouped by the rank of the step that follows them.
    added: dict[float, list[CircuitInstruction]] = defaultdict(list)
    ranks = [*(passage.step.rank for passage in flow.passages), np.inf]
    pending = _HADAMARD  # What is still to be done to the helper.
    for site in plan.gates:
        gate, qubits, data, own = gates.controlled(helper, site.qubit, site.pauli)
        items = added[ranks[site.before]]
        items += [*one_qubit_gates(helper, own[0] @ pending), *one_qubit_gates(site.qubit, data[0])]
        items.append(CircuitInstruction(gate, [old.qubits[qubit] for qubit in qubits]))
        items += one_qubit_gates(site.qubit, data[1])
        pending = own[1]
    phase = np.pi / 2 * plan.is_imaginary + np.pi * _reads_better_inverted(flow, plan, gates.noise)
    items += one_qubit_gates(helper, _HADAMARD @ z_turn(phase) @ pending)
    items.append(CircuitInstruction(Measure(), (old.qubits[helper],), (register[-1],)))
    # The steps are written in order of time. Otherwise the helper's gates could be written in
    # another order than the planned one.
    for step in sorted(flow.schedule.steps, key=lambda s: (s.start, s.length > 0, s.rank)):
        item = old.data[int(step.rank)]
        if item.clbits and item.clbits[0] in renamed:
            item = item.replace(clbits=(renamed[item.clbits[0]],))
        for one in (*added.get(step.rank, ()), item):
            circuit._append(one)
    for one in added.get(np.inf, ()):
        circuit._append(one)
    bit_of = {passage.location: bit for bit, passage in flow.last_writers.items()}
    parities = [
        *checked.parities,
        (register[-1], *(bit_of[location] for location in plan.measurements)),
    ]
    parities = [tuple(renamed.get(bit, bit) for bit in bits) for bits in parities]
    return CheckedCircuit(checked.original, circuit, (*checked.helpers, helper), tuple(parities))


def _reads_better_inverted(flow: ErrorFlow, plan: CheckPlan, noise: WaitNoise) -> bool:
    """Whether a check's helper should give the opposite reading.

    A 1 is misread more often than a 0. So a helper whose reading is certain should read 0. If the
    helper copies a random bit, the two readouts should favour opposite values of that bit, so that
    their biases cancel (see ``_bias``).
    """
    is_certain = flow.is_certain(plan.measurements)
    if not is_certain and len(plan.measurements) > 1:
        return False
    simulator, parity = stim.TableauSimulator(seed=0), False
    simulator.h(plan.helper)
    sites, bits = list(plan.gates), dict[Clbit, bool]()
    for position, passage in enumerate([*flow.passages, None]):
        while sites and sites[0].before == position:
            site = sites.pop(0)
            (simulator.cx, simulator.cy, simulator.cz)[site.pauli - 1](plan.helper, site.qubit)
        if passage is not None and passage.simulated(simulator, bits) and not is_certain:
            parity ^= passage.location in plan.measurements
    if plan.is_imaginary:
        simulator.s(plan.helper)
    reading = simulator.peek_x(plan.helper) < 0
    if is_certain:
        return reading
    copied = flow.measured_qubits[plan.measurements[0]]
    errs_alike = asymmetry(noise, plan.helper) * asymmetry(noise, copied) > 0
    return (reading == parity) == errs_alike

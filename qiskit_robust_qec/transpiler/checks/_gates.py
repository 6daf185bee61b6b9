"""Insert a check into a circuit, using the device's native gates.

The check's helper is prepared in |+⟩, controls a few Paulis on its neighbours, and is measured in
the X basis. Each of these controlled Paulis is called a *site*. ``_sites`` explains which sets of
sites form a valid check.
"""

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

#: The name of the classical register that holds the outcomes of the checks' helpers.
CHECKS = "checks"
# The Paulis X, Y and Z are numbered 1, 2 and 3.
_Z = 3
_HADAMARD = np.array([[1, 1], [1, -1]]) / np.sqrt(2)


class CheckPlan(NamedTuple):
    """The description of a check that has yet to be inserted into a circuit.

    Attributes:
        helper: The physical qubit that is used as the helper.
        gates: The check's controlled Paulis, in order of time.
        measurements: The circuit's own measurements whose bits are included in the check's parity.
            Each is identified by its ``location`` number in the circuit's ``ErrorFlow``.
        is_imaginary: Whether the product of the check's Paulis has a phase of ±i. If so, the helper
            needs an S gate before it is measured.
    """

    helper: int
    gates: Sequence[Site]
    measurements: Sequence[int]
    is_imaginary: bool


class CheckedCircuit(NamedTuple):
    """A circuit on physical qubits with its checks. Check k is read into bit k of ``CHECKS``.

    Attributes:
        original: The user's circuit, with no check.
        circuit: The circuit with the checks inserted.
        helpers: The helper of each check.
        parities: For each check, the classical bits whose parity it tests. The first bit is the
            outcome of the check's helper.
    """

    original: QuantumCircuit
    circuit: QuantumCircuit
    helpers: tuple[int, ...] = ()
    parities: tuple[tuple[Clbit, ...], ...] = ()


class _ControlledPauli(NamedTuple):
    """A Pauli on a data qubit, controlled by a helper, built from one native two-qubit gate.

    Attributes:
        gate: The native gate.
        qubits: The gate's qubits, in the order that the device requires.
        data: The unitaries on the data qubit before and after the gate.
        helper: The unitaries on the helper before and after the gate.
    """

    gate: Gate
    qubits: Pair
    data: tuple[Array, Array]
    helper: tuple[Array, Array]


class SiteGates:
    """Builds a site's controlled Pauli from native gates, and estimates its error and duration."""

    def __init__(self, noise: WaitNoise) -> None:
        self.noise = noise
        self.cost = cache(self._cost)

    def controlled(self, helper: int, qubit: int, pauli: int) -> _ControlledPauli:
        """Build the gate in which ``helper`` controls ``pauli`` on ``qubit``."""
        entangler, qubits, _ = self.noise.chip.couplings[min(helper, qubit), max(helper, qubit)]
        side = qubits.index(qubit)
        data, own = _basis_change(entangler, side, pauli), _basis_change(entangler, 1 - side, _Z)
        return _ControlledPauli(entangler.gate, qubits, data, own)

    def native(self, qubit: int, unitary: Array) -> tuple[Gate, ...]:
        """Translate a one-qubit Clifford into the native gates of ``qubit``."""
        rotations = self.noise.chip.rotations([qubit])
        return _native_gates(rotations, np.asarray(unitary, complex).tobytes())

    def _cost(self, helper: int, qubit: int, pauli: int) -> tuple[float, int]:
        """Return a site's total error, and its duration in ticks (the time unit of the schedule).

        Both cover the two-qubit gate and the one-qubit gates on ``qubit``.
        """
        noise, site = self.noise, self.controlled(helper, qubit, pauli)
        steps = [
            noise.clock.new_step(g, (qubit,)) for u in site.data for g in self.native(qubit, u)
        ]
        steps.append(noise.clock.new_step(site.gate, site.qubits))
        errors = [noise.pauli.chances(s.item.name, s.qubits).sum() for s in steps if s.length]
        return sum(errors), sum(step.length for step in steps)

    def cheapest_pauli(self, helper: int, qubit: int) -> int:
        """Return the Pauli on ``qubit`` that ``helper`` can control with the least error."""
        return min((3, 1, 2), key=lambda pauli: self.cost(helper, qubit, pauli))


@cache
def _one_qubit_cliffords() -> list[Array]:
    """List one-qubit Cliffords: first the Z rotations, and then those that need one SX gate.

    For any P and Q among X, Y and Z, the list contains a U with U P U† = Q.
    """
    z_rotations = [z_turn(k * np.pi / 2) for k in range(4)]
    return [*z_rotations, *(b @ SX @ a for a, b in itertools.product(z_rotations, repeat=2))]


@lru_cache(maxsize=256)
def _basis_change(entangler: TwoQubitGate, side: int, pauli: int) -> tuple[Array, Array]:
    """Return the one-qubit unitaries to apply before and after a native two-qubit gate.

    A gate like CX has an *axis* on each qubit, which is the Pauli that commutes with the gate. For
    a CX, the axes are Z on the control and X on the target. The two unitaries change the axis on
    one qubit to ``pauli``. ``side`` is 0 for the gate's first qubit, or 1 for its second.
    """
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
    """Add the check ``plan`` to a copy of ``checked``, whose ``ErrorFlow`` is ``flow``."""
    old, helper = checked.circuit, plan.helper
    earlier = [parity[0] for parity in checked.parities]
    register = ClassicalRegister(len(earlier) + 1, CHECKS)
    renamed = dict(zip(earlier, register, strict=False))
    circuit = checked.original.copy_empty_like()
    circuit.add_register(register)

    def one_qubit_gates(qubit: int, unitary: Array) -> list[CircuitInstruction]:
        return [CircuitInstruction(g, (old.qubits[qubit],)) for g in gates.native(qubit, unitary)]

    # An old instruction's rank is its index in the circuit. `added[k]` lists the new instructions
    # that go just before rank k. A rank of infinity stands for the end of the circuit.
    added: dict[float, list[CircuitInstruction]] = defaultdict(list)
    ranks = [*(passage.step.rank for passage in flow.passages), np.inf]
    pending = _HADAMARD  # A unitary for the helper, to be merged into the helper's next unitary.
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
    # Sort the old instructions by start time, as `flow` does. The plan assumes that order, and any
    # other order could permute the helper's gates.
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
    """Whether to invert the helper's outcome, by adding a Z before its final Hadamard.

    The answer depends on what the helper would read without noise:

    - A fixed value. The value is made 0, because a 0 is usually misread less often than a 1.
    - A copy of one random bit that the circuit measures. The readout errors of the helper and of
      the measured qubit each bias that bit. The helper is inverted if necessary, to give the two
      biases opposite signs (see ``_bias``).
    - A random parity of several measured bits. The helper is not inverted.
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

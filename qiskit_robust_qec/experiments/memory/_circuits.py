"""The circuits of a memory experiment, and their predicted fidelity and acceptance.

Each of the six Pauli eigenstates is prepared, stored, and measured in its own basis. *Reference*
circuits prepare and measure with no storage, so that those errors can be divided out. The same
circuits are made for a bare qubit.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister

from ...core._errors import InputError
from ...core._linalg import Array, dagger
from ...core._transfer import SIGNS, transfer_matrix
from ...design._design import Design
from ...devices._calibration import Qubits
from ...devices._chip import BackendLike
from ...devices._figures import MidCircuitNames
from ...devices._patch import QubitPatch
from ...devices._timing import allowed_delay
from ...devices._usable import UsableSubgraph
from ...devices.idling._decoupling import echo, storage_circuit, wait_circuit
from ...devices.idling._device_noise import DeviceNoise
from ...noise.measured._tallies import BASES, PREPARATIONS
from ...schedules._conditions import StorageConditions
from ...schedules._decoding import paulis_from_decoder
from ...schedules._exact_evolution import ExactEvolution
from ...schedules._pins import append_pin, without_padding
from ...schedules._subjects import HasNativeCircuits, circuits_on_patch, code_width
from ...schedules._writing import scheduled
from ...synthesis._synthesis import Circuits
from ._helper_states import HelperStates

STATES = 6
# Beyond this many wires, the exact prediction would take longer than the experiment.
MAX_PREDICTED_WIRES = 7


class MemoryCircuits:
    """The circuits for the six states and their references, for the code and the bare qubit.

    Attributes:
        patch: The code's qubits.
        duration: The idle time of one round, on the time grid.
        bare_qubit: The qubit to compare with.
        circuits: The code's circuits, and then as many for the bare qubit.
        conditions: The noise that predictions assume.
        native: One round's circuits and decoder.
        syndrome_bits: The bits of one round's syndrome.
        mid_circuit_names: Each wire's instructions for mid-circuit measurement and reset.
    """

    def __init__(
        self,
        subject: Design | HasNativeCircuits,
        backend: BackendLike,
        qubits: Sequence[int] | None,
        duration: float | None,
        rounds: int,
        circuits: Circuits | None,
        *,
        second_forms: bool = True,
    ) -> None:
        """Plan the circuits. With ``second_forms=False``, avoid ``measure_2`` and ``reset_2``."""
        native, self.patch = circuits_on_patch(subject, backend, qubits, circuits)
        if len(native.inputs) > 1:
            raise InputError(
                f"The experiment stores one qubit, and the design has {len(native.inputs)}."
            )
        chip, width = self.patch.chip, self.patch.width
        if rounds > 1 and width > 1 and not chip.offers("reset"):
            cause = f"Several rounds need a reset instruction, and {chip.origin.source} has none."
            remedy = " To supply the device's own, give load_device a backend as fallback=."
            raise InputError(cause + remedy * (chip.file is not None))
        if duration is None and isinstance(subject, HasNativeCircuits):
            duration = subject.duration
        if duration is None:
            raise InputError("A design has no idle time of its own. Give the duration.")
        self.duration = allowed_delay(chip, chip.checked_duration(duration))
        self.rounds, self.native = rounds, native
        own_bits = native.recovery.num_clbits if rounds == 1 else 0
        self.syndrome_bits = len(native.measured) or own_bits
        self.conditions = StorageConditions((chip,), self.duration, native.idle_model)
        # Circuits that measure a syndrome or decouple can have errors as small as those of the
        # gates that prepare and measure the data. So they get references in every basis, and are
        # compared with the best qubit of the whole device.
        self._is_precise = bool(native.measured) or not native.idle_model.is_plain
        self.rebuild(
            self._choose_bare_qubit(self.patch.qubits[: code_width(subject)]),
            self.patch.mid_circuit_names if second_forms else (),
        )

    @property
    def measures_midway(self) -> bool:
        """Whether the code's circuits go on after a measurement or a reset."""
        dynamic = self.native.feed_forward is not None or self.native.recovery.num_clbits > 0
        return dynamic or self.rounds > 1

    @property
    def logical_gate(self) -> Array:
        """The unitary that all the rounds together should apply to the data."""
        return np.linalg.matrix_power(self.native.logical_gate, self.rounds)

    def rebuild(self, bare_qubit: int, names: Sequence[MidCircuitNames]) -> None:
        """Build the circuits. Empty ``names`` mean the plain ``measure`` and ``reset``."""
        self.bare_qubit = bare_qubit
        self.mid_circuit_names = list(names) or [MidCircuitNames()] * self.patch.width
        self.native = self.native.waiting_for(self.patch, self.mid_circuit_names)
        self.circuits: list[QuantumCircuit] = [*self._code_circuits(), *self._bare_circuits()]

    def _choose_bare_qubit(self, own: list[int]) -> int:
        readable: list[int] = []
        if self._is_precise:
            usable = UsableSubgraph(self.conditions.chips)
            readable = list(self.conditions.readouts(usable.qubits)[0])
        qubit, _ = self.conditions.best_bare_qubit(readable or own)
        self.patch.chip.times({*own, qubit})  # Warns of any clamped T2.
        return qubit

    def after_storage(self, count: int) -> QuantumCircuit:
        """A round's recovery, readout and reset.

        The last round has no reset. Unless it has feed-forward, its syndrome is measured later,
        together with the data.
        """
        patch, native, last = self.patch, self.native, count == self.rounds - 1
        readout = native.readout(f"syndrome{count}", pinned=True)
        circuit = QuantumCircuit(patch.width)
        circuit.add_register(*native.recovery.cregs, *readout.cregs)
        circuit.compose(native.recovery, range(native.recovery.num_qubits), inplace=True)
        circuit.barrier()
        if not last or native.feed_forward is not None:
            circuit.compose(readout, clbits=readout.clbits, inplace=True)
        if not last and patch.width > 1:
            circuit.compose(self._reset_circuit(), inplace=True)
        return patch.midway(circuit, self.mid_circuit_names)

    def _reset_circuit(self) -> QuantumCircuit:
        """Move the data back to its input wire, where it waits while the helpers are reset."""
        patch, native = self.patch, self.native
        (start,), (end,) = native.inputs, native.outputs
        moves, others = QuantumCircuit(patch.width), [w for w in range(patch.width) if w != start]
        for a, b in itertools.pairwise(patch.path(end, start)):
            moves.swap(a, b)
        circuit = patch.native(moves)
        reading = native.measured if native.feed_forward is None else ()
        if not reading:
            circuit.barrier()
        # IBM starts all resets together, so they wait for the slowest readout. Circuits from a file
        # of version 1 or 2 were scored with separate resets, so they keep that timing.
        groups = [[wire] for wire in others]
        if reading and not native.idle_model.is_of_older_file:
            groups = [others]
        for group in groups:
            if set(group) & set(reading):
                append_pin(circuit, group)
        circuit.reset(others)

        def longest(step: str, wires: Iterable[int]) -> float:
            names = {wire: getattr(self.mid_circuit_names[wire], step) for wire in wires}
            lengths = (patch.chip.duration(names[w], patch.physical([w])) for w in names)
            return max(lengths, default=0.0)

        busy = (longest("measure", set(g) & set(reading)) + longest("reset", g) for g in groups)
        wait = wait_circuit(patch.chip, patch.qubits[start], max(busy), like=native.pattern)
        return circuit.compose(wait, [start])

    def _code_circuits(self) -> list[QuantumCircuit]:
        patch, native = self.patch, self.native
        storage = storage_circuit(patch.chip, patch.qubits, self.duration, native.pattern)
        body = QuantumCircuit(patch.width)
        for count in range(self.rounds):
            for part in (native.encoder, storage, self.after_storage(count)):
                body.add_register(*(r for r in part.cregs if r not in body.cregs))
                body.compose(part, range(part.num_qubits), part.clbits, inplace=True)
                body.barrier()
        unread = native.measured if native.feed_forward is None else ()
        ends = *native.inputs, *native.outputs
        return self._states_and_references(patch, body, ends, self.logical_gate, unread)

    def bare_wait(self) -> QuantumCircuit:
        """The bare qubit's storage, as long as all the rounds' idle times."""
        total, like = self.rounds * self.duration, echo() if self._is_precise else ()
        return wait_circuit(self.patch.chip, self.bare_qubit, total, like=like)

    def _bare_circuits(self) -> list[QuantumCircuit]:
        patch = QubitPatch(self.patch.chip, [self.bare_qubit])
        body = self.bare_wait()
        body.barrier()
        return self._states_and_references(patch, body, (0, 0), np.eye(2), ())

    def _states_and_references(
        self,
        patch: QubitPatch,
        body: QuantumCircuit,
        ends: Qubits,
        ideal: Array,
        unread: Sequence[int],
    ) -> list[QuantumCircuit]:
        """Six circuits around ``body``, and references that only prepare and read."""
        bits, output = PREPARATIONS[:2], QubitPatch(patch.chip, patch.physical(ends[1:]))
        states = [
            _experiment(patch, body, ends, (basis @ bit, dagger(ideal @ basis)), unread)
            for basis in BASES
            for bit in bits
        ]
        references = [
            _experiment(output, QuantumCircuit(1), (0, 0), (basis @ bit, dagger(basis)), ())
            for basis in (BASES if self._is_precise else BASES[:1])
            for bit in bits
        ]
        return states + references

    def decoded(self, position: int, outcome: int) -> int | None:
        """The corrected bit of one shot of a circuit, or None if it is rejected."""
        bit, size = outcome >> self.circuits[position].num_clbits - 1, len(self.native.measured)
        for count in range(self.rounds if size and position < STATES else 0):
            syndrome = f"{outcome >> count * size & 2**size - 1:0{size}b}"
            if (letter := self.native.software_decoder[syndrome]) is None:
                return None
            bit ^= letter not in ("I", "ZXY"[position // 2])
        return bit

    def predictions(self) -> tuple[tuple[float, float], ...]:
        """The exact fidelity and acceptance after one round, two, and so on.

        The noise does not commute with Pauli corrections, so those made in software are tracked as
        a Pauli frame.
        """
        return self._predicted(self.rounds, self.conditions)

    def one_long_storage(self) -> tuple[float, float] | None:
        """The exact fidelity and acceptance of one round that lasts as long as all of them."""
        longer = replace(self.conditions, duration=self.rounds * self.duration)
        return next(iter(self._predicted(1, longer)), None)

    def _predicted(
        self, rounds: int, conditions: StorageConditions
    ) -> tuple[tuple[float, float], ...]:
        if self.patch.width > MAX_PREDICTED_WIRES:
            return ()
        helpers = self.helper_states(conditions.model, rounds)
        last = self._round_maps(self.rounds - 1, conditions, helpers)
        inner = self._round_maps(0, conditions, helpers) if rounds > 1 else last
        frames, found = np.array([helpers.first, *3 * [0 * helpers.first]]), []
        for count in range(1, rounds + 1):
            logical = (SIGNS[:, None, :, None] * _after_round(frames, last)).sum(0).mean(0)
            ideal = transfer_matrix(np.linalg.matrix_power(self.native.logical_gate, count))
            kept = float(logical[0, 0]) if self.native.rejects else 1.0
            found.append((float(np.vdot(ideal, logical)) / 4 / kept, kept))
            if count < rounds:
                frames = _after_round(frames, inner)
        return tuple(found)

    def helper_states(self, model: DeviceNoise, rounds: int) -> HelperStates:
        """The states in which the helpers can begin a round, in an experiment of ``rounds``."""
        resets = [names.reset for names in self.mid_circuit_names] if rounds > 1 else []
        return HelperStates.of(self.patch, self.native.inputs[0], model, resets)

    def _round_maps(
        self, count: int, conditions: StorageConditions, helpers: HelperStates
    ) -> Array:
        """A round's transfer matrices, indexed by Pauli correction and by run of the noise.

        The matrices of all syndromes that get the same correction are summed.
        """
        by_syndrome = self.maps_by_syndrome(
            lambda starts: conditions.after_storage(self.patch, self.native, starts=starts),
            self.timed_after_storage(count),
            helpers,
            is_last=count == self.rounds - 1,
        )
        paulis = np.resize(paulis_from_decoder(self.native.software_decoder), len(by_syndrome))
        return np.array([by_syndrome[paulis == pauli].sum(axis=0) for pauli in range(4)])

    def timed_after_storage(self, count: int) -> QuantumCircuit:
        """:meth:`after_storage`, with every wait as a delay."""
        return scheduled(self.patch.chip, self.after_storage(count), self.patch.qubits)

    def maps_by_syndrome(
        self,
        stored: Callable[[Array], ExactEvolution],
        closing: QuantumCircuit,
        helpers: HelperStates,
        *,
        is_last: bool,
    ) -> Array:
        """The transfer matrix of one round, by syndrome and by run of the noise model's signs.

        Args:
            stored: Maps the helpers' initial states to the state after the storage.
            closing: The circuit that follows the storage.
            helpers: The terms into which the helpers' state is expanded. The matrix acts on these
                terms together with the data. The last round's matrix maps them to the data alone.
            is_last: Whether it is the last round.
        """
        native = self.native
        unread = native.measured if is_last and native.feed_forward is None else ()
        (data,) = native.outputs if is_last else native.inputs

        def block(evolution: ExactEvolution, ends: Array | None) -> Array:
            maps = np.zeros((2**self.syndrome_bits, len(evolution.steady[0].detuning), 4, 4))
            for outcome, matrix in evolution.logical_maps(data, unread, ends).items():
                maps[outcome % len(maps)] += matrix
            return maps

        columns = []
        for starts in helpers.starts:
            evolution = stored(starts)
            evolution.run(closing)
            blocks = [block(evolution, ends) for ends in ([None] if is_last else helpers.ends)]
            columns.append(np.concatenate(blocks, axis=-2))
        return np.concatenate(columns, axis=-1)


def _after_round(frames: Array, maps: Array) -> Array:
    """The map for each total correction, after one more round."""
    return np.array(
        [sum(maps[new] @ frames[new ^ total] for new in range(4)) for total in range(4)]
    )


def _experiment(
    patch: QubitPatch,
    body: QuantumCircuit,
    ends: Qubits,
    rotations: tuple[Array, Array],
    unread: Sequence[int],
) -> QuantumCircuit:
    """Prepare a state, run ``body``, change the basis and measure, on the physical qubits."""
    circuit = QuantumCircuit(patch.width)
    circuit.add_register(*body.cregs, memory := ClassicalRegister(1, "memory"))

    def rotate(wire: int, unitary: Array) -> None:
        for gate in patch.rotations.exact(unitary):
            circuit.append(gate, [wire])
        circuit.barrier()

    rotate(ends[0], rotations[0])
    circuit.compose(body, range(patch.width), body.clbits, inplace=True)
    rotate(ends[1], rotations[1])
    if unread:
        circuit.measure(unread, body.cregs[-1])
    circuit.measure(ends[1], memory)
    physical = QuantumCircuit(QuantumRegister(patch.chip.num_qubits, "q"), *circuit.cregs)
    timed = without_padding(scheduled(patch.chip, circuit, patch.qubits))
    return physical.compose(timed, patch.qubits)

"""The circuits of a memory experiment, and their predicted fidelity and acceptance.

Each of the six Pauli eigenstates is prepared, stored, and measured in its own basis. The storage
has one or more *rounds*, each of which encodes the data qubit, leaves it idle, and recovers it.
*Reference* circuits prepare and measure with no storage. Their results serve to correct for the
errors of preparation and measurement. A bare qubit gets the same set of circuits.

A *wire* is a qubit's index in the code's circuits. The prediction multiplies the Pauli transfer
matrices of the rounds. The signs of each qubit's detuning and pulse error are unknown, so the
prediction averages over several choices of signs. Each choice is called a *run*.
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

#: The number of stored states. Their order is Z+, Z-, X+, X-, Y+, Y-.
STATES = 6
#: The most wires for which a prediction is made. With more wires, the exact prediction would take
#: longer than the experiment.
MAX_PREDICTED_WIRES = 7


class MemoryCircuits:
    """Builds the circuits of a memory experiment, decodes their shots, and predicts the result.

    Attributes:
        patch: The physical qubit of each wire.
        duration: The idle time of one round, in seconds, rounded to the device's time grid.
        bare_qubit: The physical qubit that the code is compared with.
        circuits: All circuits, in this order: the code's six states, the code's references, the
            bare qubit's six states, and the bare qubit's references.
        conditions: The device, idle time and noise model that the predictions assume.
        native: The encoder, recovery and decoder of one round.
        syndrome_bits: The number of bits in one round's syndrome.
        mid_circuit_names: The names of each wire's mid-circuit measurement and reset instructions.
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
        """Build the circuits.

        ``second_forms`` allows IBM's alternative mid-circuit instructions, ``measure_2`` and
        ``reset_2``. The other arguments are those of ``memory_experiment``.
        """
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
        # A ``Design`` may measure its syndrome inside the recovery circuit. Each round would
        # overwrite the previous round's bits, so they count as a syndrome only if ``rounds`` is 1.
        own_bits = native.recovery.num_clbits if rounds == 1 else 0
        self.syndrome_bits = len(native.measured) or own_bits
        self.conditions = StorageConditions((chip,), self.duration, native.idle_model)
        # Some codes have so little error that the gates which prepare and measure the data matter.
        # Those gates differ by basis, so a *precise* experiment has references in all three bases.
        # Its bare qubit is also stronger: the device's best qubit, with an echo. The experiment is
        # precise if the code reads a syndrome after the recovery, or if it was trained with ZZ,
        # detuning or pulse errors.
        self._is_precise = bool(native.measured) or not native.idle_model.is_plain
        self.rebuild(
            self._choose_bare_qubit(self.patch.qubits[: code_width(subject)]),
            self.patch.mid_circuit_names if second_forms else (),
        )

    @property
    def measures_midway(self) -> bool:
        """Whether the code's circuits continue after a measurement or a reset."""
        dynamic = self.native.feed_forward is not None or self.native.recovery.num_clbits > 0
        return dynamic or self.rounds > 1

    @property
    def logical_gate(self) -> Array:
        """The unitary that all the rounds together should apply to the data."""
        return np.linalg.matrix_power(self.native.logical_gate, self.rounds)

    def rebuild(self, bare_qubit: int, names: Sequence[MidCircuitNames]) -> None:
        """Build :attr:`circuits` with this bare qubit and these mid-circuit instructions.

        If ``names`` is empty, every wire uses the plain ``measure`` and ``reset``.
        """
        self.bare_qubit = bare_qubit
        self.mid_circuit_names = list(names) or [MidCircuitNames()] * self.patch.width
        self.native = self.native.waiting_for(self.patch, self.mid_circuit_names)
        self.circuits: list[QuantumCircuit] = [*self._code_circuits(), *self._bare_circuits()]

    def _choose_bare_qubit(self, own: list[int]) -> int:
        """Return the qubit that best stores a state with no code.

        If ``_is_precise`` is true, all usable qubits of the device are candidates. Otherwise only
        the code's own qubits, ``own``, are candidates.
        """
        readable: list[int] = []
        if self._is_precise:
            usable = UsableSubgraph(self.conditions.chips)
            readable = list(self.conditions.readouts(usable.qubits)[0])
        qubit, _ = self.conditions.best_bare_qubit(readable or own)
        self.patch.chip.times({*own, qubit})  # Called only to warn if a listed T2 exceeds 2 T1.
        return qubit

    def after_storage(self, count: int) -> QuantumCircuit:
        """The circuit that ends round number ``count``: the recovery, the readout and the resets.

        Rounds are numbered from 0. The last round has no resets. If there is no feed-forward, the
        last round has no readout either, because :func:`_experiment` measures the last syndrome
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
        """The circuit that swaps the data back to its input wire, and resets the helpers.

        The data qubit waits until the helpers have been measured and reset.
        """
        patch, native = self.patch, self.native
        (start,), (end,) = native.inputs, native.outputs
        moves, others = QuantumCircuit(patch.width), [w for w in range(patch.width) if w != start]
        for a, b in itertools.pairwise(patch.path(end, start)):
            moves.swap(a, b)
        circuit = patch.native(moves)
        reading = native.measured if native.feed_forward is None else ()
        if not reading:
            circuit.barrier()
        # The resets in one *group* start together, after the group's slowest readout. IBM treats
        # all helpers as one group. But a ``TrainedCircuits`` from a version 1 or 2 file assumed
        # that each helper is reset as soon as it is read, so there each helper is its own group.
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
        """The bare qubit's storage circuit, which lasts for the total idle time of all rounds."""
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
        """The six circuits that send a Pauli eigenstate through ``body``, and their references.

        Args:
            patch: The physical qubit of each wire.
            body: The circuit that stores the state.
            ends: The data's input wire and output wire.
            ideal: The unitary that ``body`` should apply. It is undone before the measurement.
            unread: The wires of the last syndrome, if ``body`` has not measured them.
        """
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
        """The corrected data bit of one shot of ``circuits[position]``, or None if it is rejected.

        The data bit is the highest bit of ``outcome``. The rounds' syndromes fill the lowest bits,
        starting with the first round.
        """
        bit, size = outcome >> self.circuits[position].num_clbits - 1, len(self.native.measured)
        for count in range(self.rounds if size and position < STATES else 0):
            syndrome = f"{outcome >> count * size & 2**size - 1:0{size}b}"
            if (letter := self.native.software_decoder[syndrome]) is None:
                return None
            # A Pauli correction flips the bit if it anticommutes with the measured Pauli.
            bit ^= letter not in ("I", "ZXY"[position // 2])
        return bit

    def predictions(self) -> tuple[tuple[float, float], ...]:
        """The exact (fidelity, acceptance) after one round, after two rounds, and so on.

        A Pauli correction in software never acts on the qubit, so the next round receives the
        uncorrected state. The prediction works in the same way. It tracks the product of the
        corrections so far, called the *Pauli frame*, and applies that product only at the end.
        """
        return self._predicted(self.rounds, self.conditions)

    def one_long_storage(self) -> tuple[float, float] | None:
        """The exact (fidelity, acceptance) of a single round with the idle time of all rounds.

        The result is None if there are too many wires for a prediction.
        """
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
        # ``frames[p]`` is the transfer matrix so far, for the kept shots whose Pauli frame is p.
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
        """The helpers' state between rounds, in the form that :class:`HelperStates` describes."""
        resets = [names.reset for names in self.mid_circuit_names] if rounds > 1 else []
        return HelperStates.of(self.patch, self.native.inputs[0], model, resets)

    def _round_maps(
        self, count: int, conditions: StorageConditions, helpers: HelperStates
    ) -> Array:
        """The transfer matrices of round number ``count``, ``[correction, run, row, column]``.

        The first index is the decoder's correction: I, X, Y or Z. Each entry is the sum over the
        syndromes that get that correction. Rejected syndromes are left out.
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
        """The circuit of :meth:`after_storage`, with every wait written as a delay."""
        return scheduled(self.patch.chip, self.after_storage(count), self.patch.qubits)

    def maps_by_syndrome(
        self,
        stored: Callable[[Array], ExactEvolution],
        closing: QuantumCircuit,
        helpers: HelperStates,
        *,
        is_last: bool,
    ) -> Array:
        """The transfer matrices of one round, ``[syndrome, run, row, column]``.

        Args:
            stored: A function that takes the helpers' initial states, and returns the state after
                the encoder and the idle time.
            closing: The circuit that follows the idle time.
            helpers: The helpers' joint state, written as a weighted sum of a few *terms*. Each
                transfer matrix has a 4×4 block for each pair (output term, input term). A block
                acts on the data qubit.
            is_last: Whether this is the last round. The helpers are then discarded, so each
                transfer matrix is a single row of blocks.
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
    """Return ``frames`` after one more round.

    ``frames[p]`` is the transfer matrix so far, for the shots in which the product of all
    corrections is the Pauli p. ``maps[p]`` is the new round's transfer matrix, for the shots that
    get the correction p. The indices 0 to 3 stand for I, X, Y and Z, so the product of two Paulis
    is the XOR of their indices.
    """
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
    """A circuit on the physical qubits that prepares a state, runs ``body`` and measures.

    ``ends`` holds the data's input wire and output wire. ``rotations[0]`` prepares the state on the
    input wire, and ``rotations[1]`` changes the basis of the output wire before it is measured. The
    syndrome wires in ``unread`` are measured with the data, into the last register of ``body``.
    """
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

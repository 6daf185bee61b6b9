"""Find the gates and the qubit pairs for which a user's Aer noise model has errors.

If the model has no error for a gate, Aer silently runs that gate without noise, and a code looks
too good. To avoid this, ``verify`` compiles its circuits to the model's noisy gates, and warns
about any gate that is still noiseless.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import InstructionProperties, Target

from ..core._errors import InputError
from ..core._linalg import Array
from ..devices._aer import for_aer
from ..devices._calibration import Pair, Qubits
from ..devices._wires import instructions
from ..devices.gates._one_qubit import TrainableRotations, is_z_rotation, rotations_among
from ..devices.gates._two_qubit import entanglers_among


class NoiseModelGates:
    """An index of which instructions have errors in an Aer ``NoiseModel``, and on which qubits."""

    def __init__(self, model: Any) -> None:
        from qiskit_aer.noise import NoiseModel

        if not isinstance(model, NoiseModel):
            raise InputError(
                f"noise_model must be an Aer NoiseModel, but is a {type(model).__name__}."
            )
        self.model = model
        self._basis: list[str] = list(model.basis_gates)
        self._gates = {
            n: g for n, g in get_standard_gate_name_mapping().items() if isinstance(g, Gate)
        }
        # Maps an instruction's name to the qubit tuples on which the instruction has an error. The
        # entry None means that the error applies on all qubits.
        self._places: dict[str, set[Qubits | None]] = {}
        self._readouts: dict[Qubits | None, Array] = {}
        for error in model.to_dict()["errors"]:
            places: list[Qubits | None] = [tuple(on) for on in error.get("gate_qubits", ())]
            places = places or [None]
            if error["type"] == "roerror":
                self._readouts |= dict.fromkeys(places, np.array(error["probabilities"]))
            for name in error["operations"]:
                self._places.setdefault(name, set()).update(places)

    def readouts(self, qubits: Sequence[int]) -> dict[int, Array]:
        """Return the model's readout probabilities, keyed by the qubit's position in ``qubits``.

        Each matrix is indexed by [true bit, read bit]. Qubits with no readout error are left out.
        """
        found = (self._readouts.get((qubit,), self._readouts.get(None)) for qubit in qubits)
        return {wire: matrix for wire, matrix in enumerate(found) if matrix is not None}

    def _on(self, names: Iterable[str], width: int) -> list[Gate]:
        """Return the standard gates among ``names`` that act on ``width`` qubits."""
        gates = (self._gates[name] for name in sorted(set(names)) if name in self._gates)
        return [gate for gate in gates if gate.num_qubits == width]

    @property
    def _entanglers(self) -> list[str]:
        kinds = entanglers_among(self._on(self._places, 2))
        return [entangler.name for kind in kinds for entangler in kind]

    @property
    def pairs(self) -> list[Pair] | None:
        """The qubit pairs that have a noisy two-qubit gate.

        None means that any pair may be used. That is the case if some two-qubit gate is noisy on
        all pairs, or if the model has no noisy two-qubit gate.
        """
        places = [on for name in self._entanglers for on in self._places[name]]
        return None if None in places or not places else [(on[0], on[1]) for on in places if on]

    def target(self, qubits: Sequence[int]) -> Target:
        """Return a ``Target`` on ``qubits`` whose native gates are the model's noisy gates.

        If the model's noisy one-qubit gates cannot build every rotation, noiseless gates are added.
        If the model has no noisy two-qubit gate, a noiseless ``cx`` is added. Otherwise, a pair
        gets only the two-qubit gates that are noisy on that pair, which may be none.
        """
        target, blank = Target(num_qubits=max(qubits) + 1), InstructionProperties(0.0, 0.0)
        for gate in self._one_qubit_gates(qubits):
            target.add_instruction(gate, {(qubit,): blank for qubit in qubits})
        every_pair = set(itertools.permutations(qubits, 2))
        for name in self._entanglers or ["cx"]:
            places = self._places.get(name, {None})
            pairs = every_pair if None in places else every_pair & places
            if pairs:
                target.add_instruction(self._gates[name], dict.fromkeys(sorted(pairs), blank))
        return target

    def _one_qubit_gates(self, qubits: Sequence[int]) -> list[Gate]:
        noisy, listed = self._on(self._places, 1), self._on([*self._basis, *self._places], 1)
        turns = [gate for gate in listed if is_z_rotation(gate) and gate.name not in self._places]
        for gates in ([*noisy, *turns], listed):
            names = [gate.name for gate in gates]
            if gates and isinstance(rotations_among(gates, names, qubits), TrainableRotations):
                return gates
        return listed if len(noisy) > 1 else [*listed, self._gates["u"]]

    def noiseless(
        self, circuits: Iterable[QuantumCircuit], qubits: Sequence[int]
    ) -> tuple[list[str], bool]:
        """Find the gates of ``circuits`` that would run with no error, apart from Z rotations.

        ``qubits[i]`` is the model's number for qubit ``i`` of the circuits.

        Returns:
            Two values. The first lists the noiseless gates, as texts such as ``"cx on 0-1 1-2"``.
            The second is True if at least one gate of the circuits has an error.
        """
        quiet: dict[str, set[Qubits]] = {}
        any_noisy = False
        for operation, wires in itertools.chain(*(instructions(for_aer(c)) for c in circuits)):
            if isinstance(operation, Gate):
                name, on = operation.label or operation.name, tuple(qubits[wire] for wire in wires)
                if self._places.get(name, set()) & {None, on}:
                    any_noisy = True
                elif name not in self._gates or not is_z_rotation(self._gates[name]):
                    quiet.setdefault(name, set()).add(on)
        named = [
            f"{name} on {' '.join('-'.join(map(str, on)) for on in sorted(places))}"
            for name, places in sorted(quiet.items())
        ]
        return named, any_noisy

    @property
    def carriers(self) -> list[str]:
        """The names of the instructions that have an error on at least one qubit."""
        return sorted(self._places)

"""The noise of the rough device (see `benchmarks.rough`), as Pauli transfer matrices."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

_PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_BASES = {2: _PAULIS, 4: np.array([np.kron(a, b) for a in _PAULIS for b in _PAULIS])}
_PULSE_ANGLES = {"x": np.pi, "sx": np.pi / 2}


@dataclass(frozen=True, kw_only=True)
class Effects:
    """What is simulated.

    Attributes:
        gate_errors: Whether depolarising noise makes up each gate's calibrated error.
        relaxation: Whether T1 and T2 act, in gates and in waits.
        zz: True for the snapshot's, False for none, or ζ in Hz, for all coupled pairs or by pair.
        detuning: Its size on each qubit, in Hz.
        pulse_error: The share by which X and √X turn too far or too little.
        readout: "symmetric", "directed" or None. "usual" is directed for a memory, and otherwise
            symmetric. Only ``measure`` has directed errors, and only in a backend's properties.
        feed_forward_latency: The seconds from the end of a measurement until an ``if_else`` that
            tests its bit can start.
        runs: How many sets of signs to draw at random from ``seed``. By default they are all the
            sets if those are few, or else an orthogonal array, which is exact to second order.
        seed: The seed of those draws.
        slice_angle: The most that ZZ turns in one slice, in radians. The error goes as its square.
    """

    gate_errors: bool = True
    relaxation: bool = True
    zz: bool | float | Mapping = True
    detuning: float = 8e3
    pulse_error: float = 0.01
    readout: str | None = "usual"
    feed_forward_latency: float = 0.6e-6
    runs: int | None = None
    seed: int = 0
    slice_angle: float = 0.03

    def __post_init__(self):
        if self.readout not in ("usual", "symmetric", "directed", None):
            raise ValueError(f"There is no readout model {self.readout!r}.")
        if not self.feed_forward_latency >= 0:
            raise ValueError(f"The latency must be 0 or more, not {self.feed_forward_latency!r}.")


ROUGH = Effects()
SMOOTH = Effects(zz=False, detuning=0, pulse_error=0, readout="symmetric", feed_forward_latency=0)
NOISELESS = replace(SMOOTH, gate_errors=False, relaxation=False, readout=None)


def transfer_matrix(unitary):
    """Return the transfer matrix of a unitary, in which the first qubit is the most significant."""
    basis = _BASES[len(unitary)]
    images = unitary @ basis @ unitary.conj().T
    flat = basis.reshape(len(basis), -1)
    return (flat.conj() @ images.reshape(flat.shape).T).real / len(unitary)


def kron(first, second):
    """Return the Kronecker product of two matrices, for each run."""
    product = first[..., :, None, :, None] * second[..., None, :, None, :]
    size = first.shape[-1] * second.shape[-1]
    return product.reshape(*product.shape[:-4], size, size)


def _signs(count, effects):
    """Return one row of ``count`` signs for each run."""
    if count and effects.runs:
        return np.random.default_rng(effects.seed).choice([-1, 1], (effects.runs, count))
    if count <= 4:
        return np.array(list(itertools.product([1, -1], repeat=count)))
    # Paley's Hadamard matrices have balanced, orthogonal columns in the fewest rows.
    prime = next(p for p in (7, 11, 19, 23, 31, 43, 47, 59, 67, 71, 79, 83) if p >= count)
    squares = {k * k % prime for k in range(1, prime)}
    row = [1 if k in squares else -1 for k in range(prime)]
    signs = np.array([[1] * prime] + [np.roll(row, k) for k in range(prime)])[:, :count]
    # The mirror image cancels the third order too, where the state is small enough to afford it.
    return np.vstack([signs, -signs]) if count <= 12 else signs


class Device:
    """The noise on the ``active`` qubits of a backend or a `Target`, in every run."""

    def __init__(self, backend, active, effects):
        self.target = getattr(backend, "target", backend)
        self.active = active
        self.effects = effects
        self._properties = backend.properties() if hasattr(backend, "properties") else None
        self._gates = {}
        self.zz = self._couplings()
        sizes = [effects.detuning, effects.pulse_error]
        signs = _signs(len(active) * np.count_nonzero(sizes), effects)
        self.runs = len(signs)
        columns = iter(signs.T)
        self.detunings, self.pulse_errors = (
            {q: size * next(columns) if size else np.zeros(1) for q in active} for size in sizes
        )

    def _couplings(self):
        given = self.effects.zz
        if given is False:
            return {}
        if isinstance(given, Mapping):
            pairs = {tuple(sorted(pair)): zeta for pair, zeta in given.items()}
            return {pair: z for pair, z in pairs.items() if z and set(pair) <= set(self.active)}
        coupled = {tuple(sorted(pair)) for pair in self.target.qargs or () if len(pair or ()) == 2}
        pairs = sorted(pair for pair in coupled if set(pair) <= set(self.active))
        if given is not True:
            return dict.fromkeys(pairs, given) if given else {}
        if self._properties is None:
            raise ValueError("This device lists no ZZ. Give it, or False, as Effects(zz=...).")
        units = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1}
        listed = {
            entry.name: entry.value * units[entry.unit]
            for entry in self._properties.general
            if entry.name.startswith("zz_")
        }
        sign = -1 if {"cx", "ecr"} & set(self.target.operation_names) else 1
        found = {(a, b): listed.get(f"zz_{a}{b}") or listed.get(f"zz_{b}{a}") for a, b in pairs}
        return {pair: sign * zeta for pair, zeta in found.items() if zeta}

    def relaxation(self, qubit, seconds):
        """Return the matrix of T1 and T2 over a time."""
        if not self.effects.relaxation or not seconds:
            return np.eye(4)
        figures = self.target.qubit_properties[qubit]
        if not figures.t1 or not figures.t2:
            raise ValueError(f"Qubit {qubit} has no T1 or no T2.")
        survival = np.exp(-seconds / figures.t1)
        coherence = np.exp(-seconds / min(figures.t2, 2 * figures.t1))
        matrix = np.diag([1, survival, coherence, coherence])
        matrix[1, 0] = 1 - survival
        return matrix

    def precession(self, qubit, seconds):
        """Return the matrix of the detuning over a time, for each run."""
        return _rotation(2 * np.pi * self.detunings[qubit] * seconds, 2, 3)

    def gate(self, operation, qubits):
        """Return the matrix of a gate with its noise."""
        key = (operation.name, qubits, tuple(operation.params))
        if key not in self._gates:
            self._gates[key] = self._gate_noise(operation.name, qubits) @ self._action(
                operation, qubits
            )
        return self._gates[key]

    def _action(self, operation, qubits):
        if operation.name in _PULSE_ANGLES:
            angle = _PULSE_ANGLES[operation.name] * (1 + self.pulse_errors[qubits[0]])
            return _rotation(angle, 3, 1)
        unitary = operation.to_matrix()
        if len(qubits) == 2:
            unitary = unitary.reshape(2, 2, 2, 2).transpose(1, 0, 3, 2).reshape(4, 4)
        return transfer_matrix(unitary)

    def _gate_noise(self, name, qubits):
        figures = calibrated(self.target, name, qubits)
        seconds = getattr(figures, "duration", None)
        relaxation = reduce(kron, [self.relaxation(q, seconds) for q in qubits])
        dim = 2 ** len(qubits)
        fidelity = (np.trace(relaxation) / dim + 1) / (dim + 1)
        error = min(getattr(figures, "error", None) or 0, dim / (dim + 1))
        if not self.effects.gate_errors or error <= 1 - fidelity:
            return relaxation
        strength = min(dim * (error - 1 + fidelity) / (dim * fidelity - 1), dim**2 / (dim**2 - 1))
        return relaxation @ np.diag([1] + [1 - strength] * (dim**2 - 1))

    def readings(self, name, qubit):
        """Return the matrices of reading 0 and of reading 1."""
        error = getattr(calibrated(self.target, name, (qubit,)), "error", None) or 0
        up = down = error if self.effects.readout else 0
        if self.effects.readout == "directed" and name == "measure" and self._properties:
            listed = self._properties.qubit_property(qubit)
            up = listed.get("prob_meas1_prep0", (error,))[0]
            down = listed.get("prob_meas0_prep1", (error,))[0]
        zero, one = (np.outer([1, z, 0, 0], [1, z, 0, 0]) / 2 for z in (1, -1))
        return [(1 - up) * zero + down * one, up * zero + (1 - down) * one]


def calibrated(target, name, qubits):
    """Return an instruction's properties in the target, which may be None."""
    if not target.instruction_supported(name, qubits):
        raise ValueError(f"The device has no {name} on qubits {qubits}.")
    return target[name].get(qubits)


def _rotation(angles, source, destination):
    matrix = np.tile(np.eye(4), (len(angles), 1, 1))
    matrix[:, source, source] = matrix[:, destination, destination] = np.cos(angles)
    matrix[:, destination, source] = np.sin(angles)
    matrix[:, source, destination] = -np.sin(angles)
    return matrix

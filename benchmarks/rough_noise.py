"""The noise of the rough device (see `benchmarks.rough`), as Pauli transfer matrices."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

_PAULIS = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_BASES = {2: _PAULIS, 4: np.array([np.kron(a, b) for a in _PAULIS for b in _PAULIS])}
_PULSE_ANGLES = {"x": np.pi, "sx": np.pi / 2}
USUAL_PREPARATION_ERROR = 1e-3


@dataclass(frozen=True, kw_only=True)
class Effects:
    """What is simulated.

    Attributes:
        gate_errors: Whether depolarising noise makes up each gate's calibrated error.
        relaxation: Whether T1 and T2 act, in gates and in waits.
        zz: True for the snapshot's, False for none, or ζ in Hz, for all coupled pairs or by pair.
            With True, a coupled pair that lists zero or nothing gets 4 kHz, or 60 kHz on a device
            with ``cx`` or ``ecr``. It gets none unless the device's median T2 is under 0.02 s.
        detuning: Its size on each qubit, in Hz.
        pulse_error: The share by which X and √X turn too far or too little.
        readout: "directed", "symmetric" or None. Only ``measure`` has directed errors, and only in
            a backend's properties. They are scaled so that their mean is the target's error. None
            takes the listed errors as zero, and so also removes the effects that follow from them.
        preparation_error: The chance that a qubit starts in |1⟩. None takes the qubit's listed
            ``init_error``, or else the least of 1e-3 and half of each of its two readout errors.
        readout_decay: Whether a qubit in |1⟩ may decay just before it is read, as it would in half
            the measurement's duration, but no more often than its listed error allows.
        reset_errors: Whether a reset may leave |1⟩. The chance is the reset's listed error, or else
            the chance that ``measure`` misreads the state that the qubit was in.
        feed_forward_latency: The seconds from the end of a measurement until an ``if_else`` that
            tests its bit can start.
        runs: How many sets of signs to draw at random from ``seed``. By default they are all the
            sets if those are few, or else an orthogonal array, which is exact to second order.
            "pair" is the quickest: one set drawn from ``seed``, and its opposite. A qubit then has
            the same signs in every circuit.
        seed: The seed of those draws.
        slice_angle: The most that ZZ turns in one slice, in radians. The error goes as its square.
    """

    gate_errors: bool = True
    relaxation: bool = True
    zz: bool | float | Mapping = True
    detuning: float = 8e3
    pulse_error: float = 0.01
    readout: str | None = "directed"
    preparation_error: float | None = None
    readout_decay: bool = True
    reset_errors: bool = True
    feed_forward_latency: float = 0.6e-6
    runs: int | str | None = None
    seed: int = 0
    slice_angle: float = 0.03

    def __post_init__(self):
        if self.readout not in ("symmetric", "directed", None):
            raise ValueError(f"There is no readout model {self.readout!r}.")
        if self.preparation_error is not None and not 0 <= self.preparation_error < 0.5:
            raise ValueError(
                f"preparation_error must be in [0, 0.5), not {self.preparation_error!r}."
            )
        if isinstance(self.runs, str) and self.runs != "pair":
            raise ValueError(f'runs must be a number, "pair" or None, not {self.runs!r}.')
        if not self.feed_forward_latency >= 0:
            raise ValueError(f"The latency must be 0 or more, not {self.feed_forward_latency!r}.")


ROUGH = Effects()
SMOOTH = Effects(
    zz=False,
    detuning=0,
    pulse_error=0,
    readout="symmetric",
    preparation_error=0,
    readout_decay=False,
    reset_errors=False,
    feed_forward_latency=0,
)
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


def _signs(active, effects):
    """Return a row for each run, with the active qubits' signs for each effect that is on."""
    kinds = np.flatnonzero([effects.detuning, effects.pulse_error])
    count = len(active) * len(kinds)
    if count and effects.runs == "pair":
        drawn = np.random.default_rng(effects.seed).choice([-1, 1], (max(active) + 1, 2))
        return np.outer([1, -1], drawn[active].T[kinds])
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
        signs = _signs(active, effects)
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
        units = {"GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1}
        listed = {
            entry.name: entry.value * units[entry.unit]
            for entry in getattr(self._properties, "general", None) or ()
            if entry.name.startswith("zz_")
        }
        cross_resonance = {"cx", "ecr"} & set(self.target.operation_names)
        sign, assumed = (-1, 60e3) if cross_resonance else (1, 4e3)
        # Coherence this long means ions or atoms, which have no standing ZZ.
        t2s = [q.t2 for q in self.target.qubit_properties or () if getattr(q, "t2", None)]
        if not t2s or np.median(t2s) >= 0.02:
            assumed = 0
        found = {(a, b): listed.get(f"zz_{a}{b}") or listed.get(f"zz_{b}{a}") for a, b in pairs}
        return {pair: sign * z if z else assumed for pair, z in found.items() if z or assumed}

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

    def _listed(self, qubit, name):
        """Return a figure of a qubit in the backend's properties, or None."""
        if self._properties is None:
            return None
        return self._properties.qubit_property(qubit).get(name, (None,))[0]

    def _listed_errors(self, name, qubit):
        """Return the chances of reading 1 after preparing 0, and 0 after preparing 1."""
        if not self.effects.readout or not self.target.instruction_supported(name, (qubit,)):
            return 0, 0
        error = getattr(calibrated(self.target, name, (qubit,)), "error", None)
        if self.effects.readout == "directed" and name == "measure":
            up = self._listed(qubit, "prob_meas1_prep0")
            down = self._listed(qubit, "prob_meas0_prep1")
            if up is not None and down is not None and up + down > 0:
                scale = 1 if error is None else 2 * error / (up + down)
                return min(up * scale, 1), min(down * scale, 1)
        return error or 0, error or 0

    def preparation_error(self, qubit):
        """Return the chance that a qubit starts in |1⟩."""
        if self.effects.preparation_error is not None:
            return self.effects.preparation_error
        listed = self._listed(qubit, "init_error") if self.effects.readout else None
        if listed is not None:
            return listed
        up, down = self._listed_errors("measure", qubit)
        return min(USUAL_PREPARATION_ERROR, up / 2, down / 2)

    def preparation(self, qubit):
        """Return the matrix that gives a qubit its first state."""
        wrong = self.preparation_error(qubit)
        return _classical([[1 - wrong, 1 - wrong], [wrong, wrong]])

    def reset(self, name, qubit):
        """Return the matrix of a reset."""
        up = down = 0
        if self.effects.reset_errors:
            own = getattr(calibrated(self.target, name, (qubit,)), "error", None)
            up, down = self._listed_errors("measure", qubit) if own is None else (own, own)
        return _classical([[1 - up, 1 - down], [up, down]])

    def readings(self, name, qubit):
        """Return the matrices of reading 0 and of reading 1.

        The listed errors include wrong starts and decays, so both are taken out of the misreadings.
        """
        up, down = self._listed_errors(name, qubit)
        wrong = self.preparation_error(qubit)
        from_start = wrong * (1 - up - down) / (1 - 2 * wrong) if wrong < 0.5 else 0
        if self.effects.readout:
            up, down = (min(max(error - from_start, 0), 1) for error in (up, down))
        decay = min(self._decay_in_readout(name, qubit), down)
        missed = max((down - decay * (1 - up)) / (1 - decay), 0) if decay < 1 else 0
        return [
            _classical([[if_zero, decay * if_zero], [0, (1 - decay) * if_one]])
            for if_zero, if_one in [(1 - up, missed), (up, 1 - missed)]
        ]

    def _decay_in_readout(self, name, qubit):
        if not self.effects.readout_decay or not self.target.qubit_properties:
            return 0
        t1 = getattr(self.target.qubit_properties[qubit], "t1", None)
        seconds = calibrated(self.target, name, (qubit,)).duration
        return -np.expm1(-seconds / (2 * t1)) if t1 else 0


def _classical(chances):
    """Return the matrix that takes |j⟩ to |i⟩ with ``chances[i][j]``, and keeps no coherence."""
    states = np.array([[1, 1, 0, 0], [1, -1, 0, 0]])
    return states.T @ np.array(chances) @ states / 2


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

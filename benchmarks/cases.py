"""The noise and the codes of the benchmark."""

from __future__ import annotations

import numpy as np
from qiskit.quantum_info import Kraus, SuperOp
from scipy.linalg import expm, logm

import qiskit_robust_qec as rq
from qiskit_robust_qec.core._linalg import Array, gaussian, hermitian_part, polar


def thermal(qubits: int, seed: int = 0, duration: float = 5e-6) -> rq.ErrorSystem:
    """Idling with T1 from 100 to 300 µs and T2 from 0.3 to 1.5 times that, for each qubit."""
    rng = np.random.default_rng(seed)
    t1 = rng.uniform(100e-6, 300e-6, qubits)
    return rq.noise.from_relaxation(t1, t1 * rng.uniform(0.3, 1.5, qubits), duration=duration)


def rotated(qubits: int, angle: float = 0.1, seed: int = 0) -> rq.ErrorSystem:
    """Thermal noise, during which each qubit turns by ``angle`` about a random axis of its own."""
    rng, channels = np.random.default_rng(2 + seed), []
    for operators in thermal(qubits, seed).factors:
        axis = rng.standard_normal(3)
        x, y, z = angle / 2 * axis / np.linalg.norm(axis)
        drive = np.array([[z, x - 1j * y], [x + 1j * y, -z]])
        turning = -1j * (np.kron(np.eye(2), drive) - np.kron(drive.T, np.eye(2)))
        channels.append(SuperOp(expm(logm(SuperOp(Kraus(list(operators))).data) + turning)))
    return rq.noise.from_product(channels)


def with_zz(qubits: int) -> rq.ErrorSystem:
    """Up to six neighbours on FakeBoston that idle for 4 µs, with the snapshot's ZZ."""
    from qiskit_ibm_runtime.fake_provider import FakeBoston

    chosen = [22, 23, 16, 21, 24, 3][:qubits]
    return rq.noise.from_backend(FakeBoston(), chosen, duration=4e-6, zz=True)


def skewed(qubits: int) -> rq.ErrorSystem:
    """Like a measured channel: thermal noise, a faint random channel and a small rotation."""
    rng = np.random.default_rng(1)
    factors = []
    for operators in thermal(qubits).factors:
        rotation = expm(0.1j * hermitian_part(gaussian(rng, (2, 2))))
        stray = polar(gaussian(rng, (4, 2))).reshape(2, 2, 2)
        factors.append(rotation @ np.concatenate([0.99**0.5 * operators, 0.1 * stray]))
    return rq.noise.from_product(factors)


def random_code(qubits: int) -> Array:
    """A complex isometry with no structure."""
    return polar(gaussian(np.random.default_rng(qubits), (2**qubits, 2)))


def eight_qubit() -> rq.codes.Code:
    """Gottesman's [[8,3,3]] code with two of its logical qubits fixed."""
    generators = ["XXXXXXXX", "ZZZZZZZZ", "IXIXYZYZ", "IXZYIXZY", "IYXZXZIY"]
    return rq.codes.from_stabilizers([*generators, "IZIZIZIZ", "IIZZIIZZ"], name="[[8,1,3]] code")


def recovery_cases(qubits: int) -> dict[str, tuple[rq.ErrorSystem, Array]]:
    """Easy and hard problems of one size."""
    noises = {
        "damping": rq.noise.amplitude_damping(0.05, qubits),
        "thermal": thermal(qubits),
        "skewed": skewed(qubits),
    }
    codes = {"random code": random_code(qubits)}
    known = {5: rq.codes.five_qubit, 7: rq.codes.steane, 8: eight_qubit}
    if qubits in known:
        codes[known[qubits]().name] = np.asarray(known[qubits]())
    return {f"{code}, {noise}": (noises[noise], codes[code]) for code in codes for noise in noises}

"""Slow, obvious implementations that share no code with the package."""

import numpy as np
from qiskit.quantum_info import Kraus, Operator, SuperOp, process_fidelity


def random_isometry(rows, columns, seed):
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns)))[0]


def random_kraus(dimension, count, seed, strength=1.0):
    """A complex channel with no symmetry, which is the identity with weight 1 - strength."""
    operators = random_isometry(dimension * count, dimension, seed).reshape(count, dimension, -1)
    if strength == 1:
        return list(operators)
    return [np.sqrt(1 - strength) * np.eye(dimension), *(np.sqrt(strength) * operators)]


def qiskit_fidelity(design, channel):
    """The design's fidelity by Qiskit's own channel algebra."""
    encoding = design.encoding.data
    noisy = Kraus([operator @ encoding for operator in Kraus(channel).data])
    recovery = Kraus(list(design.recovery.data))
    whole = SuperOp(SuperOp(recovery).data @ SuperOp(noisy).data)
    return process_fidelity(whole, Operator(design.target.data))


def sdp_fidelity(channels, encoding):
    """The best least fidelity over lists of Kraus operators, by a plain cvxpy program."""
    import cvxpy as cp

    n, d = encoding.shape
    choi, least = cp.Variable((n * d, n * d), hermitian=True), cp.Variable()
    constraints = [choi >> 0, cp.partial_trace(choi, (n, d), axis=1) == np.eye(n)]
    for operators in channels:
        vectors = [(operator @ encoding).ravel() for operator in operators]
        matrix = sum(np.outer(v, v.conj()) for v in vectors) / d**2
        constraints.append(cp.real(cp.trace(matrix @ choi)) >= least)
    cp.Problem(cp.Maximize(least), constraints).solve(solver="SCS", eps=1e-9, max_iters=200_000)
    return float(least.value)


def kept_figures(design, operators):
    """The fidelity of the kept shots and their share, from every product of operators."""
    encoding, undo = design.encoding.data, design.target.data.conj().T
    products = [undo @ r @ e @ encoding for r in design.recovery.data for e in operators]
    kept = sum(np.vdot(product, product).real for product in products) / len(undo)
    return sum(abs(product.trace()) ** 2 for product in products) / len(undo) ** 2 / kept, kept


def sdp_rejecting(channels, encoding, least, fidelity=None):
    """The best fidelity at this acceptance or, with ``fidelity``, the best least margin over it."""
    import cvxpy as cp

    n, d = len(channels[0][0]), encoding.shape[1]
    choi, value = cp.Variable((n * d, n * d), hermitian=True), cp.Variable()
    effect = cp.partial_trace(choi, (n, d), axis=1)
    constraints = [choi >> 0, np.eye(n) - effect >> 0]
    for operators in channels:
        images = [operator @ encoding for operator in operators]
        matrix = sum(np.outer(image.ravel(), image.conj().ravel()) for image in images) / d**2
        state = sum(image @ image.conj().T for image in images) / d
        right, kept = cp.real(cp.trace(matrix @ choi)), cp.real(cp.trace(state @ effect))
        if fidelity is None:
            constraints += [kept == least, right / least >= value]
        else:
            constraints += [kept >= least, right - fidelity * kept >= value]
    cp.Problem(cp.Maximize(value), constraints).solve(solver="SCS", eps=1e-9, max_iters=200_000)
    return float(value.value)


GATE_SETS = {
    "iqm": {"basis": "r", "gate": "cz"},
    "rigetti": {"basis": "rx", "gate": "cz"},
    "ions rxx": {"basis": "r rz", "gate": "rxx", "all_pairs": True},
    "ions rzz": {"basis": "r", "gate": "rzz", "all_pairs": True},
    "iswap": {"basis": "rx", "gate": "iswap"},
}


def line_target(
    times,
    error=1e-3,
    gate="cz",
    pulse=(0.0, 0.0),
    length=0.0,
    dead=(),
    basis="sx",
    all_pairs=False,
    readout=(0, 0),
    dynamic=False,
):
    """Qubits in a line with these (T1, T2). ``pulse`` and ``readout`` are (duration, error)."""
    from qiskit.circuit import IfElseOp
    from qiskit.circuit.library import get_standard_gate_name_mapping
    from qiskit.providers import QubitProperties
    from qiskit.transpiler import InstructionProperties, Target

    gates, count = get_standard_gate_name_mapping(), len(times)
    target = Target(num_qubits=count, qubit_properties=[QubitProperties(*pair) for pair in times])
    names = {"sx": "rz sx x", "rx": "rz rx"}.get(basis, basis).split()
    singles = {name: (0, 0) if name in ("rz", "u1") else pulse for name in names}
    for name, entry in {**singles, "measure": readout}.items():
        target.add_instruction(
            gates[name], {(q,): entry and InstructionProperties(*entry) for q in range(count)}
        )
    target.add_instruction(gates["delay"], {(q,): None for q in range(count)})
    if dynamic:
        resets = {(q,): InstructionProperties(readout[0]) for q in range(count)}
        target.add_instruction(gates["reset"], resets)
        target.add_instruction(IfElseOp, name="if_else")
    pairs = {
        (high, low): InstructionProperties(length, 1 if low in dead else error)
        for high in range(count)
        for low in range(high)
        if all_pairs or high == low + 1
    }
    target.add_instruction(gates[gate], pairs)
    return target


def bare_fidelity(t1, t2, duration):
    return (1 + np.exp(-duration / t1) + 2 * np.exp(-duration / t2)) / 4


def snapshot(name):
    """One of IBM's bundled devices. The test is skipped on a runtime from before that device."""
    import pytest

    fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    if not hasattr(fakes, name):
        pytest.skip(f"this qiskit-ibm-runtime has no {name}")
    return getattr(fakes, name)()

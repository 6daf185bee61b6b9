"""IBM's files list rx and rzz, which its backends accept only on request."""

import copy
import json
import zipfile

import numpy as np
import pytest
from made_up import NEWEST
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import RXGate
from reference import snapshot

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._workers import InProcess

utils = pytest.importorskip("qiskit_ibm_runtime.utils.utils")
pytestmark = [
    pytest.mark.filterwarnings("ignore::qiskit_robust_qec.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning"),
]


def fractional(device):
    return {"rx", "rzz"} & set(device.target.operation_names)


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "today.csv").write_text(NEWEST, encoding="utf-8")
    return path


@pytest.fixture(scope="module", params=["with a fallback", "alone"])
def boston(request, tmp_path_factory):
    backend, path = snapshot("FakeBoston"), tmp_path_factory.mktemp("boston") / "boston.json"
    path.write_text(json.dumps(backend.properties().to_dict(), default=str))
    device = rq.load_device(path, fallback=None if request.param == "alone" else backend)
    return device, lambda circuit: utils.is_isa_circuit(circuit, backend.target)


def test_the_real_backend_accepts_protected_and_transpiled_circuits(boston):
    (device, objection), circuit = boston, QuantumCircuit(2)
    circuit.rx(0.3, 0)
    circuit.rzz(0.4, 0, 1)
    circuit.delay(10, unit="us")
    circuit.h([0, 1])
    circuit.measure_all()
    assert not objection(rq.protect_circuit(circuit, device, seed=0))
    assert not objection(transpile(circuit, device, seed_transpiler=0))


def test_the_real_backend_accepts_the_circuits_of_every_experiment(boston):
    device, objection = boston

    class Checker:
        def run(self, pubs, *, shots):
            assert not any(map(objection, pubs))
            raise KeyboardInterrupt

    options = {"min_acceptance": 0.7, "qubits": [0, 1], "seed": 0, "executor": InProcess()}
    trained = rq.protect(device, duration=1e-5, **options)
    noise = rq.noise.from_backend(device, [0, 1], duration=1e-5)
    design = rq.optimize_recovery(noise, np.eye(4)[:, [0, 3]])
    for experiment in (
        lambda: rq.memory_experiment(trained, Checker(), device),
        lambda: rq.memory_experiment(design, Checker(), device, [0, 1, 2], duration=1e-5),
        lambda: rq.design_by_tomography(device, [0, 1], duration=1e-5, sampler=Checker()),
        lambda: rq.recalibrate(device, qubits=[0, 1], sampler=Checker()),
    ):
        with pytest.raises(KeyboardInterrupt):
            experiment()


def test_a_csv_offers_them_only_on_request(table):
    plain = rq.load_device(table)
    assert not fractional(plain)
    assert not fractional(rq.load_device(table, fallback=plain))
    asked = rq.load_device(table, use_fractional_gates=True)
    assert fractional(asked) == fractional(rq.load_device(table, fallback=asked)) == {"rx", "rzz"}
    only_rx = copy.deepcopy(plain.target)
    only_rx.add_instruction(RXGate(Parameter("a")), {(0,): None})
    assert fractional(rq.load_device(table, fallback=only_rx)) == {"rx"}


def test_a_recalibration_keeps_them_only_if_they_were_asked_for(table, tmp_path):
    asked, path = rq.load_device(table, use_fractional_gates=True), tmp_path / "device.rqec"
    rq.recalibrate(asked, qubits=[0], shots=200, seed=0).save(path)
    assert fractional(rq.load_device(path)) == {"rx", "rzz"}
    assert not fractional(rq.load_device(path, fallback=rq.load_device(table)))
    with zipfile.ZipFile(path) as archive:
        header = json.loads(archive.read("header.json"))
    del header["is_ibm"]  # Files with no such key hold all the gates of their CSV.
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
    assert not fractional(rq.load_device(path))

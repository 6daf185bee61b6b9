"""Decoding the checks, with the result's metadata and without."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qasm3
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit_aer.primitives import SamplerV2
from waiting import device, placed, record

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._circuit_files import qasm_text, qpy_bytes

TARGET = device(5, readout=(1.1e-6, 0.02), dt=4e-9)


@pytest.fixture(scope="module")
def protected():
    circuit = QuantumCircuit(2)
    circuit.ry(1.1, 0)
    circuit.ry(2.0, 1)
    circuit.cx(0, 1)
    circuit.measure_all()
    return rq.protect_circuit(placed(circuit, TARGET, [1, 2]), TARGET, checks=True)


@pytest.fixture(scope="module")
def registers(protected):
    """Shots with no noise, of which every third has its last data bit flipped."""
    data = SamplerV2(seed=0).run([protected], shots=30).result()[0].data
    bits = {name: array.to_bool_array("little") for name, array in data.items()}
    bits["meas"][::3, 1] ^= True
    return bits


EXPECTED = np.arange(30) % 3 != 0


def result_of(registers, metadata=None):
    arrays = {name: BitArray.from_bool_array(bits, "little") for name, bits in registers.items()}
    shape = next(iter(arrays.values())).shape
    metadata = {} if metadata is None else {"circuit_metadata": metadata}
    return SamplerPubResult(DataBin(**arrays, shape=shape), metadata)


def test_a_flipped_bit_fails_its_check(protected, registers):
    result = result_of(registers, protected.metadata)
    assert rq.kept_shots(result).tolist() == EXPECTED.tolist()
    kept = rq.postselect(result)
    assert list(kept.data) == ["meas"] and kept.metadata["acceptance"] == 2 / 3
    assert (kept.data.meas.to_bool_array("little") == registers["meas"][EXPECTED]).all()
    assert rq.postselect(kept).data.meas == kept.data.meas


def test_the_shots_are_on_the_last_axis(protected, registers):
    swept = {name: np.broadcast_to(bits, (2, 4, *bits.shape)) for name, bits in registers.items()}
    mask = rq.kept_shots(result_of(swept, protected.metadata))
    assert mask.shape == (2, 4, 30) and (mask == EXPECTED).all()


@pytest.mark.parametrize("source", ["circuit", "qasm", "qasm with CR", "qpy"])
def test_the_circuit_or_its_file_serves_a_result_with_no_metadata(
    protected, registers, source, tmp_path
):
    path = tmp_path / f"protected.{source}"
    path.write_bytes(qpy_bytes(protected) if source == "qpy" else qasm_text(protected).encode())
    if source.endswith("CR"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r"))
    given = protected if source == "circuit" else path
    assert rq.kept_shots(result_of(registers), given).tolist() == EXPECTED.tolist()
    assert rq.postselect(result_of(registers, {}), given).data.meas.num_shots == 20


def test_twirled_measurements_of_the_executor_are_undone(protected, registers):
    rng = np.random.default_rng(0)
    flips = {name: rng.random((5, 1, bits.shape[-1])) < 0.5 for name, bits in registers.items()}
    item = {name: bits ^ flips[name] for name, bits in registers.items()}
    item |= {f"measurement_flips.{name}": bits for name, bits in flips.items()}
    assert (rq.kept_shots(item, protected) == np.tile(EXPECTED, (5, 1))).all()


def test_checks_are_never_guessed(protected, registers, tmp_path):
    for metadata in (None, {}):
        with pytest.raises(rq.InputError, match="no rule to decode it"):
            rq.postselect(result_of(registers, metadata))
    with pytest.raises(rq.InputError, match="no record of a protection"):
        rq.kept_shots(result_of(registers), qasm3.loads(qasm3.dumps(protected)))
    with pytest.raises(rq.InputError, match="no register 'checks'"):
        rq.kept_shots(result_of({"meas": registers["meas"]}), protected)
    with pytest.raises(rq.InputError, match="other flags or checks"):
        rq.kept_shots(result_of(registers | {"checks": np.zeros((30, 7), bool)}), protected)
    (tmp_path / "cut.qasm").write_text(qasm_text(protected)[:200])
    with pytest.raises(rq.InputError, match="is damaged"):
        rq.kept_shots(result_of(registers), tmp_path / "cut.qasm")


def test_a_users_own_register_named_checks_is_left_alone():
    circuit = QuantumCircuit(5)
    circuit.add_register(ClassicalRegister(1, "checks"))
    circuit.x(0)
    circuit.measure(0, 0)
    protected = rq.protect_circuit(circuit, TARGET)
    kept = rq.postselect(SamplerV2().run([protected], shots=5).result()[0])
    assert not record(protected)["checks"] and kept.data.checks.get_counts() == {"1": 5}


def test_a_users_own_register_named_flags_gets_a_warning():
    bits = {"c": np.ones((3, 1), bool), "flags": np.eye(3, 1, dtype=bool)}
    with pytest.warns(rq.NoiseWarning, match="was not protected"):
        assert rq.postselect(result_of(bits, {})).data.c.num_shots == 2


@pytest.mark.slow
def test_a_real_result_of_the_executor_with_twirled_measurements():
    runtime, samplomatic = map(pytest.importorskip, ("qiskit_ibm_runtime", "samplomatic"))
    if not hasattr(runtime, "Executor"):
        pytest.skip("needs a runtime with the Executor")
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2
    from samplomatic.transpiler import generate_boxing_pass_manager

    backend, circuit = FakeManilaV2(), QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.measure_all()
    protected = rq.protect_circuit(circuit, backend, checks=True)
    boxed = generate_boxing_pass_manager(enable_gates=False, enable_measures=True).run(protected)
    template, samplex = samplomatic.build(boxed)
    program = runtime.QuantumProgram(shots=200)
    program.append_samplex_item(template, samplex=samplex, shape=(16,))
    item = runtime.Executor(backend).run(program).result()[0]
    mask = rq.kept_shots(item, protected)
    assert mask.shape == (16, 200)
    assert mask.mean() == pytest.approx(record(protected)["acceptance"], abs=0.08)
    bits = item["meas"] ^ item["measurement_flips.meas"]
    is_wrong = bits[..., 0] != bits[..., 1]
    assert is_wrong[mask].mean() < is_wrong.mean() / 2

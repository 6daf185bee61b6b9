"""Good results beside the one that was asked for are kept, and named."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.transpiler import InstructionProperties
from reference import line_target, snapshot

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._workers import InProcess

pytestmark = pytest.mark.filterwarnings("ignore::qiskit_robust_qec.NoiseWarning")
FIGURES = {"pulse": (32e-9, 2e-4), "length": 68e-9, "readout": (2e-6, 5e-3), "dynamic": True}
SMALL = {"duration": 2e-5, "max_qubits": 2, "zz": 5e3, "seed": 0, "executor": InProcess()}


def dephasing_pair(t2=1e-4):
    return line_target([(2e-3, t2), (2e-3, 1.1 * t2)], 1e-3, **FIGURES)


@given(least=st.floats(0.01, 1))
def test_at_gives_the_best_point_that_keeps_enough(protected, least):
    found = protected.at(least)
    assert found.acceptance >= least
    enough = [point for point in protected.frontier if point.min_acceptance >= least]
    assert found.fidelity == max(point.fidelity for point in enough)


def test_each_point_is_saved_with_circuits_that_aer_confirms(chip, protected, tmp_path):
    protected.save(tmp_path / "circuits.rqec")
    loaded = rq.load(tmp_path / "circuits.rqec")
    assert loaded.frontier == protected.frontier
    assert loaded.at(0.8) is loaded
    assert len({point.qubits for point in loaded.frontier}) > 1
    for point in loaded.tradeoff:
        circuits = loaded.at(point.min_acceptance)
        check = rq.verify(circuits, backend=chip)
        assert circuits.circuit() == protected.at(point.min_acceptance).circuit()
        assert check.infidelity == pytest.approx(1 - point.fidelity, rel=0.01)
        assert check.acceptance == pytest.approx(point.acceptance, abs=1e-3)


def test_circuits_without_a_frontier_say_so(chip, protected):
    first_version = rq.load(Path(__file__).parents[1] / "fixtures" / "circuits_v1.rqec")
    for circuits in (first_version, protected.evaluate(chip)):
        with pytest.raises(rq.InputError, match="have no frontier"):
            circuits.at(0.9)


def test_a_much_better_point_nearby_is_named():
    """Two qubits detect either's phase flip in about 17% of the shots."""
    with pytest.warns(rq.NoiseWarning, match=r"Those circuits are in this result, as at\(0\.8"):
        result = rq.protect(dephasing_pair(), min_acceptance=0.85, **SMALL)
    assert result.at(0.8).gain > 3 * result.gain


@pytest.mark.slow
def test_one_bad_day_that_costs_the_gain_is_named():
    days = [dephasing_pair(t2) for t2 in (1e-4, 1e-4, 5e-5, 1e-4, 1e-4)]
    with pytest.warns(rq.NoiseWarning, match="acceptance_on_average=True"):
        strict = rq.protect(days, min_acceptance=0.78, **SMALL)
    relaxed = rq.protect(days, min_acceptance=0.78, acceptance_on_average=True, **SMALL)
    assert relaxed.gain > 2 * strict.gain
    assert relaxed.at(0.78) is relaxed


def test_detection_pays_no_wait_for_feed_forward():
    plain = rq.protect(dephasing_pair(), min_acceptance=0.8, **SMALL)
    fed = rq.protect(dephasing_pair(), min_acceptance=0.8, feed_forward=True, **SMALL)
    assert fed.infidelity == pytest.approx(plain.infidelity, rel=0.02)
    assert not fed.feed_forward
    assert "only keeps or rejects" in str(plain)


@pytest.fixture
def target():
    """Four qubits, of which qubit 0 lives a little longer and is barely readable."""
    times = np.array([(2e-3, 1e-4)] * 4) * [[1.01], [1.01], [1], [1]]
    target = line_target(times.tolist(), 1e-3, **FIGURES)
    target.update_instruction_properties("measure", (0,), InstructionProperties(2e-6, 0.17))
    return target


def test_the_data_leaves_on_a_readable_qubit(target):
    assert 0 not in rq.protect(target, min_acceptance=0.8, **SMALL).qubits


def test_data_that_must_leave_on_a_poor_readout_draws_a_note(target):
    forced = rq.protect(target, min_acceptance=0.8, qubits=[0, 1], **SMALL)
    assert forced.qubits[forced.output_qubit] == 0
    assert any("qubit 0, whose readout error is 17.0%" in note for note in forced.notes)


@pytest.mark.slow
def test_the_command_speaks_of_flags_and_its_next_step_can_be_copied(command):
    snapshot("FakeBoston")
    folder = "a_long_name_" * 8
    where = "--backend fake_boston --qubits 3,4,16,22,23"
    output = command(f"protect {where} --idle 20us --min-acceptance 80% --seed 0 --out {folder}")
    assert output.endswith(f"\nNext: robust-qec memory {folder} --backend fake_boston\n")
    assert any("as at(" in note for note in rq.load(folder).notes)
    report = Path(folder, "report.html").read_text(encoding="utf-8")
    assert "--at 0." in report and "as at(" not in report


def test_the_commands_reach_the_other_points(command):
    command("protect --backend fake_manila --qubits 3,4 --idle 20us --min-acceptance 60% --out out")
    other = rq.load("out").at(1)
    figures = command("evaluate out --backend fake_manila --at 100% --json")
    assert figures["fidelity"] == pytest.approx(other.fidelity)
    assert figures["acceptance"] == 1 > rq.load("out").acceptance

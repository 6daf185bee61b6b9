"""Stim's Pauli strings, whose first letter acts on qubit 0."""

import numpy as np
import pytest

import qiskit_robust_qec as rq


class PauliString(list):
    """What the package uses of Stim's class."""

    def __init__(self, text):
        super().__init__("_XYZ".index(letter) for letter in text.lstrip("-i"))
        self.sign = {"-": -1, "i": 1j}.get(text[0], 1)


@pytest.fixture(params=["stand-in", "stim"])
def string(request):
    return pytest.importorskip("stim").PauliString if request.param == "stim" else PauliString


def test_each_qubit_keeps_its_number(string):
    strings = [string("-XY"), string("_YZ")]
    code = rq.codes.from_stabilizers(strings, logical_x=[string("ZZX")])
    assert code.stabilizers == ("-IYX", "ZYI")
    noise = rq.noise.from_relaxation([9e-5, 7e-5, 3e-5], [8e-5, 6e-5, 2e-5], duration=5e-6)
    fidelities = [rq.optimize_recovery(noise, given).fidelity for given in (strings, code)]
    assert fidelities[0] == pytest.approx(fidelities[1])


def test_a_factor_of_i_and_a_lone_string_are_refused(string):
    with pytest.raises(rq.InputError, match="Hermitian"):
        rq.codes.from_stabilizers([string("iXX")])
    with pytest.raises(rq.InputError, match="must be a list"):
        rq.codes.from_stabilizers(string("XX"))


def test_the_code_is_fixed_by_stims_own_matrices():
    stim = pytest.importorskip("stim")
    strings = [stim.PauliString("-XY_Z"), stim.PauliString("ZZX_")]
    words = np.asarray(rq.codes.from_stabilizers(strings))
    for string in strings:
        assert np.allclose(string.to_unitary_matrix(endian="little") @ words, words)

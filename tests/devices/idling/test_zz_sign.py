"""The sign of a snapshot's ZZ, against the transmons that the same snapshot describes."""

import json
import warnings

import numpy as np
import pytest
from qiskit.quantum_info import SuperOp
from reference import snapshot

import qiskit_robust_qec as rq

fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")


def diagonalised_zz(properties, a, b):
    """E11 - E10 - E01 + E00 of two coupled four-level transmons, in hertz."""
    lower, one = np.diag(np.sqrt([1, 2, 3]), 1), np.eye(4)
    photons = lower.T @ lower

    def transmon(qubit):
        own = {name: value for name, (value, _) in properties.qubit_property(qubit).items()}
        return own["frequency"] * photons + own["anharmonicity"] * photons @ (photons - one) / 2

    general = {item.name: item.value * 1e9 for item in properties.general}
    hopping = general[f"jq_{a}{b}"] * np.kron(lower.T, lower)
    whole = np.kron(transmon(a), one) + np.kron(one, transmon(b)) + hopping + hopping.T
    energies, states = np.linalg.eigh(whole)
    return energies[np.abs(states[[5, 4, 1, 0]]).argmax(axis=1)] @ [1, -1, -1, 1]


@pytest.mark.parametrize("name", ["FakeManilaV2", "FakeSherbrooke"])
def test_fixed_couplers_have_the_physical_sign(name, tmp_path):
    backend = getattr(fakes, name)()
    physical = diagonalised_zz(backend.properties(), 0, 1)
    path = tmp_path / "properties.json"
    path.write_text(json.dumps(backend.properties().to_dict(), default=str))
    assert rq.load_device(path).zz[0, 1] == pytest.approx(physical, rel=0.02)
    own, given = (
        rq.noise.from_backend(backend, [0, 1], duration=1e-6, zz=zz).to_channel()
        for zz in (True, {(0, 1): physical})
    )
    assert np.abs(SuperOp(own).data - SuperOp(given).data).max() < 0.01


def test_a_doubtful_sign_is_named_only_where_it_matters():
    backend = snapshot("FakeBoston")
    with pytest.warns(rq.NoiseWarning, match="sign that cannot be checked"):
        rq.noise.from_backend(backend, [22, 23], duration=4e-6, zz=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", rq.NoiseWarning)
        rq.noise.from_backend(backend, [22, 23], duration=4e-6, zz=True, decouple=True)
        rq.noise.from_backend(backend, [22, 23], duration=4e-6, zz={(22, 23): 4e3})

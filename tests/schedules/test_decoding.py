"""Decoding a user's own shots."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray

import qiskit_robust_qec as rq
from qiskit_robust_qec.schedules._decoding import corrected_bits

DECODER = {"00": "I", "01": None, "10": "X", "11": "Z"}


def sampled(values, width):
    return BitArray(values[..., None].astype(np.uint8), width)


@given(seed=st.integers(0, 1000), shape=st.sampled_from([(3,), (2, 3), (1, 2)]))
def test_each_parameter_value_keeps_its_own_shots(seed, shape):
    rng = np.random.default_rng(seed)
    syndromes, bits = rng.integers(4, size=(*shape, 9)), rng.integers(2, size=(*shape, 9))
    corrected, kept = corrected_bits(DECODER, sampled(syndromes, 2), sampled(bits, 1), "Z")
    assert corrected.shape == shape
    assert (kept == (syndromes != 1)).all()
    for index in np.ndindex(shape):
        expected = (bits ^ (syndromes == 2))[index][syndromes[index] != 1]
        assert corrected[index].tolist() == expected.tolist()


def test_shots_of_other_parameter_values_are_refused():
    with pytest.raises(rq.InputError, match="2 x 3 syndromes for 3 x 2 bits"):
        corrected_bits(DECODER, sampled(np.zeros((2, 3)), 2), sampled(np.zeros((3, 2)), 1), "Z")


def test_trained_circuits_decode_each_parameter_value_as_they_would_alone(protected):
    rng, width = np.random.default_rng(0), len(protected.measured_qubits)
    syndromes = sampled(rng.integers(2**width, size=(3, 40)), width)
    bits = sampled(rng.integers(2, size=(3, 40)), 1)
    corrected, kept = protected.decode(syndromes, bits)
    assert kept.shape == (3, 40)
    for k in range(3):
        alone, kept_alone = protected.decode(syndromes[k], bits[k])
        assert (corrected[k].tolist(), kept[k].tolist()) == (alone.tolist(), kept_alone.tolist())

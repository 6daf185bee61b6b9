import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

import qiskit_robust_qec as rq


def result_of(**registers):
    arrays = {name: BitArray.from_bool_array(bits) for name, bits in registers.items()}
    shape = next(iter(arrays.values())).shape
    return SamplerPubResult(DataBin(**arrays, shape=shape), {"mine": 1})


@given(st.sampled_from([(), (1,), (3,), (2, 3)]), st.integers(1, 11), st.integers(0, 99))
def test_each_set_of_values_keeps_its_first_unflagged_shots(shape, width, seed):
    rng = np.random.default_rng(seed)
    flags, data = rng.random((*shape, 40, width)) < 0.06, rng.random((*shape, 40, 9)) < 0.5
    result = result_of(c=data, flags=flags, other=~data)
    kept = rq.postselect(result)
    assert list(kept.data) == ["c", "other"] and kept.metadata["mine"] == 1
    assert list(result.data) == ["c", "flags", "other"] and result.metadata == {"mine": 1}
    counts = []
    for index in np.ndindex(shape):
        strings = zip(*(result.data[n].get_bitstrings(index) for n in ("c", "flags")), strict=True)
        expected = [bits for bits, raised in strings if "1" not in raised]
        assert kept.data.c.get_bitstrings(index) == expected[: kept.metadata["shots"]]
        assert np.asarray(kept.metadata["acceptance"])[index] == len(expected) / 40
        counts.append(len(expected))
    assert kept.data.c.num_shots == min(counts)


def test_with_no_flags_every_shot_is_kept():
    result = result_of(c=np.eye(3, dtype=bool))
    kept = rq.postselect(result)
    assert kept.data.c == result.data.c and kept.metadata == {
        "mine": 1,
        "acceptance": 1,
        "shots": 3,
    }


def test_bad_input_names_its_cause():
    flagged = result_of(c=np.ones((2, 5, 1), bool), flags=np.arange(10).reshape(2, 5, 1) > 3)
    with pytest.raises(rq.InputError, match=r"All 5 shots for the parameter values at \[1\]"):
        rq.postselect(flagged)
    with pytest.raises(rq.InputError, match=r"as in result\[0\]"):
        rq.postselect(PrimitiveResult([flagged]))
    with pytest.raises(rq.InputError, match="got a dict"):
        rq.postselect({"0 1": 3})

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from pymc_msgarch.sampling.long_runs.archive import read_archive, write_archive
from pymc_msgarch.sampling.long_runs.chains import Position

NUMBERS = st.sampled_from([np.int8, np.uint32, np.float32, np.float64, np.bool_]).map(np.dtype)
LEAVES = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**130), 2**130),
    st.floats(),
    st.text(max_size=4),
    NUMBERS,
    NUMBERS.flatmap(arrays.from_dtype),
    st.lists(st.floats().map(np.float64), max_size=4),
    arrays.arrays(NUMBERS, arrays.array_shapes(min_dims=0, min_side=0, max_side=3)),
)
STATES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner, inner),
        st.dictionaries(st.text(max_size=3) | st.integers(), inner, max_size=3),
        st.builds(Position, inner, inner, inner),
    ),
    max_leaves=8,
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(state=STATES)
def test_states_come_back_with_their_types(state, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "state.npz"
    write_archive(path, state)
    with np.printoptions(floatmode="unique"):
        assert repr(read_archive(path)) == repr(state)


@pytest.mark.parametrize("value", [object(), np.array([None])])
def test_what_would_need_pickling_is_refused_by_place(value, tmp_path):
    with pytest.raises(TypeError, match=r"at state\.point\.odd"):
        write_archive(tmp_path / "state.npz", Position(0, {"odd": value}, None))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ({"array": 0}, "allow_pickle"),
        ({"record": ["builtins", "dict", {}]}, "not a sampling state"),
    ],
)
def test_reading_builds_nothing_but_states(outline, message, tmp_path):
    text = np.frombuffer(json.dumps(outline).encode(), np.uint8)
    np.savez(tmp_path / "state.npz", np.array([None]), outline=text)
    with pytest.raises(ValueError, match=message):
        read_archive(tmp_path / "state.npz")

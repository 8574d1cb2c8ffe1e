import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from discrim_assets.platform.storage.codec import VALUE_FILE, Writer
from discrim_assets.platform.storage.decoding import Misfit, Reader, require_readable
from discrim_assets.platform.storage.store import read_tree


@dataclass(frozen=True)
class Fit:
    table: pd.DataFrame
    draws: dict
    note: str = "none"


@pytest.fixture(scope="module")
def round_trip(tmp_path_factory):
    def store_and_load(value, expected=Any):
        folder = tmp_path_factory.mktemp("value")
        Writer(folder, folder, folder).write(value)
        assert "Fit" not in (folder / VALUE_FILE).read_text()
        return Reader(folder, folder).read(read_tree(folder), expected)

    return store_and_load


plain = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.dates()
nested = st.recursive(
    plain,
    lambda inner: (
        st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(plain | st.tuples(plain), inner)
    ),
    max_leaves=10,
)


@pytest.mark.slow
@given(nested)
def test_plain_values_come_back_equal(round_trip, value):
    assert round_trip(value) == value


@given(
    arrays.arrays(st.sampled_from(["f8", "f4", "i8", "u1", "?"]), arrays.array_shapes(min_dims=0, min_side=0))
)
def test_arrays_keep_their_shape_and_type(round_trip, array):
    np.testing.assert_array_equal(round_trip(array), array, strict=True)


def test_frames_with_keys_that_look_like_paths_stay_apart(round_trip):
    frames = {
        key: pd.DataFrame({"x": [i]}, index=pd.Index([key], name="k"))
        for i, key in enumerate(["../a", "..?a", "A", "a"])
    }
    for key, frame in round_trip(frames).items():
        pd.testing.assert_frame_equal(frame, frames[key])


@dataclass(frozen=True)
class Moved:
    table: pd.DataFrame
    draws: dict
    note: str
    added: int = 7


@dataclass(frozen=True)
class Other:
    size: int


@dataclass(frozen=True)
class Holder:
    parts: dict[str, tuple[Fit | Other, ...]] | None


def test_a_dataclass_is_read_through_whatever_type_has_its_fields(round_trip):
    fit = Fit(pd.DataFrame({"day": [datetime.date(2020, 2, 29)]}), {"t": np.ones((2, 3))}, "kept")
    assert type(round_trip(fit, Fit)) is Fit
    moved = round_trip(fit, Moved)
    assert (type(moved), moved.note, moved.added) == (Moved, "kept", 7)
    with pytest.raises(Misfit):
        round_trip(fit, Other)
    assert round_trip(fit).draws["t"].shape == (2, 3)


def test_each_member_of_a_union_comes_back_as_itself(round_trip):
    held = Holder({"a": (Other(1), Fit(pd.DataFrame({"x": [1]}), {}))})
    require_readable(held, Holder)
    assert [type(part) for part in round_trip(held, Holder).parts["a"]] == [Other, Fit]


def test_a_value_that_its_annotations_would_not_bring_back_is_refused():
    with pytest.raises(Misfit, match=r"value\.draws"):
        require_readable(Fit(pd.DataFrame(), {"hidden": Other(1)}), Fit)


def test_what_would_need_a_pickle_is_refused(round_trip):
    with pytest.raises(TypeError, match=r"value\.model"):
        round_trip({"model": object()})


def test_a_frame_without_columns_keeps_its_length(round_trip):
    assert round_trip(pd.DataFrame(index=range(3))).shape == (3, 0)

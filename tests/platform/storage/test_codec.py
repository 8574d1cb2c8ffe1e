import datetime
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from discrim_assets.platform.storage.codec import VALUE_FILE, Writer, read_value


@dataclass(frozen=True)
class Fit:
    table: pd.DataFrame
    draws: dict
    note: str = "none"


@pytest.fixture(scope="module")
def round_trip(tmp_path_factory):
    def store_and_load(value, edit=lambda text: text):
        folder = tmp_path_factory.mktemp("value")
        Writer(folder, folder, folder).write(value)
        (folder / VALUE_FILE).write_text(edit((folder / VALUE_FILE).read_text()))
        return read_value(folder, folder)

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


def test_a_dataclass_survives_new_fields_and_its_own_removal(round_trip):
    fit = Fit(pd.DataFrame({"day": [datetime.date(2020, 2, 29)]}), {"t": np.ones((2, 3))}, "kept")
    assert round_trip(fit).note == "kept"

    def without_note(text):
        value = json.loads(text)
        del value["fields"]["note"]
        return json.dumps(value)

    assert round_trip(fit, without_note).note == "none"
    assert round_trip(fit, lambda text: text.replace(":Fit", ":Gone"))["draws"]["t"].shape == (2, 3)


def test_what_would_need_a_pickle_is_refused(round_trip):
    with pytest.raises(TypeError, match=r"value\.model"):
        round_trip({"model": object()})


def test_a_frame_without_columns_keeps_its_length(round_trip):
    assert round_trip(pd.DataFrame(index=range(3))).shape == (3, 0)

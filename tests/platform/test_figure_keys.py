"""Every mark that is given a label is in the key."""

import pytest

from discrim_assets.platform.exhibits import new_figure


@pytest.mark.parametrize("mark", ["plot", "step", "scatter", "errorbar", "bar", "barh"])
def test_a_label_that_starts_with_an_underscore_is_in_the_key(mark):
    _, axes = new_figure()
    getattr(axes, mark)([1, 2], [1, 2], label="_Other")
    axes.plot([1], [1])
    assert [text.get_text().strip() for text in axes.legend().get_texts()] == ["_Other"]

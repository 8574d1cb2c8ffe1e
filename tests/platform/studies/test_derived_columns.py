"""A derived column in a whole study: in roles and subsamples, and as a setting that results depend on."""

import pytest

STUDY = """
[derive]
scaled = "value * {factor}"
is_large = "scaled > 2 * {factor}"
[columns]
value = "scaled"
[subsamples]
large = "is_large"
"""


@pytest.mark.slow
def test_changing_a_formula_makes_results_stale(workshop):
    workshop.write(rest=STUDY.format(factor=2))
    workshop.build()
    assert sorted(workshop.means()) == [5, 16]
    assert sorted(workshop.estimates().query("subsample == 'large'")["estimate"]) == [7, 16]
    workshop.write(rest=STUDY.format(factor=3), rows=None)
    assert workshop.states()["estimates", "all"] == "stale"
    workshop.build()
    assert sorted(workshop.means()) == [7.5, 24]

"""Published mode against what the authors' own programs print on the same simulated files."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.studies import build_file, built_value

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("housing_authors")]

EXHIBITS = [
    *(f"figure_{name}" for name in ("1a", "1b", "2", "a3", "a6", "a7")),
    *(f"figure_a4{panel}" for panel in "abcdefg"),
    *(f"table_a{number}" for number in range(1, 23) if number != 3),
    "appendix_e16",
    "variance_components",
]
# Their programs round some figures, simulate Figure 2, and fit the mixed models with another optimiser.
TOLERANCES = {
    "table_a7": {"lower": 5e-4, "upper": 5e-4},
    "table_a4": dict.fromkeys(("share", "broker_share", "broker_std_error"), 5e-5),
    "table_a5": {"share": 5e-5},
    "appendix_e16": {"share": 5e-5},
    "figure_2": {"below_zero": 0.015},
    "variance_components": {"variance": 2e-5},
    **{f"figure_a4{panel}": {"effect": 2e-5, "conditional_sd": 2e-5} for panel in "abcdefg"},
}
NUMERIC_KEYS = {"appendix_e16": ["callbacks", "offers"]}
# The manual lists these differences.
OTHER_ROWS = {
    "table_a11": "outcome == 'index' and contrast == 'punitive vs monitoring'",
    "figure_a7": "landlord == 'Black' and pair == 'White − Hispanic' and outcome == 'offer'",
}
OTHER_COLUMNS = {"figure_a4c": ["effect"], "figure_a4e": ["effect"]}


@pytest.fixture(scope="module")
def built(authors):
    return build_file(authors / "audit.toml")


@pytest.mark.parametrize("name", EXHIBITS)
def test_an_exhibit_equals_the_authors(built, authors, name):
    theirs = pd.read_csv(authors / f"expected/{name}.csv").drop(columns=OTHER_COLUMNS.get(name, []))
    if name in OTHER_ROWS:
        theirs = theirs.query(f"not ({OTHER_ROWS[name]})")
    keys = NUMERIC_KEYS.get(name) or list(theirs.select_dtypes(exclude="number"))
    ours = built.load(f"exhibits/{name}").data
    theirs, ours = (
        rows.set_index([rows[key].astype(object).fillna("").map(str) for key in keys])
        for rows in (theirs, ours)
    )
    ours = ours.loc[theirs.index]
    for column in theirs.columns.difference(keys):
        known = theirs[column].notna().to_numpy()
        tolerance = TOLERANCES.get(name, {}).get(column, 1e-8)
        found = ours[column].to_numpy(float, na_value=float("nan"))
        assert_allclose(
            found[known], theirs[column][known], rtol=1e-8, atol=tolerance * 1.001, err_msg=column
        )


def test_figure_a4_gives_each_tester_their_own_bar_but_in_its_first_panel(case):
    file = case("housing_audit/audit-figure-a4-bars") / "bars.toml"
    own = built_value(file, "exhibits/figure_a4b").data.set_index("tester")["conditional_sd"]
    assert_allclose([own["A01"], own["C33"], own.min(), own.max()], [0.01981, 0.02290] * 2, atol=2e-5)
    assert_allclose(built_value(file, "exhibits/figure_a4a").data["conditional_sd"], 0.02007, atol=2e-5)

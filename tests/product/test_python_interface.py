"""`analyze` on a frame, for each method, against a figure worked out here."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError, analyze

SIZE = 4000
rng = np.random.default_rng(7)
PEOPLE = pd.DataFrame(
    {"race": rng.choice(["a", "b"], SIZE), "judge": rng.integers(0, 4, SIZE), "x": rng.normal(size=SIZE)}
)
PEOPLE["yes"] = rng.logistic(size=SIZE) < PEOPLE["x"] + (PEOPLE["race"] == "a")
RATES = PEOPLE.groupby("race")["yes"].mean()


def headline(estimand, method, frame, columns, **options):
    results = analyze(method, frame, columns, origin="simulated", **options)
    assert results.findings
    assert results.attrition["remaining"].iloc[0] == len(frame)
    assert set(results.estimates["origin"]) == {"simulated"}
    return results.estimates[results.estimates["estimand"] == estimand].set_index("model")["estimate"]


def test_police_stops():
    gaps = headline(
        "search_rate_gap", "police_stops", PEOPLE, {"group": "race", "searched": "yes"}, reference_group="a"
    )
    assert gaps["benchmark"] == pytest.approx(RATES["a"] - RATES["b"])


def test_housing_audit():
    gaps = headline(
        "net_gap", "housing_audit", PEOPLE, {"group": "race", "outcome": "yes"}, reference_group="a"
    )
    assert gaps.item() == pytest.approx(RATES["a"] - RATES["b"])


def test_bail_decisions():
    columns = {"judge": "judge", "group": "race", "released": "yes"}
    rates = PEOPLE.pivot_table("yes", "judge", "race")
    expected = np.average(rates["a"] - rates["b"], weights=PEOPLE.groupby("judge").size())
    assert headline(
        "release_gap", "bail_decisions", PEOPLE, columns, reference_group="a"
    ).item() == pytest.approx(expected)


def test_mortgage_credit():
    from sklearn.metrics import roc_auc_score

    frame = PEOPLE.assign(old=rng.random(SIZE), new=1 / (1 + np.exp(-PEOPLE["x"])))
    columns = {"outcome": "yes", "group": "race", "scores": ["old", "new"]}
    areas = headline("auc", "mortgage_credit", frame, columns, outcome_is="bad")
    assert areas.tolist() == pytest.approx(
        [roc_auc_score(frame["yes"], frame[name]) for name in ("old", "new")]
    )


def test_speeding_penalties():
    events = rng.binomial(10_000, [0.05] * 12 + [0.03] * 12)
    frame = pd.DataFrame(
        {"date": pd.date_range("2020-01-01", periods=24, freq="MS"), "exposure": 10_000, "events": events}
    )
    effects = headline(
        "policy_effect", "speeding_penalties", frame, None, policy_date="2021-01-01", seasonality=[]
    )
    assert effects["lpm"] == pytest.approx((events[12:].mean() - events[:12].mean()) / 10_000)


def test_a_misspelt_option_is_an_input_error():
    with pytest.raises(InputError, match='Did you mean "reference_group"'):
        analyze("police_stops", PEOPLE, {"group": "race", "searched": "yes"}, referance_group="a")


def test_a_path_in_place_of_a_frame_is_refused():
    with pytest.raises(InputError, match="data frame"):
        analyze("police_stops", "stops.csv")

"""Files shaped as real ones are, through whole methods, against figures worked out in pandas."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError, analyze
from discrim_assets.platform.studies.loading import parse_study
from discrim_assets.platform.studies.method import Methods
from tests.studies import build_study


def sample_of(folder, method, frame, rest, target="clean/sample", header=True):
    """Build a study up to one asset, and load it. `rest` continues the [data] table."""
    frame.to_csv(folder / "data.csv", index=False, header=header)
    text = f'method = "{method}"\n[data]\npath = "data.csv"\norigin = "simulated"\n{rest}'
    return build_study(folder, text, target).load(target)


def totals(sample):
    """Stops, searches and hits by group."""
    rows = sample.rows.frame()
    return {name: own[["stops", "searches", "hits"]].sum().tolist() for name, own in rows.groupby("group")}


def estimate(results, estimand):
    return results.estimates.query("estimand == @estimand")["estimate"].iloc[0]


@pytest.fixture(scope="module")
def stops():
    rng = np.random.default_rng(3)
    size = 600
    searched = rng.random(size) < 0.4
    found = np.where(searched, rng.choice(["None", "Drugs", "Drugs|Alcohol", "Cash|Alcohol"], size), "None")
    return pd.DataFrame(
        {
            "race": rng.choice(["W", "B"], size),
            "ethnicity": rng.choice(["H", "N", "N"], size),
            "searched": searched,
            "found": found,
            "drugs": np.where(np.char.startswith(found, "Drugs"), "Y", "N"),
            "alcohol": np.where(np.char.endswith(found, "Alcohol"), "Y", "N"),
            "count": rng.integers(1, 50, size),
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "finds",
    [
        'hit = ["drugs", "alcohol"]',
        'hit = "found"\n[recode.hit]\nyes = ["Drugs", "Alcohol"]',
        'hit = "found"\n[recode.hit]\nno = ["None"]',
    ],
    ids=["several columns", "lists in a cell", "no alone"],
)
def test_a_tally_of_stops_with_ethnicity_apart(tmp_path, stops, finds):
    rest = f"""layout = "stops"
        count = "count"
        [derive]
        who = "case when ethnicity = 'H' then 'Hispanic' else race end"
        [columns]
        group = "who"
        {finds}"""
    each = stops.loc[stops.index.repeat(stops["count"])]
    expected = {
        name: [len(own), own["searched"].sum(), (own["found"] != "None").sum()]
        for name, own in each.groupby(each["race"].mask(each["ethnicity"] == "H", "Hispanic").to_numpy())
    }
    assert totals(sample_of(tmp_path, "police_stops", stops, rest)) == expected


def test_times_in_utc_take_the_zone_of_the_darkness_test(tmp_path, stops):
    hours = np.random.default_rng(4).integers(0, 365 * 24, len(stops))
    instants = pd.Timestamp("2023-01-01 00:45", tz="UTC") + pd.to_timedelta(hours, "h")
    frame = stops.assign(stopped=instants.strftime("%Y/%m/%d %H:%M:%S+00"))
    rest = """layout = "stops"
        unused = ["ethnicity"]
        [columns]
        group = "race"
        date = "stopped"
        time = "stopped"
        [options.darkness]
        timezone = "America/New_York"
        latitude = 41.4
        longitude = -72.1"""
    rows = sample_of(tmp_path, "police_stops", frame, rest).rows.frame()
    local = instants.tz_convert("America/New_York")
    assert rows["date"].dt.date.tolist() == local.date.tolist()
    assert rows["time"].tolist() == local.time.tolist()


def test_loans_without_a_header_and_with_a_derived_feature(tmp_path):
    rng = np.random.default_rng(5)
    loans = pd.DataFrame(rng.integers([600, 1, 0, 0], [800, 60, 2, 2], (400, 4)))
    rest = """layout = "loans"
        column_names = ["score", "dti", "race", "late"]
        [derive]
        strain = "dti / score"
        [columns]
        outcome = "late"
        group = "race"
        features = ["score", "strain"]"""
    read = sample_of(tmp_path, "mortgage_credit", loans, rest, "clean/loans", header=False)
    assert read.rows.frame()["features:strain"].tolist() == pytest.approx(loans[1] / loans[0])
    assert not any(feature.is_rate or feature.is_period for feature in read.features)
    with pytest.raises(InputError, match='lists "score", which is the group'):
        leaky = rest.replace('group = "race"', 'group = ["race", "score"]')
        sample_of(tmp_path, "mortgage_credit", loans, leaky, "clean/loans", header=False)


@pytest.mark.slow
def test_a_release_that_spans_two_columns():
    rng = np.random.default_rng(6)
    size = 3000
    cases = pd.DataFrame(
        {
            "judge": rng.choice(["A", "B", "Office, Clerk's"], size),
            "race": rng.choice(["White", "Black"], size),
            "Release Decision": rng.choice(["ROR", "Bail-set", "Remanded", "Disposed at arraign"], size),
            "posted": rng.choice(["Y", "N"], size),
        }
    )
    results = analyze(
        "bail_decisions",
        cases,
        {"judge": "judge", "group": "race", "released": ["let_go", "posted"]},
        derive={"let_go": "release_decision = 'ROR'"},
        filter="release_decision <> 'Disposed at arraign' and judge <> 'Office, Clerk''s'",
        reference_group="White",
        origin="simulated",
    )
    decided = cases[(cases["Release Decision"] != "Disposed at arraign") & cases["judge"].isin(["A", "B"])]
    released = (decided["Release Decision"] == "ROR") | (decided["posted"] == "Y")
    rates = released.groupby([decided["judge"], decided["race"]]).mean().unstack()
    expected = np.average(rates["White"] - rates["Black"], weights=decided.groupby("judge").size())
    assert estimate(results, "release_gap") == pytest.approx(expected)


@pytest.mark.slow
def test_a_tally_of_contacts_gives_the_estimates_of_its_expanded_rows():
    tally = pd.DataFrame(
        {
            "race": ["White", "White", "Black", "Black"] * 2,
            "sex": ["F"] * 4 + ["M"] * 4,
            "call": [1, 0, 1, 0, 0, 0, 0, 0],
            "email": [0, 0, 1, 0, 1, 0, 1, 0],
            "n": [40, 60, 25, 75, 30, 70, 10, 90],
        }
    )
    shared = {"reference_group": "White / F", "origin": "simulated"}
    columns = {"group": ["race", "sex"], "outcome": ["call", "email"]}
    tallied = analyze("housing_audit", tally, columns, count="n", **shared).estimates
    expanded = analyze(
        "housing_audit", tally.loc[tally.index.repeat(tally["n"])], columns, **shared
    ).estimates
    pd.testing.assert_frame_equal(tallied, expanded)
    gaps = tallied.query("estimand == 'net_gap'").groupby("group")["estimate"].first()
    assert gaps.to_dict() == pytest.approx({"Black / F": 0.15, "White / M": 0.1, "Black / M": 0.3})


def test_counts_by_year_and_month(tmp_path):
    months = pd.date_range("2010-01-01", periods=48, freq="MS")
    frame = pd.DataFrame({"year": months.year, "month": months.month, "exposure": 400_000, "events": 780})
    rest = 'layout = "counts"\n[columns]\ndate = ["year", "month"]\n[options]\npolicy_date = 2012-01-01'
    assert sample_of(tmp_path, "speeding_penalties", frame, rest).rows.frame()["date"].tolist() == list(
        months
    )


@pytest.mark.parametrize(
    ("data", "tables", "message"),
    [
        ({"layout": "counts", "count": "n"}, {}, "already holds counts"),
        ({"layout": "nc_archive"}, {"derive": {"new": "1"}}, r"\[derive\]: .* has fixed columns"),
        (
            {"layout": "stops", "timezone": "Europe/London"},
            {"options": {"darkness": {"timezone": "America/Chicago"}}},
            "Use one zone",
        ),
    ],
)
def test_keys_that_would_be_ignored_or_conflict_are_refused(tmp_path, data, tables, message):
    with pytest.raises(InputError, match=message):
        parse_study(
            {"method": "police_stops", "data": {"path": "a", **data}, **tables}, "s", tmp_path, Methods()
        )


def test_mecklenburg_tallies(tmp_path, shared_data):
    text = f"""method = "police_stops"
        [data]
        layout = "stops"
        path = '{shared_data}/police_stops/mecklenburg_tallies.csv.gz'
        count = "count"
        [derive]
        searched = "search_type is not null"
        [columns]
        group = "driver_race"
        hit = "contraband_found"
        [options]
        groups = ["White", "Black", "Hispanic"]"""
    assert totals(build_study(tmp_path, text, "clean/sample").load("clean/sample")) == {
        "White": [14_164, 93, 35],
        "Black": [19_103, 188, 59],
        "Hispanic": [4_843, 57, 10],
    }


@pytest.mark.slow
def test_new_york_decision_counts(tmp_path, shared_data):
    text = f"""method = "bail_decisions"
        [data]
        layout = "cases"
        path = '{shared_data}/bail_decisions/nyc_decision_counts.csv.gz'
        count = "n"
        filter = "year = 2023 and decision not in ('Disposed at arraign', 'Unknown')"
        [derive]
        decision = '"Release Decision at Arraign"'
        released = "decision in ('ROR', 'Nonmonetary release')"
        [columns]
        judge = "Judge_Name"
        group = "Top_Charge_Severity_at_Arrest"
        cell = ["County_Name"]
        [options]
        groups = ["Misdemeanor", "Felony"]
        reference_group = "Misdemeanor"
        """
    built = build_study(tmp_path, text, "estimates")
    gap = built.estimates.query("estimand == 'release_gap'").iloc[0]
    assert gap["estimate"] == pytest.approx(0.2995, abs=5e-5)
    assert gap["n"] == 132_707

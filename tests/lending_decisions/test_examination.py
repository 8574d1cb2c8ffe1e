"""One lender beside its peers, and a real market of forty."""

import re

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.lending_peers import UNFAIR, flags_only, market
from discrim_assets import InputError, analyze
from discrim_assets.lending_decisions.commands import matched_files
from discrim_assets.platform.commands.init import init_study
from tests.studies import build_study

STUDY = """
method = "lending_decisions"
data = { layout = "applications", path = "rows.csv", origin = "simulated" }
[columns]
group = "group"
denied = "denied"
price = ["price", "fee"]
controls = ["debt", "kind"]
lender = "lender"
market = "market"
minority_area = "minority_area"
withdrawn = "gone"
programme = "kind"
amount = "size"
application = "file"
[options]
reference_group = "A"
units_are = "institutions"
focus_lender = "L000"
price_unit = { price = "percentage points", fee = "dollars" }
curves = false
"""


def examined_market():
    """The unfair lender all but shuns minority areas. It loses 15 points more of group B, and steers 20."""
    rng = np.random.default_rng(0)
    rows = market(rng, lenders=16, own_rules=False, is_unfair=True).data
    is_wronged = (rows["lender"] == UNFAIR) & (rows["group"] == "B")
    rows.loc[(rows["lender"] == UNFAIR) & (np.arange(len(rows)) % 4 > 0), "minority_area"] = False
    gone = rng.random(len(rows)) < 0.1 + 0.15 * is_wronged
    rows = rows.assign(
        gone=gone, denied=rows["denied"].astype("boolean").mask(gone), price=rows["price"].mask(gone)
    )
    rows["kind"] = np.where(rng.random(len(rows)) < 0.2 + 0.2 * is_wronged, "Dear", "Usual")
    rows["fee"] = rows["price"] * 0 + rng.uniform(500, 900, len(rows))
    return rows.assign(size=200_000, file=[f"Plantedfile{number}" for number in range(len(rows))])


@pytest.mark.slow
def test_an_examination_finds_each_fault_and_keeps_the_files_private(tmp_path, monkeypatch):
    rows = examined_market()
    rows.to_csv(tmp_path / "rows.csv", index=False)
    built = build_study(tmp_path, STUDY)
    own = rows[rows["lender"] == UNFAIR]
    rate = built.estimate("denial_rate", group="B")["estimate"]
    assert rate == pytest.approx(own.query("group == 'B'")["denied"].mean())
    for estimand, truth in (("withdrawal_gap", -0.15), ("steering_gap", -0.2)):
        gap = built.estimate(estimand, model="adjusted")
        assert gap["verdict"] == "negative" and gap["lower"] < truth < gap["upper"]
    verdicts = built.estimates.dropna(subset="lender").set_index("outcome")["verdict"].to_dict()
    harsher = dict.fromkeys(["denied", "price", "withdrawn", "Dear"], "negative")
    assert verdicts == harsher | {"fee": "unclear", "applications": "positive", "loans": "positive"}
    gap = built.estimate("price_gap", model="adjusted", outcome="price")["estimate"]
    assert built.estimate("yearly_cost_gap")["estimate"] == pytest.approx(gap / 100 * 200_000)

    monkeypatch.setenv("DISCRIM_HOME", str(tmp_path / "home"))
    exported = tmp_path / "matched.csv"
    matched_files(str(tmp_path / "study.toml"), exported)
    files = pd.read_csv(exported).merge(rows, left_on="application", right_on="file", suffixes=("", "_known"))
    heads, matches = files[files["denied"]], files[~files["denied"]]
    assert set(heads["file"]) == set(own.query("group == 'B' and denied == True")["file"])
    assert set(matches["group_known"]) == {"A"} and set(matches["lender"]) == {UNFAIR}
    assert len(matches) == 3 * len(heads) and not matches["denied_known"].any()
    assert exported.stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="exists"):
        matched_files(str(tmp_path / "study.toml"), exported)
    shared = {"tables", "reports", "exhibits"}
    stored = [file for file in (tmp_path / "home").rglob("*") if file.is_file() and shared & set(file.parts)]
    assert stored and not [file for file in stored if b"Plantedfile" in file.read_bytes()]


def test_the_examined_lenders_own_blank_decisions_widen_its_gap():
    cells = [
        ("X", "A", 0, 750),
        ("X", "A", 1, 250),
        ("X", "B", 0, 450),
        ("X", "B", 1, 250),
        ("X", "B", None, 300),
    ]
    cells += [("Y", "A", None, 900), ("Y", "A", 0, 900), ("Y", "B", 0, 900), ("Y", "B", 1, 100)]
    rows = pd.DataFrame(cells, columns=["lender", "group", "denied", "n"])
    columns = {name: name for name in ("lender", "group", "denied")}
    found = analyze(
        "lending_decisions", rows, columns, count="n", focus_lender="X", reference_group="A"
    ).estimates
    gap = found.query("estimand == 'denial_gap'").iloc[0]
    assert (gap["lower"], gap["upper"]) == pytest.approx((0.25 - 0.55 - 0.04, 0.25 - 0.25 + 0.04), abs=0.025)


@pytest.mark.slow
def test_the_calibrations_shortcut_agrees_with_analyze():
    trial = market(np.random.default_rng(0), lenders=6)
    whole = analyze("lending_decisions", trial.data, seed=1, **trial.arguments).estimates
    ours, theirs = (rows.dropna(subset="lender") for rows in (flags_only(trial, 1).estimates, whole))
    assert ours["p_value"].to_numpy(float) == pytest.approx(theirs["p_value"].to_numpy())


@pytest.mark.slow
def test_a_lender_that_never_records_a_control_is_not_set_beside_those_that_do():
    trial = market(np.random.default_rng(0), lenders=8)
    trial.data.loc[trial.data["lender"] == UNFAIR, "debt"] = np.nan
    rows = flags_only(trial, 1).estimates.query("estimand == 'peer_gap'")
    assert set(rows["lender"]) == set(trial.data["lender"]) - {UNFAIR}


@pytest.mark.slow
def test_forty_real_lenders_from_init_alone(shared_data, tmp_path):
    init_study(
        "lending_decisions",
        shared_data / "lending_decisions/hmda_2021_forty_lenders.parquet",
        tmp_path / "s.toml",
        [],
    )
    # The other groups are left out only to save time.
    text = re.sub(
        r"(?m)^\[options\]",
        '[options]\ngroups = ["White", "Black", "Hispanic"]',
        (tmp_path / "s.toml").read_text(),
    )
    built = build_study(tmp_path, text, "estimates")
    for estimand, group, gap in (
        ("denial_gap", "Black", -0.022),
        ("denial_gap", "Hispanic", -0.021),
        ("price_gap", "Black", -0.083),
    ):
        row = built.estimate(estimand, model="adjusted", group=group)
        assert row["estimate"] == pytest.approx(gap, abs=row["std_error"])
    cells = built.load("fits/areas").by_market.set_index(["lender", "market", "outcome"])
    cell = cells.loc["LENDER10", "06037", "applications"]
    assert (cell["in_minority_areas"], cell["n"], round(cell["others_share"], 3)) == (920, 2453, 0.609)
    assert cell["others_shortfall"] == pytest.approx(573, abs=0.5)

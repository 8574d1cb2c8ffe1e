"""Like stops, officers beside their peers, change over time, reasons and benchmarks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from benchmarks.calibration import police_stops as designs
from discrim_assets import InputError, analyze
from discrim_assets.platform.commands.init import init_study
from discrim_assets.police_stops.data.discretion import is_required
from discrim_assets.police_stops.models.change import _periods
from discrim_assets.police_stops.models.held_out import HeldOut
from discrim_assets.police_stops.threshold import GroupTruth, simulate_counts
from tests.studies import build_file, build_study

slow = pytest.mark.slow


def analysed(trial, **options):
    return analyze("police_stops", trial.data, **{**trial.arguments, **options})


def verdicts(estimates, estimand):
    return estimates[(estimates["estimand"] == estimand) & estimates["verdict"].notna()]


def said(built):
    return " ".join(finding.text for finding in built.load("findings"))


@pytest.fixture
def police_case(case):
    def build(name, old="[options]", new="[options]"):
        (file,) = case(f"police_stops/{name}").glob("*.toml")
        assert old in file.read_text()
        return build_study(file.parent, file.read_text().replace(old, new), "findings", "edited")

    return build


@pytest.mark.parametrize(
    ("basis", "expected"),
    [
        *((basis, True) for basis in ("Incident to Arrest", "SEARCH_WARRANT", "Consent|VehicleInventory")),
        *(
            (basis, False)
            for basis in ("Consent", "Warrantless", "Consent (no warrant)", "Parole", "Pre-arrest")
        ),
    ],
)
def test_a_basis_says_whether_the_officer_chose(basis, expected):
    assert is_required(basis) == expected


def test_searches_that_the_basis_marks_as_required_are_left_out(police_case):
    built = police_case("basis-says-mandatory")
    for estimand in ("search_rate_gap", "hit_rate_gap"):
        assert verdicts(built.estimates, estimand)["verdict"].item() == "unclear"
    assert built.estimate("search_rate_gap", model="benchmark")["upper"] < -0.04


@slow
def test_controls_are_held_equal_and_the_reason_only_in_a_check():
    """B is stopped more on the keen beat, and for a reason that leads to searches. Each doubles the rate."""
    rng = np.random.default_rng(0)
    size = 30_000
    is_keen = rng.random(size) < 0.5
    is_b = rng.random(size) < 0.2 + 0.5 * is_keen
    is_pretext = rng.random(size) < 0.5 * is_b + 0.1
    searched = rng.random(size) < 0.08 * (1 + is_keen) * (1 + is_pretext)
    stops = pd.DataFrame({"group": np.where(is_b, "B", "W"), "beat": np.where(is_keen, "north", "south")})
    stops = stops.assign(reason=np.where(is_pretext, "lights", "speed"), searched=searched)
    columns = {"group": "group", "searched": "searched", "reason": "reason", "controls": ["beat"]}
    rows = analyze("police_stops", stops, columns, reference_group="W").estimates.set_index(
        ["estimand", "model"]
    )
    gaps = rows.loc["search_rate_gap"]
    assert list(gaps.index) == ["benchmark", "benchmark_like_stops", "benchmark_with_reason"]
    assert list(gaps["verdict"].fillna("")) == ["", "negative", ""]
    assert gaps["lower"].iloc[2] < 0 < gaps["upper"].iloc[2]
    ratio = rows.loc["search_ratio_per_stop"].loc["benchmark_like_stops"]
    design = sm.add_constant(np.column_stack([is_b, is_keen]).astype(float))
    peer = sm.GLM(searched.astype(float), design, sm.families.Poisson()).fit(cov_type="HC1")
    assert list(ratio[["lower", "upper"]]) == pytest.approx(np.exp(peer.conf_int()[1]), rel=0.01)
    assert ratio["lower"] < 1.6 / 1.1 < ratio["upper"]


@slow
def test_a_unit_is_not_flagged_for_its_hours():
    trial = designs.keen_units(np.random.default_rng(0))
    flagged = [
        analysed(trial, mode=mode).estimates.query("estimand == 'units_with_lower_bar'")["estimate"].item()
        for mode in ("published", "corrected")
    ]
    assert flagged == [6, 0]


def test_age_bands_are_a_check_on_the_headline(police_case):
    built = police_case("age-bands")
    assert 100 * verdicts(built.estimates, "hit_rate_gap")["estimate"].item() == pytest.approx(3.4, abs=0.05)
    check = built.estimate("hit_rate_gap", model="outcome_with_age_and_sex")
    assert list(100 * check[["estimate", "lower", "upper"]]) == pytest.approx([1.0, -0.6, 2.5], abs=0.1)


def test_two_rates_alone_say_nothing_of_a_bar(police_case):
    built = police_case("robust-test-unequal-spread")
    assert "with less success" in said(built) and " bar" not in said(built)
    assert not built.load("rate_tests").units["verdict"].str.contains("bar").any()


@slow
def test_a_departments_gap_keeps_its_sign_and_lies_between_officers(police_case, tmp_path):
    unnamed = police_case("one-unit-no-officers", '"stops.csv"', '"with_officers.csv"')
    assert any("[columns] officer" in note for note in unnamed.load("clean/sample").notes)
    file = next(tmp_path.rglob("edited.toml"))
    named = build_study(file.parent, file.read_text().replace("[columns]", '[columns]\nofficer = "officer"'))
    for estimand in ("search_rate_gap", "outcome_gap"):
        one, other = (verdicts(built.estimates, estimand).iloc[0] for built in (unnamed, named))
        assert (one["verdict"], one["upper"]) == ("negative", pytest.approx(other["upper"]))
    within = named.estimate("within_officer_gap", outcome=None)
    assert set(verdicts(named.estimates, "within_officer_gap")["verdict"]) == {"unclear"}
    between = named.estimate("between_officer_gap", outcome=None)
    assert within["estimate"] + between["estimate"] == pytest.approx(-0.052, abs=0.0005)


@slow
def test_only_the_officer_who_differs_is_flagged_and_under_a_neutral_label():
    trial = designs.shifts_and_beats(np.random.default_rng(0), odds=6)
    named = analysed(trial).estimates.query("verdict in ('positive', 'negative') and officer.notna()")
    assert named[["estimand", "officer", "verdict"]].to_numpy().tolist() == [
        ["officer_share_gap", "0", "negative"],
        ["officer_search_gap", "0", "negative"],
    ]
    shares = verdicts(analysed(trial, show_names=False).estimates, "officer_share_gap")
    assert len(shares) == 40 and shares["officer"].str.fullmatch(r"Officer \d\d").all()
    plain = shares[shares["verdict"] == "unclear"]
    assert plain["estimate"].abs().sum() < ((plain["lower"] + plain["upper"]) / 2).abs().sum()  # shrunk


@slow
def test_a_declared_reform_is_no_fault_and_gets_a_test(police_case, tmp_path):
    undeclared = police_case("reform-withholds-all")
    found = undeclared.estimates.dropna(subset="verdict").query("estimand != 'gap_change'")
    assert dict(zip(found["estimand"], found["verdict"], strict=True)) == {
        "search_rate_gap": "withheld",
        "outcome_gap": "negative",
    }
    assert undeclared.estimate("gap_change", outcome=None)["verdict"] == "withheld"
    file = next(tmp_path.rglob("edited.toml"))
    built = build_study(file.parent, file.read_text() + "change_date = 2023-01-01\n")
    assert set(verdicts(built.estimates, "gap_in_period")["verdict"]) == {"negative"}
    tallies = pd.read_csv(file.parent / "reform.csv").assign(
        searches=lambda rows: rows["n"] * rows["searched"]
    )
    totals = tallies.groupby([tallies["date"].str[:4], "race"])[["searches", "n"]].sum()
    gaps = (totals["searches"] / totals["n"]).unstack().eval("White - Black")
    change = built.estimate("gap_change", outcome=None)
    assert change["estimate"] == pytest.approx(gaps["2023"] - gaps["2022"], abs=0.2 * change["std_error"])
    assert (change["verdict"], built.estimate("gap_change", outcome="ticket")["verdict"]) == (
        "positive",
        "unclear",
    )
    with pytest.raises(InputError, match="change_date"):
        build_study(file.parent, file.read_text() + "change_date = 2033-01-01\n")


@slow
@pytest.mark.parametrize(("checks", "is_run"), [("", False), ('checks = ["held_out"]', True)])
def test_withheld_verdicts_are_checked_only_on_request(tmp_path, checks, is_run):
    groups = {name: GroupTruth(threshold=0.2, phi=0.5, shape=3.0) for name in "abc"}  # most are searched
    simulate_counts(groups, seed=1, units=8).counts.to_csv(tmp_path / "counts.csv", index=False)
    text = 'method = "police_stops"\ndata = {layout = "counts", path = "counts.csv"}\ncolumns.hits = "hits"\n'
    text += f'[options]\nmodels = ["fast_nc"]\nsampler = {{chains = 2, warmup = 50, draws = 20}}\n{checks}'
    built = build_study(tmp_path, text, "held_out")
    assert built.load("clean/counts").caveats
    assert isinstance(built.load("held_out"), HeldOut) == is_run


@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("2023-12-20", {"in 2022": 365, "in 2023": 354}),
        ("2023-03-31", {"from January 2022 to March 2022": 90, "from January 2023 to March 2023": 90}),
    ],
)
def test_years_are_compared_over_the_months_that_both_cover(last, expected):
    dates = pd.date_range("2022-01-01", last).repeat(5).append(pd.DatetimeIndex(["2203-01-01"]))
    periods = _periods(pd.Series((dates - pd.Timestamp(0)).days, dtype=float), None)
    assert {name: is_within.sum() / 5 for name, is_within in periods.items()} == expected


def test_counts_by_year_give_a_change():
    rows = [(year, "W", 100) for year in (2021, 2022, 2023)] + [
        (2021, "B", 900),
        (2022, "B", 300),
        (2023, "B", 150),
    ]
    counts = pd.DataFrame(rows, columns=["period", "group", "searches"]).assign(unit="town", stops=2000)
    found = analyze("police_stops", counts, {name: name for name in counts}, reference_group="W").estimates
    change = verdicts(found, "gap_change").iloc[0]
    assert (change["estimate"], change["verdict"]) == (pytest.approx(150 / 2000), "positive")


def test_residents_of_areas_without_a_stop_are_kept_or_the_verdict_is_withheld(police_case, tmp_path):
    tallied = police_case("residents-zero-stops").estimates
    areas = pd.read_csv(next(tmp_path.rglob("areas.csv"))).set_axis(
        ["unit", "group", "size", "stops"], axis=1
    )
    stops = areas.loc[areas.index.repeat(areas["stops"]), ["unit", "group", "size"]].assign(
        id=np.arange(4602)
    )
    columns = {"unit": "unit", "group": "group"}
    pooled = {"data": areas, "group": "group", "size": "size", "name": "licensed drivers"}
    by_area, whole = (
        analyze("police_stops", stops, columns, layout="stops", benchmark=one) for one in (areas, pooled)
    )
    for estimates in (tallied, by_area.estimates, whole.estimates):
        ratio = estimates.query("estimand == 'stop_rate_ratio' and model == 'residents' and unit.isna()")
        assert ratio["estimate"].item() == pytest.approx((100 / 11_060) / (4502 / 454_001))
        assert verdicts(estimates, "stop_rate_gap")["verdict"].item() == "unclear"
    assert "per 1,000 licensed drivers" in whole.findings[0].text
    truncated = analyze("police_stops", stops, columns | {"population": "size"}, layout="stops")
    assert verdicts(truncated.estimates, "stop_rate_gap")["verdict"].item() == "withheld"
    assert "times as often" not in truncated.findings[0].text


def test_ratios_per_resident_match_their_source(police_case):
    built = police_case("residents-ratio", new='[options]\nunits_are = "institutions"')
    for model, ratio in (("residents", 3.749), ("residents_within_units", 2.725)):
        assert built.estimate("stop_rate_ratio", model=model, unit=None)["estimate"] == pytest.approx(
            ratio, abs=5e-4
        )
    for unit, expected in {"Lambeth": [5.347, 4.928, 5.801], "Birmingham": [2.637, 2.503, 2.778]}.items():
        row = built.estimate("stop_rate_ratio", unit=unit)
        assert list(row[["estimate", "lower", "upper"]]) == pytest.approx(
            expected, rel=0.002
        )  # theirs are Wald's


@slow
def test_a_caveat_on_darkness_names_its_group(police_case):
    rows = verdicts(police_case("darkness-caveat").estimates, "darkness_effect").dropna(subset="caveat")
    assert all(row.caveat.startswith(row.group) for row in rows.itertuples())


@slow
def test_wethersfield_from_init_alone(shared_data, tmp_path):
    init_study(
        "police_stops", shared_data / "police_stops/ct_wethersfield_2018.csv.gz", tmp_path / "town.toml", []
    )
    built = build_file(tmp_path / "town.toml")
    for figures in ("54 of 1,505", "86 of 599", "141 of 980", "79 of the 167"):
        assert figures in built.report
    rows = (
        verdicts(built.estimates, "reason_gap").query("reason == 'Administrative Offense'").set_index("group")
    )
    assert list(rows.loc[["Black", "Hispanic"], "verdict"]) == ["negative"] * 2
    raw = built.estimate("reason_gap", model="raw", group="Black", reason="Administrative Offense")
    assert raw["estimate"] == pytest.approx(54 / 1505 - 86 / 599)
    assert built.estimate("search_rate_gap", verdict="withheld")["group"] == "Asian"
    assert "% for Asian" not in said(built)


@slow
def test_the_calibrations_shortcut_gives_the_products_thresholds():
    trial = designs.other_family(np.random.default_rng(0), "logit-normal", gap=0.08)
    ours, theirs = (
        found.estimates.query("estimand == 'threshold_gap'")[["lower", "upper"]].to_numpy()
        for found in (designs.thresholds_alone(trial, 1), analysed(trial, seed=1))
    )
    np.testing.assert_allclose(ours, theirs)

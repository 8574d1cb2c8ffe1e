"""The paper's layout, from simulated raw files."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import discrim_assets.speeding_penalties as package
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.speeding_penalties.data.timeline import ticket_window
from discrim_assets.speeding_penalties.paper.files.simulator import simulate
from discrim_assets.speeding_penalties.study import Dials, SpeedingOptions
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("speeding_penalties")
LICENCES = "SAAQ_drivers_annual.csv"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    text = (Path(package.__file__).parent / "demo.toml").read_text()
    return build_study(tmp_path_factory.mktemp("demo"), text, "exhibits/fit_summaries")


@pytest.fixture(scope="module")
def small_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    simulate(Dials(drivers=6000), ticket_window(SpeedingOptions()), 730, 1, folder)
    return folder


@pytest.fixture
def raw(small_files, tmp_path):
    return Path(shutil.copytree(small_files, tmp_path / "raw"))


def build(raw, target, settings=""):
    text = f'method = "speeding_penalties"\n[data]\nlayout = "saaq"\npath = "raw"\n{settings}'
    return build_study(raw.parent, text, target)


def rewrite(file, change):
    if file.suffix == ".csv":
        change(pd.read_csv(file)).to_csv(file, index=False)
    else:
        rows = change(pd.read_stata(file))
        rows.to_stata(
            file, write_index=False, convert_dates=dict.fromkeys(rows.select_dtypes("datetime"), "td")
        )


@pytest.mark.slow
def test_the_demonstration_recovers_its_effect_with_n_the_licensed_days(demo):
    built = build_study(demo.study.folder, (demo.study.folder / "study.toml").read_text(), "estimates")
    licensed = built.load("clean/licence_days").days.groupby("sex")["licensed"].sum()
    for truth in built.load("raw/simulation").truth.itertuples():
        row = built.estimate(truth.estimand, model=truth.model, group=truth.group)
        assert row["lower"] < truth.truth < row["upper"]
        assert row["n"] == licensed[truth.group]
    assert built.estimate("policy_effect", model="logit", group="Male")["upper"] < -0.05


def test_the_partitions_hold_the_papers_84_fits(demo):
    fits = demo.load("exhibits/fit_summaries").data
    assert fits["terms"].notna().all()
    assert fits.groupby("sample").size().to_dict() == {
        "main": 36,
        "high_points": 32,
        "placebo": 8,
        "events": 4,
        "points": 4,
    }
    terms = fits[fits["sample"] != "high_points"].groupby(["sample", "specification"])["terms"].unique()
    assert {key: list(sizes) for key, sizes in terms.items()} == {
        ("main", "plain"): [30],
        ("main", "by_age"): [37],
        ("placebo", "plain"): [30],
        ("placebo", "by_age"): [37],
        ("events", "plain"): [42],
        ("points", "plain"): [46],
        ("points", "by_age"): [53],
    }
    days = demo.load("clean/licence_days").days.query("sex == 'Male' and date < '2008-04-01'")
    assert set(fits.query("sample == 'placebo' and group == 'Male'")["n"]) == {days["licensed"].sum()}


def test_the_simulator_is_seeded(small_files, tmp_path):
    again = simulate(Dials(drivers=6000), ticket_window(SpeedingOptions()), 730, 1, tmp_path)
    assert all(path.read_bytes() == (small_files / path.name).read_bytes() for path in again.files.paths)


@pytest.mark.slow
def test_published_mode_with_a_filter_and_other_bands_reaches_a_report(raw):
    settings = """filter = "age_grp <> '65-199'"
    [options]
    mode = "published"
    groups = ["male"]
    age_bands = [25, 45, 65]
    balance_bands = [1, 6]
    points_from = "conviction"
    [subsamples]
    clean = "balance = 0 and not past_active"
    """
    built = build(raw, None, settings)
    audit = built.load("exhibits/denominators").data.set_index(["sex", "mode"]).loc["Male"]
    published = audit.loc["published"]
    assert audit.loc["corrected", "excess"] == 0
    assert published["observations"] == published[["licensed_days", "tracked_without_points", "events"]].sum()

    tickets = pd.concat(map(pd.read_stata, raw.glob("cs*"))).merge(pd.read_stata(raw / "seq.dta"))
    is_kept = tickets["dinf"].between("2006-04-01", "2010-03-31") & (tickets["sxz"] == 1)
    tickets = tickets[is_kept & (tickets["dinf"].dt.year - 1900 - tickets["an"] < 65)]
    expected = pd.crosstab(tickets["pddobt"], tickets["dinf"] >= "2008-04-01", margins=True).iloc[:, :2]
    assert built.load("exhibits/table_2").data.iloc[:, 1:].to_numpy().tolist() == expected.to_numpy().tolist()

    row, modes = built.estimate("policy_effect", model="lpm", group="Male"), built.load("exhibits/modes").data
    assert "counts some days twice" in row["caveat"]
    assert list(modes.loc[modes["model"] == "lpm", "errors"]) == ["Cautious", "Independent trials"]
    assert built.estimate("policy_effect", "clean", model="lpm", group="Male")["n"] < row["n"]
    assert list(built.load("exhibits/figure_3").data["balance"].unique()) == [*"012345", "6-150"]
    assert "regression to the mean" in " ".join(built.load("exhibits/table_5").caveats)
    assert isinstance(built.load("subsamples/fit", "female_main"), NotApplicable)


def test_tickets_of_unknown_drivers_stop_the_run_or_are_counted(raw):
    rewrite(raw / "cs2007.dta", lambda rows: rows.assign(seq=rows["seq"].mask(rows.index < 3, 999_999)))
    with pytest.raises(InputError, match=r"data row 1 of cs2007.dta has 999999 \(tickets like it: 3\)"):
        build(raw, "clean/tickets")
    tickets = build(raw, "clean/tickets", "[options.tolerate]\nunknown_drivers = true").load("clean/tickets")
    assert tickets.attrition.dropped == (("Unknown driver", 3),)
    assert tickets.attrition.remaining == len(tickets.rows)
    assert "3 tickets of unknown drivers" in tickets.caveats[0]


def test_a_short_history_stops_the_run_or_is_flagged(raw):
    for year in range(1998, 2005):
        (raw / f"cs{year}.dta").unlink()
    with pytest.raises(InputError, match=r"history is too short.*since 2004-04-02"):
        build(raw, "clean/tickets")
    tickets = build(raw, "clean/tickets", "[options.tolerate]\nshort_history = true").load("clean/tickets")
    assert "balances are too low" in tickets.caveats[0]
    assert "Table 5 misses some" in tickets.warnings[0]


@pytest.mark.slow
def test_a_negative_remainder_stops_the_run_or_is_flagged_and_never_a_weight(raw):
    def shrink(rows):
        rows.loc[(rows["age_group"] == "20-24") & (rows["sex"] == "M"), "yr_2000":] = 10
        return rows

    rewrite(raw / LICENCES, shrink)
    with pytest.raises(InputError, match=r"negative remainder.* male drivers aged 20-24, but only 10 hold"):
        build(raw, "clean/driver_days")
    built = build(raw, "estimates", "[options.tolerate]\nnegative_remainder = true")
    assert built.load("clean/driver_days").rows.frame()["num"].min() > 0
    assert "outnumber licences" in built.estimate("policy_effect", model="lpm", group="Male")["caveat"]


def test_an_impossible_birth_date_is_counted_and_a_child_is_a_century_older(raw):
    driver = pd.read_stata(raw / "cs1999.dta")["seq"][0]

    def spoil(rows):
        rows.loc[rows["seq"] == driver, ["an", "jour"]] = 98, 1
        return pd.concat([rows, rows.tail(1).assign(seq=10**6, mois=2, jour=30)])

    rewrite(raw / "seq.dta", spoil)
    built = build(raw, "clean/tickets")
    assert [count for _, count in built.load("clean/drivers").attrition.dropped] == [1]
    rows = built.load("clean/tickets").rows.frame()
    assert np.unique(rows.loc[rows["driver"] == driver, "born"] // 10000).tolist() == [1898]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "change", "target", "message"),
    [
        ("cs2009.dta", None, "tickets", r"no ticket from 2009-01-0\d to 2009-12-31|from 2008-12-\d\d to 20"),
        ("seq.dta", None, "drivers", "needs a file named seq"),
        ("seq.dta", lambda rows: pd.concat([rows, rows.head(1)]), "drivers", "driver 1 is listed again"),
        ("cs2007.dta", lambda rows: rows.assign(pddobt=0), "tickets", "Points must be 1"),
        (LICENCES, lambda rows: rows.iloc[:, :-2], "licence_days", "Add the column yr_2010"),
        (LICENCES, lambda rows: rows.drop(index=3), "licence_days", '"35-44" for F does not start where'),
        (LICENCES, lambda rows: rows.replace("M", "X"), "licence_days", '"X" is not M, F or T'),
        (
            LICENCES,
            lambda rows: rows.replace({"16-19": "16-20", "20-24": "21-24"}),
            "licence_days",
            "age_bands has 20",
        ),
    ],
)
def test_bad_files_get_a_clear_message(raw, file, change, target, message):
    rewrite(raw / file, change) if change else (raw / file).unlink()
    with pytest.raises(InputError, match=message):
        build(raw, f"clean/{target}")


def test_a_year_given_in_two_formats_is_refused(raw):
    pd.read_stata(raw / "cs2007.dta").to_csv(raw / "cs2007.csv", index=False)
    with pytest.raises(InputError, match="every ticket of 2007 occurs more than once"):
        build(raw, "clean/tickets")

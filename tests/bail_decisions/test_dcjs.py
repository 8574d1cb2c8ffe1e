import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from discrim_assets.bail_decisions.models import benchmarks
from discrim_assets.bail_decisions.paper.files.simulator import dcjs_tables
from discrim_assets.bail_decisions.paper.models.builds import fit_any_build
from discrim_assets.bail_decisions.simulate.courts import simulate_courts
from discrim_assets.bail_decisions.study import Dials, Words
from discrim_assets.platform.errors import InputError
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("bail_dcjs")
START = 'method = "bail_decisions"\n[data]\nlayout = "dcjs"\n'
DIALS = {"cases": 24_000, "judges": 30}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    dials = "\n".join(f"{name} = {value}" for name, value in DIALS.items())
    text = f"{START}[simulation]\n{dials}\n[options]\nbootstrap_draws = 20"
    text += "\n[options.sample]\nmin_judge_cases = 41"
    return build_study(tmp_path_factory.mktemp("dcjs"), text, "clean/sample")


@pytest.mark.slow
def test_cleaning_returns_the_simulated_cases(built):
    truth, found = simulate_courts(Dials(**DIALS), 1).cases, built.load("clean/sample").rows.frame()
    truth = truth.sort_values("date", kind="stable")
    assert len(found) == len(truth)
    assert (found["judge"].astype(int).to_numpy() == truth["judge"]).all()
    assert (
        found["misconduct"].fillna(False).to_numpy(dtype=bool) == (truth["released"] & truth["potential"])
    ).all()
    assert (found["misconduct"].isna() == ~found["released"]).all()
    for name in ("released", "prior_rearrest", "prior_fta", "prior_conviction", "felony", "dui"):
        assert (found[name].to_numpy() == truth[name]).all(), name
    for name in ("cell", "person"):
        assert (pd.factorize(found[name])[0] == pd.factorize(truth[name])[0]).all()


def test_every_rule_drops_its_own_rows(built):
    attrition = built.load("clean/sample").attrition
    dropped = dict(attrition.dropped)
    assert dropped.pop("Repeated rows") > 0
    assert dropped == {
        "No usable row in the Arraignment file": 7,
        "Neither felony nor misdemeanor": 480,
        "Disposed at arraignment": 4800,
        "Adjourned in contemplation of dismissal": 2880,
        "Bail of $1": 48,
        "Neither White nor Black": 960,
        "Judge has under 41 cases": 40,
        "Cell has under 100 cases": 30,
        "Cell has under 2 judges": 110,
        "Judge saw only one group in the cell": 150,
    }
    assert attrition.remaining == len(built.load("clean/sample").rows)


@pytest.mark.slow
def test_every_build_fits_the_cases_it_should(built):
    cases, sample = built.load("clean/cases"), built.load("clean/sample")
    options = built.study.options.model_copy(
        update={"sample": built.study.options.sample.model_copy(update={"min_subsample_cases": 1})}
    )
    fits = {
        name: fit_any_build(one, cases, sample, options, built.load("choices"))
        for name, one in built.study.subsamples.items()
    }
    frame = sample.rows.frame()
    assert len(fits) == 24
    assert fits["first_half"].fit.cases + fits["second_half"].fit.cases == len(frame)
    assert fits["felony"].fit.cases == frame["felony"].sum()
    assert fits["no_prior_conviction"].fit.cases == (~frame["prior_conviction"]).sum()
    assert fits["hispanic"].fit.groups == ("Non-Hispanic white", "Black or Hispanic")
    white = frame[frame["group"] == "White"]
    for name in ("fta", "rearrest", "violent_rearrest"):
        assert fits[name].fit.row("mean_risk", "bounds", 0)["lower"] == pytest.approx(
            white[name].sum() / len(white)
        )
    is_free = white["bail_type"] == "ror"
    assert fits["recognizance"].fit.row("mean_risk", "bounds", 0)["lower"] == pytest.approx(
        white["misconduct"][is_free].sum() / len(white)
    )
    sites = fits["by_site"].sites.query("estimand == 'release_gap'")
    assert "Richmond" not in set(sites["site"])
    assert fits["by_site"].fit.row("release_gap", "linear")["estimate"] == pytest.approx(
        np.average(sites["estimate"], weights=sites["n"])
    )
    placebo = fits["predicted"].fit
    assert_allclose(
        placebo.risk("linear"),
        [placebo.row("known_mean_risk", "raw", at)["estimate"] for at in (0, 1)],
        atol=0.015,
    )
    assert "disparate_impact" not in set(placebo.results["estimand"])


@pytest.mark.slow
def test_leniency_equals_a_loop_and_the_regressions_equal_statsmodels(built):
    sample = built.load("clean/sample")
    frame = sample.frame()
    residual = frame["released"] - frame.groupby("cell")["released"].transform("mean")
    found = benchmarks.leniency(frame)
    for at in frame.index[frame.duplicated(["judge", "person"])][:10]:
        others = (frame["judge"] == frame["judge"][at]) & (frame["person"] != frame["person"][at])
        assert found[at] == pytest.approx(residual[others].mean())
    clusters = np.column_stack([pd.factorize(frame["judge"])[0], frame["person"]])
    columns = np.column_stack([found, pd.get_dummies(frame["cell"], dtype=float)])
    peer = sm.OLS(frame["released"].astype(float).to_numpy(), columns).fit(
        cov_type="cluster", cov_kwds={"groups": clusters}
    )
    ours = benchmarks.first_stage(sample, Words()).terms.iloc[0]
    assert (ours["estimate"], ours["std_error"]) == pytest.approx(
        (peer.params[0], np.sqrt(peer.cov_params()[0, 0]))
    )


def negate_ids(table):
    table["case_id"] *= -1


def run_files(folder, change, more=""):
    tables = dcjs_tables(simulate_courts(Dials(cases=2000, judges=5), 1), 1)
    tables = {
        name: table.astype(dict.fromkeys(table.select_dtypes("category"), "str")).reset_index(drop=True)
        for name, table in tables.items()
    }
    change(tables)
    (folder / "raw").mkdir()
    for name, table in tables.items():
        table.to_csv(folder / "raw" / f"{name}.csv", index=False)
    return build_study(folder, f'{START}path = "raw"\n{more}', "data_check")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda tables: tables.pop("Warrant"), "needs a file named Warrant"),
        (lambda tables: tables["NamesBail"].pop("judge_id"), 'no column "judge_id"'),
        (lambda tables: tables["NamesBail"].replace({"Remand": "Held"}, inplace=True), '"Held" is not known'),
        (
            lambda tables: tables["Arraignment"].replace({1_000_001: 1_000_002}, inplace=True),
            '"1000002" has rows that disagree',
        ),
        (lambda tables: negate_ids(tables["Arraignment"]), "same way in both"),
    ],
)
def test_bad_files_are_named(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        run_files(tmp_path, change)


@pytest.mark.slow
def test_a_filter_applies_and_unmatched_outcomes_are_reported(tmp_path):
    built = run_files(
        tmp_path, lambda tables: negate_ids(tables["Warrant"]), "filter = \"date >= '2010-01-01'\""
    )
    assert built.load("clean/sample").rows.frame()["date"].min() >= pd.Timestamp("2010-01-01")
    assert any("events are all missed" in warning for warning in built.load("data_check").warnings)


@pytest.mark.slow
def test_warrants_without_a_case_are_reported(tmp_path):
    def blank(tables):
        tables["Warrant"]["case_id"] = (
            tables["Warrant"]["case_id"].astype("Int64").mask(lambda c: c.index < 9)
        )

    warnings = run_files(tmp_path, blank).load("data_check").warnings
    assert any(warning.startswith("9 rows of Warrant.csv fall while") for warning in warnings)

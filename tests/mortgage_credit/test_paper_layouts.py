import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.mortgage_credit.paper.files.population import draw_loans
from discrim_assets.mortgage_credit.paper.files.simulator import simulate
from discrim_assets.mortgage_credit.study import Dials
from discrim_assets.platform.errors import InputError
from tests.mortgage_credit.loans import QUICK
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("mortgage_layouts")
DIALS = Dials(loans=2500, default_rate=0.15, minority_share=0.3)
TRUTH = draw_loans(DIALS, 1)


@pytest.fixture(scope="module")
def tables():
    paths = [
        path for layout in ("raw_pull", "analysis_file") for path in simulate(DIALS, layout, 1).files.paths
    ]
    return {path.stem: pd.read_csv(path, dtype={"mba_stat": "str"}) for path in paths}


def build(folder, files, target="clean/sample", data="", more=""):
    (folder / "data").mkdir(parents=True)
    for name, table in files.items():
        table.to_csv(folder / "data" / f"{name}.csv", index=False)
    layout = "raw_pull" if "hmda" in files else "analysis_file"
    text = (
        f'method = "mortgage_credit"\n[data]\nlayout = "{layout}"\npath = '
        f'"data"\n{data}\n[options]\n{QUICK}{more}'
    )
    return build_study(folder, text, target)


def pull(tables, **replaced):
    return {name: tables[name] for name in ("hmda", "mcd_static", "mcd_dynamic")} | replaced


def analysis(tables):
    return tables["all_vals_race1_interestrate1"]


def assert_are_the_simulated_loans(cleaned):
    for column in ("outcome", "fico", "ltv", "income", "amount", "rate"):
        assert_allclose(cleaned[column].astype(float), TRUTH[column].astype(float), err_msg=column)
    for column in {"group", *fixed.FAMILIES} - {"year"}:
        assert list(cleaned[column].astype("str")) == list(TRUTH[column].astype("str")), column
    assert list(cleaned["year"]) == list(2009 + TRUTH["quarter"].astype(int) // 4)


def test_cleaning_the_raw_pull_recovers_exactly_the_simulated_loans(tables, tmp_path):
    files = pull(tables, mcd_dynamic=tables["mcd_dynamic"].sample(frac=1, random_state=0))
    loans = build(tmp_path, files).load("clean/sample").loans
    cleaned = loans.rows.frame()
    assert_are_the_simulated_loans(cleaned)
    assert loans.attrition.remaining == len(TRUTH) and len(loans.attrition.dropped) == 13

    # The outliers that are dropped for their spread still count in their quarter's mean.
    outliers = tables["mcd_dynamic"].query("cur_int_rate == 9.5")["hmda_id"]
    dates = pd.to_datetime(tables["mcd_static"].set_index("hmda_id")["close_qtr"][outliers.unique()])
    extra = pd.DataFrame({"quarter": (dates.dt.year - 2009) * 4 + dates.dt.quarter - 1, "rate": 9.5})
    means = pd.concat([TRUTH[["quarter", "rate"]], extra]).groupby("quarter")["rate"].mean()
    assert_allclose(cleaned["spread"], TRUTH["rate"] - TRUTH["quarter"].map(means), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("months", [np.arange(40), np.arange(40) // 12 * 100 + np.arange(40) % 12])
def test_age_counts_reports_and_seasoning(tables, tmp_path, months):
    """With three months of seasoning, the 3rd report gives the rate and the 33rd is the last that counts."""
    ids = tables["hmda"]["hmda_id"][:2].to_numpy()
    static = tables["mcd_static"].assign(
        seasoning_nmon=lambda t: t["seasoning_nmon"].mask(t["hmda_id"].isin(ids), 3)
    )
    report = np.arange(1, 41)
    histories = [
        pd.DataFrame(
            {
                "hmda_id": loan,
                "as_of_mon_id": months,
                "investor_type": 2,
                "cur_int_rate": np.where(report == 3, 4.444, 4.0),
            }
        ).assign(mba_stat=np.where(report == failing, "F", "6"))
        for loan, failing in zip(ids, (33, 34), strict=True)
    ]
    dynamic = pd.concat([tables["mcd_dynamic"].query("hmda_id not in @ids"), *histories])
    cleaned = (
        build(tmp_path, pull(tables, mcd_static=static, mcd_dynamic=dynamic))
        .load("clean/sample")
        .loans.rows.frame()
    )
    assert cleaned[["outcome", "rate"]][:2].to_numpy().tolist() == [[True, 4.444], [False, 4.444]]


def test_overlapping_extracts_with_rates_as_fractions_give_the_same_loans(tables, tmp_path):
    months = tables["mcd_dynamic"].assign(cur_int_rate=lambda rows: rows["cur_int_rate"] / 100)
    months = pd.concat([months, months[months["as_of_mon_id"].between(370, 390)]])
    loans = build(tmp_path, pull(tables, mcd_dynamic=months), "clean/loans").load("clean/loans")
    assert_are_the_simulated_loans(loans.rows.frame())
    assert "read as a fraction" in loans.notes[-1]


@pytest.mark.slow
def test_a_repeated_loan_and_a_missing_file_are_named(tables, tmp_path):
    with pytest.raises(InputError, match=r"hmda\.csv.*1000001 appears more than once"):
        build(tmp_path / "a", pull(tables, hmda=pd.concat([tables["hmda"], tables["hmda"][:1]])))
    with pytest.raises(InputError, match="needs a file named mcd"):
        build(tmp_path / "b", {"hmda": tables["hmda"], "mcd_static": tables["mcd_static"]})


def test_the_analysis_file_has_the_authors_features(tables, shared_data):
    authors = pd.read_csv(
        shared_data / "mortgage_credit" / "feature_names_raceRandomForestIsotonic.csv"
    ).columns
    assert set(analysis(tables)) - set(authors) == {
        "v1",
        "cur_int_rate",
        "Default",
        "Default2",
        "IsTestData",
        "IsCalibrateData",
    }
    assert set(authors) <= set(analysis(tables))


@pytest.mark.slow
def test_the_analysis_file_in_any_case_gives_the_logit_on_its_own_columns(tables, tmp_path):
    table = analysis(tables)
    built = build(tmp_path, {"all": table.rename(columns=str.upper)}, "models/logit", more="min_level = 1")
    sample, fit = built.load("clean/sample"), built.load("models/logit")
    assert_are_the_simulated_loans(sample.loans.rows.frame())
    is_training = (table["IsTestData"] == "left_only") & (table["IsCalibrateData"] == "left_only")
    assert list(sample.part == 0) == list(is_training)

    # The score equations hold on the authors' own columns, but for dummies that were given a prior.
    features = sm.add_constant(table.loc[:, "applicant_income":"document_type_dum_3"].drop(columns="sato"))
    features = features.loc[is_training, ~features.columns.str.contains("state|jumbo|race")]
    scores = features.T @ (table["Default"] - fit.risk)[is_training] / features.abs().max()
    assert scores.abs().max() < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(IsTestData="yes"), "is not both or left_only"),
        (lambda t: t.assign(IsTestData="both"), "both say both"),
        (lambda t: t.assign(race_dum_Black=1), "more than one dummy"),
        (lambda t: t.drop(columns="sato"), 'no column "sato"'),
    ],
)
def test_a_broken_analysis_file_is_refused(tables, tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, {"all": change(analysis(tables)[:200])})


@pytest.mark.slow
def test_filters_read_the_cleaned_columns_and_table_5_has_eight_columns(tables, tmp_path):
    more = "models = ['nonlinear_logit', 'random_forest']\n[subsamples]\nhigh = 'ltv > 70'"
    built = build(tmp_path, {"all": analysis(tables)}, "exhibits/table_5", "filter = \"state <> 'CA'\"", more)
    kept = TRUTH["state"] != "CA"
    assert len(built.load("clean/sample").part) == kept.sum()
    assert list(built.load("exhibits/table_5").display)[2:] == [f"({column})" for column in range(1, 10)]
    expected = {
        "high": TRUTH["ltv"] > 70,
        "known_race": TRUTH["group"] != "Unknown",
        "years_2009_2011": TRUTH["quarter"] < 12,
        "reference_only": TRUTH["group"] == fixed.REFERENCE,
        "gse_full_documentation": TRUTH["investor"].isin(["fannie_mae", "freddie_mac"])
        & (TRUTH["documentation"] == "full"),
    }
    is_test = analysis(tables)["IsTestData"] == "both"
    for name, rows in expected.items():
        assert built.load("subsamples/comparison", name).test_loans == (kept & rows & is_test).sum(), name
    assert built.load("subsamples/comparison", "out_of_time").test_loans in [
        (kept & (TRUTH["quarter"] >= q)).sum() for q in (12, 16)
    ]

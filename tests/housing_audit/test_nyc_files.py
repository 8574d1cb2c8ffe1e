"""The study's own layout: where the files come from, their cleaning, and the exhibits that need them."""

import functools
import http.server
import threading
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from discrim_assets.housing_audit.exhibits import fieldwork
from discrim_assets.housing_audit.paper.exhibits import missingness, samples
from discrim_assets.housing_audit.paper.files.clean import (
    REBUILT_INDEX,
    clean_listings,
    clean_visits,
    read_columns,
)
from discrim_assets.housing_audit.paper.files.columns import AUDIT_ROLES, VISIT_ROLES
from discrim_assets.housing_audit.paper.models.missingness import missing_by_group
from discrim_assets.housing_audit.paper.models.phone import early_stage_gaps, phone_gaps
from discrim_assets.housing_audit.paper.models.unweighted import baseline_rows
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, read_table
from discrim_assets.platform.runtime.database import BulkTable
from tests.housing_audit.audits import nyc_audit, nyc_text
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("housing_nyc")
FEW_COLUMNS = r"^(cid|TA|TD|block|ipw|frame|primary_...|(cb|off)_.)$"


@pytest.fixture(scope="module")
def cases(nyc_paths):
    return pd.read_csv(nyc_paths[0]).copy()


def test_a_list_of_files_and_both_delimiters(nyc_paths, cases, tmp_path):
    cases.to_csv(tmp_path / "dat_c_xs.tab", sep="\t", index=False)
    text = nyc_text(["dat_c_xs.tab", *map(str, nyc_paths[1:])])
    for name, rows in (("dat_c_xs", 653), ("dat_c_as", 2711)):
        assert len(build_study(tmp_path, text, f"raw/{name}").load(f"raw/{name}").rows) == rows


def test_the_whole_data_set_downloads_as_one_zip(nyc_paths, tmp_path):
    (served := tmp_path / "served").mkdir()
    with zipfile.ZipFile(served / "dataset", "w") as archive:
        archive.writestr("MANIFEST.TXT", "A list of files.")
        for path in nyc_paths:
            archive.write(path, f"replication/{path.name}")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        text = nyc_text('"study.zip"', f'url = "http://127.0.0.1:{server.server_port}/dataset?id=doi:1/2"')
        try:
            built = build_study(tmp_path, text, "raw/dat_c_as")
        finally:
            server.shutdown()
    assert len(built.load("raw/dat_c_as").rows) == 2711


def test_a_folder_without_the_case_file(nyc_paths, tmp_path):
    (tmp_path / "files").mkdir()
    (tmp_path / "files" / nyc_paths[1].name).write_bytes(nyc_paths[1].read_bytes())
    with pytest.raises(InputError, match=r"needs a file named dat_c_xs\.csv or dat_c_xs\.tab"):
        build_study(tmp_path, nyc_text('"files"'), "estimates")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("TA", 3, 'column "TA": data row 6 holds "3", but an arm is 0'),
        ("block", 18, "blocks run from 1 to 17"),
        ("cid", 1, "an earlier row has that case"),
        ("cb_A", 2, "cb_A"),
    ],
)
def test_bad_values_are_explained(cases, column, value, message, tmp_path):
    rows = cases.filter(regex=FEW_COLUMNS).copy()
    rows.loc[5, column] = value
    rows.to_csv(tmp_path / "dat_c_xs.csv", index=False)
    with pytest.raises(InputError, match=message):
        nyc_audit(tmp_path / "dat_c_xs.csv")


@pytest.mark.slow
def test_filters_subsamples_and_another_reference(cases, tmp_path):
    cases.filter(regex=FEW_COLUMNS).to_csv(tmp_path / "dat_c_xs.csv", index=False)
    options = 'reference_group = "black"\ngroups = ["black", "white"]'
    text = nyc_text('"dat_c_xs.csv"', 'filter = "regime <> 2"', options, '[subsamples]\nlate = "block > 12"')
    built = build_study(tmp_path, text)
    control = cases.query("regime != 2 and TA == 0")
    only_white = control["primary_wht"].eq(1) & control[["primary_api", "primary_blk", "primary_hsp"]].eq(
        0
    ).all(axis=1)
    slices = {
        "all": control,
        "late": control.query("block > 12"),
        "representative": control.query("frame == 'representative'"),
        "landlord_white": control[only_white],
    }
    for name, rows in slices.items():
        row = built.estimate("net_gap", name, group="White", outcome="callback")
        assert (row["estimate"], row["n"]) == pytest.approx((-rows["ncb_wb"].mean(), len(rows)))


def test_both_indices(audit, cases, tmp_path):
    items = ["sales", "qualpraise", "posbg", "posedit", "prof"]
    stacked = np.vstack([cases[[f"{item}_{suffix}" for item in items]] for suffix in "CAB"])
    control = np.tile(cases["TA"] == 0, 3)
    scores = pd.DataFrame(
        (stacked - np.nanmean(stacked[control], 0)) / np.nanstd(stacked[control], 0, ddof=1)
    )
    average = scores.mean(axis=1)
    assert_allclose(audit.measures["tester index"], (average / average[control].std()).fillna(0))

    assert_allclose(audit.net("index", ("Hispanic", "White")), -cases["index.wh"])
    assert REBUILT_INDEX not in audit.outcome_caveats["index"]
    cases.filter(regex=rf"{FEW_COLUMNS}|^({'|'.join(items)})_").to_csv(tmp_path / "cases.csv", index=False)
    rebuilt = nyc_audit(tmp_path / "cases.csv")
    nets = cases[[f"n{item}_wh" for item in items]]
    expected = ((nets - nets[cases["TA"] == 0].mean()) / nets[cases["TA"] == 0].std()).mean(axis=1)
    assert_allclose(rebuilt.net("index", ("White", "Hispanic")), expected)
    assert REBUILT_INDEX in rebuilt.outcome_caveats["index"]


def test_the_audit_files_tables(audit, nyc_paths, cases):
    raw = pd.read_csv(nyc_paths[1], sep="\t")
    cleaned = clean_listings(read_columns(read_table([nyc_paths[1]]), AUDIT_ROLES, ReadOptions()))
    listings = cleaned.rows.frame()
    assert listings["rent"].isna().sum() == raw["rent"].isin([-9, 1]).sum() > 0
    assert listings["sqft"].isna().sum() == raw["sqft"].isin([-9, 2]).sum() > 0
    early = samples.early_stage_table(early_stage_gaps(audit, listings)).data.iloc[1]
    assert early["p_value"] == pytest.approx(stats.ttest_rel(raw["sched_C"], raw["sched_A"]).pvalue)
    assert early["f_stacked"] == pytest.approx(stats.f_oneway(*(raw[f"sched_{s}"] for s in "ABC")).statistic)
    phone = samples.phone_table(phone_gaps(audit, listings)).data.groupby("sample", sort=False)["n"].max()
    assert list(phone) == [2711, 653, (cases["TA"] == 0).sum()]
    bronx = samples.units_table(cleaned, replace(cleaned, rows=BulkTable.from_frame(cases))).data.iloc[1]
    rents = raw.query("boro == 'brx' and frame == 'representative' and rent > 1")["rent"]
    assert (bronx["rent_mean"], bronx["rent_min"]) == pytest.approx((rents.mean(), rents.min()))


def test_missingness_balance_and_published_tests(audit, nyc_paths, cases):
    raw = pd.read_csv(nyc_paths[2])
    visits = clean_visits(read_columns(read_table([nyc_paths[2]]), VISIT_ROLES, ReadOptions())).rows.frame()
    days = pd.to_datetime(raw["sfa_B4_apptdate"], format="%m/%d/%y").dt.day_name()
    assert list(visits["weekday"].fillna("")) == list(days.fillna(""))
    by_type = [own["sales"].isna() * 1 for _, own in raw.groupby("ttype")]
    by_race = missing_by_group(visits, "published").iloc[0]
    assert (by_race["estimate"], by_race["f"]) == pytest.approx(
        (by_type[0].mean(), stats.f_oneway(*by_type).statistic)
    )
    correlation = missingness.missing_correlations_table(audit).data.iloc[0, 2]
    assert correlation == pytest.approx(cases["ncb_wb"].corr(cases["index.wh"].isna()))

    control = cases[cases["TA"] == 0]
    repeated = control["numbr"].repeat(control["ipw"])
    row = (
        fieldwork.balance_table(audit)
        .data.query("covariate == 'numbr' and arm == 'control' and is_weighted")
        .iloc[0]
    )
    assert (row["mean"], row["sd"]) == pytest.approx((repeated.mean(), repeated.std()))

    which = "sample == 'All cases' and pair == 'White − Black' and measure == 'sales effort'"
    published, corrected = (
        baseline_rows(audit, ["sales effort"], as_published).query(which).iloc[0]
        for as_published in (True, False)
    )
    sales = (cases["sales_C"], cases["sales_A"])
    assert published["p_value"] == pytest.approx(
        stats.ttest_ind(*sales, equal_var=False, nan_policy="omit").pvalue
    )
    assert corrected["p_value"] == pytest.approx(stats.ttest_rel(*sales, nan_policy="omit").pvalue)

"""The public data and the authors' released estimates."""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.genmod.families import Binomial

from discrim_assets.platform.reading import ReadOptions, read_table
from discrim_assets.speeding_penalties.data.timeline import ticket_window
from discrim_assets.speeding_penalties.exhibits import counts
from discrim_assets.speeding_penalties.models import effects
from discrim_assets.speeding_penalties.models.fits import ALLOWED_DISPERSION
from discrim_assets.speeding_penalties.models.terms import Term, term_columns
from discrim_assets.speeding_penalties.models.uncertainty import Uncertainty
from discrim_assets.speeding_penalties.paper.exhibits.counts import penalties
from discrim_assets.speeding_penalties.paper.exhibits.curves import by_balance, monthly_effects
from discrim_assets.speeding_penalties.paper.exhibits.regressions import coefficient_table
from discrim_assets.speeding_penalties.paper.files.licences import daily_licences, read_licences
from discrim_assets.speeding_penalties.study import SpeedingOptions
from tests.studies import build_study

DRIVER = {"age": "20-24", "balance": "4-6", "month": "7", "weekday": "Monday"}
FIT = ["sample", "specification", "group", "outcome", "model"]
SAMPLE = SimpleNamespace(
    groups=("Male", "Female"), is_drivers=True, scale=100_000, unit="100,000 driver-days"
)
FACTORS = {
    "age_grp": "age",
    "curr_pts_grp": "balance",
    "curr_pts_reg": "exact_balance",
    "policy_monthpolicy": "event_month",
    "month": "month",
    "weekday": "weekday",
}
MONTHLY = """
method = "speeding_penalties"
[data]
layout = "counts"
path = '{path}'
[columns]
date = "month"
exposure = "licensed_driver_days"
events = {events}
[options]
policy_date = 2008-04-01
"""


def our_term(name):
    name = name.replace("(Intercept)", "intercept").replace("policyTRUE", "policy")
    role = "by_policy" if name.startswith("policy:") else "plain"
    found = re.fullmatch(f"({'|'.join(FACTORS)})0?(.+)", name.removeprefix("policy:"))
    return Term(FACTORS[found[1]], found[2], role) if found else Term(name)


@pytest.fixture(scope="module")
def folder(shared_data):
    return shared_data / "speeding_penalties"


@pytest.fixture(scope="module")
def released(folder):
    """The authors' estimates, in the shape of our own."""
    files = {
        name: folder / f"estimates/estimates_{name}.csv"
        for name in ("all", "high_pts", "placebo", "events", "points")
    }
    rows = pd.concat(
        pd.read_csv(file, dtype={"pts_target": str}).assign(sample=name) for name, file in files.items()
    )
    names = {
        "sex": "group",
        "pts_target": "outcome",
        "Estimate": "estimate",
        "Std_Error": "std_error",
        "N": "n",
    }
    return rows.rename(columns=names).assign(
        specification=rows["age_int"].map({"no": "plain", "with": "by_age"}),
        model=rows["reg_type"].str.lower(),
        **term_columns([our_term(name) for name in rows["Variable"]]),
        ame=rows["AME"] / 1e5,
        mer=rows["MER"] / 1e5,
        ame_std_error=np.nan,
        mer_std_error=np.nan,
    )


def representative_effects(released, mode):
    found = []
    for key, fit in released[released["model"] == "logit"].groupby(FIT):
        terms, coefficients = list(map(our_term, fit["Variable"])), fit["estimate"].to_numpy()
        for term, switch in effects.switches(terms, mode == "published"):
            found.append(
                (*key, str(term), effects.representative_effect(terms, coefficients, term, switch, DRIVER)[0])
            )
    return released.merge(pd.DataFrame(found, columns=[*FIT, "term", "ours"]), how="left")


def test_licensed_days(folder):
    options = SpeedingOptions()
    source = read_table([folder / "SAAQ_drivers_annual.csv"])
    days = daily_licences(
        read_licences(source, ReadOptions()), ticket_window(options), options.age_bands
    ).days
    assert_allclose(days.groupby("sex")["licensed"].sum(), [3_431_398_946, 3_815_084_902], atol=50, rtol=0)


def test_all_372_representative_effects(released):
    rows = representative_effects(released, "published").dropna(subset="mer")
    assert released.groupby(FIT).ngroups == 84
    assert len(rows) == 372
    assert_allclose(rows["ours"] * 1e5, rows["MER"], atol=1e-9, rtol=0)


def test_corrected_representative_effects_count_an_interaction_once(released, folder):
    expected = pd.read_csv(folder / "derived/mer_published_and_corrected.csv", dtype={"pts_target": str})
    expected.columns = ["sample", "group", "age_int", "outcome", "Variable", "published", "corrected"]
    rows = expected.merge(representative_effects(released, "corrected").query("model == 'logit'"))
    assert len(rows) == len(expected)
    assert_allclose(rows["ours"] * 1e5, rows["corrected"], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("file", "rows"),
    [
        ("table3_all_offences", "sample == 'all' and outcome == 'all'"),
        ("table4_by_ticket_value", "sample == 'all' and specification == 'plain'"),
        ("table5_high_point_drivers", "sample == 'high_pts'"),
        ("table6_placebo", "sample == 'placebo'"),
        ("table7_event_study", "sample == 'events'"),
    ],
)
def test_tables_to_the_last_digit_and_star(released, folder, file, rows):
    terms = representative_effects(released, "published").query(rows)
    normal = Uncertainty((), np.inf, "independent")  # t with billions of degrees of freedom
    terms = terms.assign(mer=terms["ours"], p_value=normal.p_values(terms["estimate"], terms["std_error"]))
    shown = coefficient_table(terms, 100_000).display
    paper = pd.read_csv(folder / f"tables/{file}.csv", dtype=str).fillna("")
    expected = {
        "panel": paper["sex"] + paper["n_obs"].astype(int).map(" (N = {:,})".format),
        "AME": paper["logit_ame_x100k"],
        "MER": paper["logit_mer_x100k"],
        "Logit": paper["logit_coef"] + paper["logit_stars"],
        "Logit error": paper["logit_se"],
        "Linear": paper["lpm_coef_x100k"] + paper["lpm_stars"],
        "Linear error": paper["lpm_se_x100k"],
    }
    assert shown[list(expected)].to_dict("list") == {name: list(cells) for name, cells in expected.items()}


def test_table_1(folder):
    paper = pd.read_csv(folder / "tables/table1_penalties.csv").filter(regex="_days|multiplier")
    assert (
        penalties(SimpleNamespace(options=SpeedingOptions(mode="published")))
        .data.iloc[:, 1:]
        .to_numpy()
        .tolist()
        == paper.to_numpy().tolist()
    )
    assert list(penalties(SimpleNamespace(options=SpeedingOptions())).data.iloc[-1, -2:]) == [3, 2]


def test_table_2(folder):
    paper = pd.read_csv(folder / "tables/table2_ticket_counts.csv")
    long = paper.melt("points", list(paper)[1:5], value_name="count")
    sides = long["variable"].str.split("_", expand=True)
    kinds = long.assign(
        kind=long["points"].astype(str), group=sides[0].str.title(), is_after=sides[1] == "post"
    )
    table = counts.events_by_kind(SAMPLE, SimpleNamespace(kinds=kinds)).data
    assert list(table.iloc[-1, 1:5]) == [1_409_804, 1_385_926, 556_688, 597_381]
    assert_allclose((100 * table.iloc[:-1, 5:]).round(), paper.iloc[:, 5:])


def test_figure_3(released, folder):
    rows = []
    for (specification, group, age_int), fit in released.query("sample == 'points'").groupby(
        ["specification", "group", "age_int"]
    ):
        covariance = pd.read_csv(
            folder / f"estimates/points_fig/cov_mat_points_{age_int}_age_int_{group[0]}.csv", index_col=0
        )
        uncertainty = Uncertainty(
            (covariance.loc[fit["Variable"], fit["Variable"]].to_numpy(),), np.inf, "independent"
        )
        levels = {"age": ["20-24"], "exact_balance": [*map(str, range(10)), "10-150"]}
        for term, contrast in effects.policy_sums(
            list(map(our_term, fit["Variable"])), levels, DRIVER
        ).items():
            estimate, error = contrast @ fit["estimate"], uncertainty.std_errors(contrast[None])[0]
            rows.append(
                (
                    group,
                    specification,
                    term,
                    estimate,
                    error,
                    estimate - 1.96 * error,
                    estimate + 1.96 * error,
                )
            )
    columns = ["group", "specification", "term", "estimate", "std_error", "lower", "upper"]
    drawn = by_balance(
        pd.DataFrame(rows, columns=columns).assign(**term_columns([row[2] for row in rows])), SAMPLE, "20-24"
    ).data
    paper = pd.read_csv(folder / "figures/figure3_effect_by_balance.csv", dtype={"balance": str})
    paper = paper.assign(
        group=paper["sex"], specification=paper["age_int"].map({"no": "plain", "with": "by_age"})
    )
    both = paper.replace({"balance": {"10+": "10-150"}}).merge(drawn)
    assert len(both) == 44
    assert_allclose(both[["estimate", "std_error"]] * 1e5, both[["effect_x100k", "se_x100k"]], atol=5.1e-5)


def test_figure_4(released, folder):
    terms = released.query("sample == 'events' and model == 'lpm'")
    margin = 1.96 * terms["std_error"]
    terms = terms.assign(lower=terms["estimate"] - margin, upper=terms["estimate"] + margin)
    paper = pd.read_csv(folder / "figures/figure4_event_study.csv")
    assert_allclose(monthly_effects(terms, 24, "published").iloc[:, 2:] * 1e5, paper.iloc[:, 2:], atol=5.1e-5)


@pytest.mark.slow
def test_the_real_monthly_counts_reach_a_report_with_figures_1_and_2(folder, tmp_path):
    events = ["tickets_5", "tickets_10", "tickets_7", "tickets_14"]
    built = build_study(
        tmp_path, MONTHLY.format(path=folder / "derived/monthly_ticket_counts.csv", events=events)
    )
    for number in (1, 2):
        paper = pd.read_csv(folder / f"figures/figure{number}_bar_heights.csv")
        assert_allclose(
            built.load(f"exhibits/figure_{number}").data.iloc[:, 1:], paper.iloc[:, 1:], atol=5e-5
        )
    row = built.estimate("policy_effect", model="logit", group=None)
    assert abs(row["n"] - 3_815_084_902 - 3_431_398_946) <= 50
    rows = pd.read_csv(folder / "derived/monthly_ticket_counts.csv")
    rows = rows.assign(events=rows[events].sum(axis=1), policy=1 * (rows["month"] >= "2008-04"))
    formula = "events + I(licensed_driver_days - events) ~ policy + month.str[5:]"
    assert_allclose(row["estimate"], smf.glm(formula, rows, family=Binomial()).fit().params["policy"])
    assert ALLOWED_DISPERSION in row["caveat"]
    assert "no control group" in built.report


def test_the_dispersion_of_five_and_ten_point_tickets(folder, tmp_path):
    text = MONTHLY.format(
        path=folder / "derived/monthly_ticket_counts.csv", events=["tickets_5", "tickets_10"]
    )
    policy = build_study(tmp_path, text, "fits/main").load("fits/main").where(model="logit").policy.iloc[0]
    assert round(policy["dispersion"]) == 93
    assert policy["std_error"] > np.sqrt(93) * policy["independent_std_error"]

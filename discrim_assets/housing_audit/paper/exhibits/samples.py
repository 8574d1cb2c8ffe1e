"""The New York study's listings, landlords and phone calls."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import p_text, table
from discrim_assets.housing_audit.exhibits.fieldwork import counts_table
from discrim_assets.housing_audit.paper.exhibits.unweighted import MEAN_HEADINGS
from discrim_assets.housing_audit.paper.files import columns as nyc
from discrim_assets.housing_audit.paper.files.clean import Cleaned
from discrim_assets.housing_audit.paper.models.phone import require_columns
from discrim_assets.housing_audit.study import LANDLORD_RACES, NYC
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table, quoted_numbers

# Rental units in the 2011 New York City Housing and Vacancy Survey, as the paper's Table A5 gives them.
_CITY_UNITS = {"brk": 691_178, "brx": 388_022, "mnh": 587_313, "que": 449_108, "stn": 57_013}
# The paper's Appendix E.15, from ads that were not released.
_ADS = 85_981
_ADVERTISERS = 18_091
_CAPTURED = 1000
_RECAPTURED = 95
_IDENTIFIABLE = 0.558


@exhibit("table_a2", section="appendix", needs=[NYC])
def early_stage_table(early_stage: pd.DataFrame) -> Table:
    """Reaching the landlord and booking a viewing, in the audit sample, with paired t tests."""
    notes = [
        f'All groups alike on "{row["measure"]}": F = {row["f_within_cases"]:.3f} (p '
        f"{p_text(row['p_within_cases'])}) within cases, and {row['f_stacked']:.3f} (p "
        f"{p_text(row['p_stacked'])}) ignoring the pairing, as the paper does."
        for row in early_stage.drop_duplicates("measure").to_dict("records")
    ]
    early_stage = early_stage.drop(columns=["p_stacked", "p_within_cases"])
    return table(early_stage, list(early_stage.columns[:-2]), headings=MEAN_HEADINGS, notes=notes)


@exhibit("table_a12", section="appendix", needs=[NYC])
def phone_table(phone_gaps: pd.DataFrame) -> Table:
    """Landlords' reactions on the phone, with paired t tests."""
    return table(phone_gaps, panel="sample", headings=MEAN_HEADINGS)


def _samples(listings: pd.DataFrame, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    for rows in (listings, cases):
        require_columns(rows, "frame", "boro")
    treated = cases[cases["TA"] > 0]
    control = cases[cases["TA"] == 0]
    return {"Audit sample": listings, "Experiment": cases, "Treated cases": treated, "Control cases": control}


@exhibit("table_a4", section="appendix", needs=[NYC])
def units_table(listings: Cleaned, cases: Cleaned) -> Table:
    """The units advertised, by sample and stratum.

    Borough rows leave out the ads picked as likely to discriminate.
    """
    advertised = listings.rows.frame()
    tested = cases.rows.frame()
    rows = []
    for sample, whole in _samples(advertised, tested).items():
        is_likely = whole["frame"] == nyc.LIKELY
        strata = {name: whole[~is_likely & (whole["boro"] == code)] for code, name in nyc.BOROUGHS.items()}
        for stratum, own in {**strata, "Likely to discriminate": whole[is_likely], "All": whole}.items():
            row = {
                "sample": sample,
                "stratum": stratum,
                "n": len(own),
                "share": len(own) / max(len(whole), 1),
            }
            row |= {f"rent_{name}": own["rent"].agg(name) for name in ("mean", "std", "median", "min", "max")}
            for name, column in (("bedrooms", "numbr"), ("sqft", "sqft")):
                row |= {f"{name}_mean": own[column].mean(), f"{name}_std": own[column].std()}
            rows.append(row | {"broker_share": own["broker"].mean(), "broker_std_error": own["broker"].sem()})
    data = pd.DataFrame(rows)
    formats = {str(name): ",.0f" for name in data if str(name).startswith(("rent", "sqft"))}
    formats |= dict.fromkeys(["share", "broker_share", "broker_std_error"], ".1%")
    formats |= dict.fromkeys(["bedrooms_mean", "bedrooms_std"], ".2f")
    headings = {f"{name}_std": f"{name.title()} SD" for name in ("rent", "bedrooms", "sqft")}
    return table(data, panel="sample", headings=headings | {"broker_std_error": "Broker SE"}, formats=formats)


@exhibit("table_a5", section="appendix", needs=[NYC])
def boroughs_table(listings: Cleaned, cases: Cleaned) -> Table:
    """The representative frame by borough, beside the city's rental stock.

    The city's figures are from the 2011 New York City Housing and Vacancy Survey, as the paper gives them.
    """
    advertised = listings.rows.frame()
    tested = cases.rows.frame()
    counts = {"City's rental units, 2011": pd.Series(_CITY_UNITS)}
    for sample, own in _samples(advertised, tested).items():
        if sample != "Treated cases":
            counts[sample] = own["boro"][own["frame"] != nyc.LIKELY].value_counts()
    by_sample = pd.DataFrame(counts).reindex(list(nyc.BOROUGHS)).fillna(0).astype(int).rename(nyc.BOROUGHS).T
    return counts_table(by_sample, by_sample.sum(axis=1), "sample", "borough")


@exhibit("table_a22", section="appendix", needs=[NYC])
def landlords_table(cases: Cleaned) -> Table:
    """Landlords by the race that testers perceived.

    Other holds Asian landlords, and those perceived as several races or none.
    """
    tested = cases.rows.frame()
    require_columns(tested, "landlord_race")
    counts = tested["landlord_race"].value_counts().reindex(LANDLORD_RACES, fill_value=0)
    data = pd.DataFrame({"perceived_race": counts.index, "n": counts, "share": counts / counts.sum()})
    return table(data, formats={"share": ".1%"})


@exhibit("appendix_e15", "Appendix E.15", section="appendix", needs=[NYC])
def coverage_numbers(listings: Cleaned, cases: Cleaned) -> Table:
    """How much of the market the study reached.

    The ads behind the paper's three counts were not released, so those counts are quoted and not computed.
    """
    advertised = listings.rows.frame()
    tested = cases.rows.frame()
    population = _CAPTURED**2 / _RECAPTURED / _IDENTIFIABLE
    bases = {
        "ads": _ADS,
        "distinct advertisers": _ADVERTISERS,
        "advertisers by capture and recapture": population,
    }
    rows: list[tuple[str, float | None, str]] = [
        (f"The paper's count of {n}", b, ",.0f") for n, b in bases.items()
    ]
    for sample, size in (("audit sample", len(advertised)), ("experiment", len(tested))):
        rows += [(f"The {sample} as a share of {name}", size / base, ".2%") for name, base in bases.items()]
    return quoted_numbers(rows)


@exhibit("appendix_e16", "Appendix E.16", section="appendix", needs=[NYC])
def callbacks_by_offers(audit: Audit) -> Table:
    """Cases by the number of testers called back and the number who got an offer."""
    totals = audit.measures[["callback", "offer"]].groupby(audit.contacts["case"]).sum().astype(int)
    possible = range(len(audit.groups.all) + 1)
    counts = pd.crosstab(totals["callback"], totals["offer"]).reindex(
        index=possible, columns=possible, fill_value=0
    )
    return counts_table(counts, counts.sum(axis=1), "callbacks", "offers")


@exhibit("table_a19", section="appendix", needs=[NYC])
def category_balance_table(audit: Audit, cases: Cleaned) -> Table:
    """Balance: sampling frame, partnership and the team's gender, by arm."""
    tested = cases.rows.frame()
    tested = tested.assign(partnered=tested["partnered"].map({1: "single", 2: "partnered"}))
    rows = []
    for arm in audit.arms:
        for name in ("frame", "partnered", "team_gender"):
            used = audit.in_arm(arm) & tested[name].notna().to_numpy()
            for level in sorted(tested[name].dropna().unique()) if used.any() else ():
                row = {"arm": arm, "variable": name, "level": level}
                has = (tested[name] == level).to_numpy()
                for prefix, weights in (("", np.ones(len(tested))), ("weighted_", audit.arm_weights)):
                    share = weights[used & has].sum() / weights[used].sum()
                    row[f"{prefix}share"] = share
                    row[f"{prefix}std_error"] = np.sqrt(share * (1 - share) / used.sum())
                    row[f"{prefix}count"] = round(weights[used & has].sum())
                rows.append(row)
    return table(pd.DataFrame(rows), panel="arm", headings={"weighted_std_error": "Weighted SE"})

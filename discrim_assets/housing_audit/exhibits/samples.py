"""The New York study's listings, landlords and phone calls."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.nyc import columns as nyc
from discrim_assets.housing_audit.exhibits.baseline import MEAN_HEADINGS
from discrim_assets.housing_audit.exhibits.common import p_text, table
from discrim_assets.housing_audit.exhibits.fieldwork import counts_table
from discrim_assets.housing_audit.models.phone import require_columns
from discrim_assets.housing_audit.study import LANDLORD_RACES
from discrim_assets.platform.exhibits import Table, quoted_numbers

# Rental units in the 2011 New York City Housing and Vacancy Survey, as the paper's Table A5 gives them.
_CITY_UNITS = {"brk": 691_178, "brx": 388_022, "mnh": 587_313, "que": 449_108, "stn": 57_013}
# The paper's Appendix E.15, from ads that were not released.
_ADS = 85_981
_ADVERTISERS = 18_091
_CAPTURED = 1000
_RECAPTURED = 95
_IDENTIFIABLE = 0.558


def early_stage_table(rows: pd.DataFrame) -> Table:
    """Table A2: gaps in reaching the landlord and getting an appointment."""
    notes = [
        f'All groups alike on "{row["measure"]}": F = {row["f_within_cases"]:.3f} (p '
        f"{p_text(row['p_within_cases'])}) within cases, and {row['f_stacked']:.3f} (p "
        f"{p_text(row['p_stacked'])}) ignoring the pairing, as the paper does."
        for row in rows.drop_duplicates("measure").to_dict("records")
    ]
    rows = rows.drop(columns=["p_stacked", "p_within_cases"])
    return table(rows, list(rows.columns[:-2]), headings=MEAN_HEADINGS, notes=notes)


def phone_table(rows: pd.DataFrame) -> Table:
    """Table A12: gaps in what was said on the phone."""
    return table(rows, panel="sample", headings=MEAN_HEADINGS)


def _samples(listings: pd.DataFrame, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    for rows in (listings, cases):
        require_columns(rows, "frame", "boro")
    treated = cases[cases["TA"] > 0]
    control = cases[cases["TA"] == 0]
    return {"Audit sample": listings, "Experiment": cases, "Treated cases": treated, "Control cases": control}


def units_table(listings: pd.DataFrame, cases: pd.DataFrame) -> Table:
    """Table A4: the rental units, by sample and stratum."""
    rows = []
    for sample, whole in _samples(listings, cases).items():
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


def boroughs_table(listings: pd.DataFrame, cases: pd.DataFrame) -> Table:
    """Table A5: the samples' boroughs beside the city's."""
    counts = {"City's rental units, 2011": pd.Series(_CITY_UNITS)}
    for sample, own in _samples(listings, cases).items():
        if sample != "Treated cases":
            counts[sample] = own["boro"][own["frame"] != nyc.LIKELY].value_counts()
    by_sample = pd.DataFrame(counts).reindex(list(nyc.BOROUGHS)).fillna(0).astype(int).rename(nyc.BOROUGHS).T
    return counts_table(by_sample, by_sample.sum(axis=1), "sample", "borough")


def landlords_table(cases: pd.DataFrame) -> Table:
    """Table A22: landlords by perceived race."""
    require_columns(cases, "landlord_race")
    counts = cases["landlord_race"].value_counts().reindex(LANDLORD_RACES, fill_value=0)
    data = pd.DataFrame({"perceived_race": counts.index, "n": counts, "share": counts / counts.sum()})
    return table(data, formats={"share": ".1%"})


def coverage_numbers(listings: pd.DataFrame, cases: pd.DataFrame) -> Table:
    """Appendix E.15: the share of the market that the study reached."""
    population = _CAPTURED**2 / _RECAPTURED / _IDENTIFIABLE
    bases = {
        "ads": _ADS,
        "distinct advertisers": _ADVERTISERS,
        "advertisers by capture and recapture": population,
    }
    rows: list[tuple[str, float | None, str]] = [
        (f"The paper's count of {n}", b, ",.0f") for n, b in bases.items()
    ]
    for sample, size in (("audit sample", len(listings)), ("experiment", len(cases))):
        rows += [(f"The {sample} as a share of {name}", size / base, ".2%") for name, base in bases.items()]
    return quoted_numbers(rows)


def callbacks_by_offers(audit: Audit) -> Table:
    """Appendix E.16: cases by their numbers of callbacks and offers."""
    totals = audit.measures[["callback", "offer"]].groupby(audit.contacts["case"]).sum().astype(int)
    possible = range(len(audit.groups.all) + 1)
    counts = pd.crosstab(totals["callback"], totals["offer"]).reindex(
        index=possible, columns=possible, fill_value=0
    )
    return counts_table(counts, counts.sum(axis=1), "callbacks", "offers")

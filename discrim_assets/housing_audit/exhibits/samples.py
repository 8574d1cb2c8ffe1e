"""The New York study's listings, landlords and phone calls."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.data.nyc import columns as nyc
from discrim_assets.housing_audit.exhibits.baseline import MEAN_HEADINGS, compare_means
from discrim_assets.housing_audit.exhibits.common import p_text, table
from discrim_assets.housing_audit.exhibits.fieldwork import counts_table
from discrim_assets.housing_audit.study import LANDLORD_RACES
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table, quoted_numbers
from discrim_assets.stats.least_squares import WaldTest, demean, least_squares

# Rental units in the 2011 New York City Housing and Vacancy Survey, as the paper's Table A5 gives them.
_CITY_UNITS = {"brk": 691_178, "brx": 388_022, "mnh": 587_313, "que": 449_108, "stn": 57_013}
# The paper's Appendix E.15, from ads that were not released.
_ADS = 85_981
_ADVERTISERS = 18_091
_CAPTURED = 1000
_RECAPTURED = 95
_IDENTIFIABLE = 0.558


def _require(rows: pd.DataFrame, *columns: str) -> None:
    if absent := [column for column in columns if rows[column].isna().all()]:
        raise NotApplicable(f"This needs the column {absent[0]}, which the file lacks.")


def _phone_rows(audit: Audit, listings: pd.DataFrame, measures: Mapping[str, str]) -> Iterator[dict]:
    for pair in audit.pairs:
        for stem, measure in measures.items():
            first, second = (listings[f"{stem}_{nyc.SUFFIXES[group]}"].to_numpy(float) for group in pair)
            yield {"pair": pair_label(*pair), "measure": measure, **compare_means(first, second, paired=True)}


def equal_means_test(wide: np.ndarray, within_cases: bool) -> WaldTest:
    """The F test that the columns of (cases, groups) have one mean."""
    wide = wide[~np.isnan(wide).any(axis=1)]
    cases, groups = wide.shape
    if cases < 2:
        return WaldTest(np.nan, groups - 1, np.nan, np.nan)
    block = np.repeat(np.arange(cases), groups) * within_cases
    dummies = demean(np.tile(np.eye(groups)[:, 1:], (cases, 1)), block)
    fit = least_squares(
        dummies, demean(wide.ravel(), block), covariance="classical", absorbed=block.max() + 1
    )
    return fit.wald(fit.names)


def early_stage_table(audit: Audit, listings: pd.DataFrame) -> Table:
    """Table A2: gaps in reaching the landlord and getting an appointment."""
    _require(listings, *nyc.per_tester(*nyc.EARLY_STAGE))
    rows = pd.DataFrame(_phone_rows(audit, listings, nyc.EARLY_STAGE))
    notes = []
    for stem, measure in nyc.EARLY_STAGE.items():
        wide = listings[[f"{stem}_{nyc.SUFFIXES[group]}" for group in audit.groups.all]].to_numpy(float)
        stacked, within = (equal_means_test(wide, within_cases) for within_cases in (False, True))
        rows.loc[rows["measure"] == measure, ["f_stacked", "f_within_cases"]] = (
            stacked.statistic,
            within.statistic,
        )
        notes.append(
            f'All groups alike on "{measure}": F = {within.statistic:.3f} (p '
            f"{p_text(within.p_value)}) within cases, "
            f"and {stacked.statistic:.3f} (p {p_text(stacked.p_value)}) ignoring the pairing, as the "
            "paper does."
        )
    return table(rows, list(rows.columns[:-2]), headings=MEAN_HEADINGS, notes=notes)


def phone_table(audit: Audit, listings: pd.DataFrame) -> Table:
    """Table A12: gaps in what was said on the phone."""
    _require(listings, *nyc.per_tester("numattr"), "insamp", "TA")
    admitted = listings[listings["insamp"] == 1]
    samples = {
        "Audit sample": listings,
        "Experiment": admitted,
        "Control cases": admitted[admitted["TA"] == 0],
    }
    rows = [
        {"sample": name, **row}
        for name, own in samples.items()
        for row in _phone_rows(audit, own, nyc.PHONE_MEASURES)
    ]
    return table(pd.DataFrame(rows), panel="sample", headings=MEAN_HEADINGS)


def _samples(listings: pd.DataFrame, cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
    for rows in (listings, cases):
        _require(rows, "frame", "boro")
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
    _require(cases, "landlord_race")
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

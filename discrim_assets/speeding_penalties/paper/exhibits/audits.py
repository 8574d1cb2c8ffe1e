"""Tables that set one choice beside another: errors, controls, modes and denominators."""

from dataclasses import replace

import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data.sample import Sample, by_group
from discrim_assets.speeding_penalties.exhibits.counts import caveated
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.paper.exhibits.regressions import ERROR_NAMES, built_in
from discrim_assets.speeding_penalties.paper.files.driver_days import DriverDays
from discrim_assets.speeding_penalties.study import PAPERS_MODELS, SpeedingOptions

_MODELS = {"lpm": "Linear", "logit": "Logit"}
_SPECIFICATIONS = {
    "plain": "Main model",
    "with_trend": "With a straight-line trend",
    "without_balance": "Without the point balance",
}


def _compared(rows: pd.DataFrame, choice: str, sample: Sample, extra: dict[str, str]) -> Table:
    """`extra` gives further columns and their formats."""
    ordered = [
        own.sort_values("model", ascending=False, kind="stable") for _, own in by_group(rows, sample.groups)
    ]
    measures = ["estimate", "std_error", "lower", "upper"]
    data = pd.concat(ordered, ignore_index=True)[["group", "model", choice, *measures, *extra]]
    scaled = data[measures].mul(data["model"].map({"lpm": sample.scale, "logit": 1}), axis=0)
    text = scaled.map(lambda value: format_value(value, ".4f"))
    display = pd.DataFrame(
        {
            "panel": data["group"].fillna("All"),
            "model": data["model"].map(_MODELS),
            choice: data[choice],
            "estimate": text["estimate"],
            "error": text["std_error"],
            "95% interval": (text["lower"] + " to " + text["upper"]).where(data["lower"].notna(), ""),
            **{name: data[name] for name in extra},
        }
    )
    note = (
        f"Linear figures are per {sample.unit}; logit figures are log odds. A blank could not be estimated."
    )
    return Table(data, extra, display, (note,))


def errors_compared(fits: Fits, sample: Sample) -> Table:
    rows = fits.policy
    rows.loc[rows["errors"] != rows["specification"], ["std_error", "lower", "upper"]] = float("nan")
    rows["errors"] = rows["specification"].map(ERROR_NAMES)
    if sample.is_coarse:  # each row is its own cluster, whichever is asked for
        rows = rows[rows["specification"] != "date"].assign(period=sample.period)
        rows["errors"] = rows["errors"].replace(ERROR_NAMES["month"], f"Clustered by {sample.period}")
    extra = {"period": "", "periods": ",d", "dispersion": ",.2f", "autocorrelation": ".2f"}
    return _compared(rows, "errors", sample, extra)


@exhibit("specifications", section="beyond")
def specifications_compared(sample: Sample, fit: Fits, variants: Fits) -> Table:
    """The change at the policy date under other controls.

    A result that a straight-line trend removes may be that trend rather than the policy.
    """
    fits = Fits.gather([fit, variants])
    rows = fits.policy
    return _compared(rows.assign(controls=rows["specification"].map(_SPECIFICATIONS)), "controls", sample, {})


def modes_compared(corrected: Fits, published: Fits, sample: Sample) -> Table:
    rows = pd.concat([corrected.policy.assign(mode="corrected"), published.policy.assign(mode="published")])
    return _compared(
        rows.assign(errors=rows["errors"].map(ERROR_NAMES)), "mode", sample, {"errors": "", "n": ",d"}
    )


@exhibit("denominators", section="diagnostics", inherit_caveats=False)
def denominators(driver_days: DriverDays, other_days: DriverDays | None) -> Table:
    """How each mode counts driver-days, before any filter.

    Published mode counts drivers whose points have lapsed twice, as tracked and among the rest, and counts a
    ticket's day as a non-event too. Corrected mode counts each licensed day once.
    """
    modes = [days for days in (driver_days, other_days) if days]
    data = pd.concat([days.audit.assign(mode=days.mode) for days in modes], ignore_index=True)
    data = data.sort_values(["sex", "mode"], ascending=[False, True], ignore_index=True)
    data["excess"] = data["observations"] / data["licensed_days"] - 1
    names = {
        "events": "Events",
        "tracked_with_points": "Non-events: tracked, with points",
        "tracked_without_points": "Non-events: tracked, without points",
        "rest": "Non-events: the rest",
        "observations": "N",
        "licensed_days": "Licensed driver-days",
        "excess": "Excess of N over licensed days",
    }
    display = {"Driver-days": list(names.values())}
    for row in data.to_dict("records"):
        cells = [format_value(row[name], ".1%" if name == "excess" else ",d") for name in names]
        display[f"{row['sex']}, {row['mode']}"] = cells
    note = "Corrected mode tracks a driver without points only if a high-point driver."
    return Table(data[["sex", "mode", *names]], display=pd.DataFrame(display), notes=(note,))


@exhibit("fit_summaries", section="diagnostics", inherit_caveats=False, needs=[PAPERS_MODELS])
def fit_summaries(study: Study[SpeedingOptions], refit: dict[str, Fits]) -> Table:
    """Every fit behind the numbered tables and figures.

    A separated term is a logit coefficient that is infinite, because its category has no events.
    """
    fits = built_in(study, refit)
    formats = {"n": ",d", "events": ",d", "terms": ",d", "dispersion": ",.2f", "separated_terms": ",d"}
    data = fits.summaries.drop(columns=["caveats", "date"], errors="ignore")
    display = data[["specification", "outcome", "model", *formats]].copy()
    display.insert(0, "panel", data["group"].fillna("All") + ": " + data["sample"].str.replace("_", " "))
    return Table(data, formats, display)


@exhibit("standard_errors", section="beyond", inherit_caveats=False)
def standard_errors(sample: Sample, error_fits: Fits) -> Table:
    """The change at the policy date under each kind of standard error.

    Dispersion is the variance of the periods' totals around the model, over what independent trials would
    give. Well above 1, the paper's independent errors are too small.
    """
    return replace(errors_compared(error_fits, sample), caveats=sample.caveats)


@exhibit("modes", section="diagnostics", inherit_caveats=False)
def modes_exhibit(study: Study[SpeedingOptions], sample: Sample, fit: Fits, other_fit: Fits) -> Table:
    """The change at the policy date in both modes.

    Unless [options] errors is set, published mode assumes independent trials. With ticket records, the modes
    also count driver-days and ages differently.
    """
    pair = (fit, other_fit) if study.options.mode == "corrected" else (other_fit, fit)
    return caveated(modes_compared(*pair, sample), fit, sample)

"""Tables that describe the loans, the fits and the yardsticks beside them."""

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Sample, fewest_shown
from discrim_assets.mortgage_credit.data.selection import Market
from discrim_assets.mortgage_credit.estimands import heading
from discrim_assets.mortgage_credit.exhibits.cells import EVERYONE
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.logits import PRIOR_SD, LogitModel
from discrim_assets.mortgage_credit.models.support import decline
from discrim_assets.mortgage_credit.study import FEATURES, PAPER_LAYOUTS
from discrim_assets.platform import needs
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value

MOST_VARIABLES = 6
_MARKET = needs.need(
    lambda study: study.layout in PAPER_LAYOUTS or study.options.market_filter,
    "The market is the whole sample, which Table 1 describes.",
)


def descriptive_table(sample: Sample, rows: np.ndarray | None = None) -> Table:
    """Means, medians and SDs by group, of all loans or of those marked in `rows`."""
    conventions = sample.loans.conventions
    shown = dict(conventions.described)
    if not shown:
        amounts = [
            feature for feature in sample.loans.features if not feature.is_label and not feature.is_rate
        ]
        shown = {feature.name: (feature.column, 1.0) for feature in amounts[:MOST_VARIABLES]}
        shown |= {name: (f"scores:{name}", 1.0) for name in sample.loans.scores}
    shown |= {"Rate (%)": ("rate", 1.0), "Spread (points)": ("spread", 1.0)} if sample.has("rate") else {}
    shown[f"{conventions.outcome_label} (%)"] = ("outcome", 100.0)
    loans = sample.load(column for column, _ in shown.values())
    loans = loans if rows is None else loans[rows]
    fewest = fewest_shown(sample.groups)
    summaries = []
    lines = []
    for group in (*sample.groups.all, None):
        own = loans if group is None else loans[loans["group"] == group]
        if len(own) < fewest:
            continue
        panel = f"{group or EVERYONE} ({len(own):,} loans)"
        found = {}
        for name, (column, scale) in shown.items():
            values = scale * own[column].dropna().astype(np.float64)
            moments = (
                [values.mean(), values.median(), values.std()] if len(values) >= fewest else [np.nan] * 3
            )
            summaries.append((group, name, len(values), *moments))
            found[name] = [
                format_value(moment, ",.0f" if abs(moment) >= 100 else ".2f") for moment in moments
            ]
        lines.append(
            pd.DataFrame(
                {"panel": panel, " ": ["Mean", "Median", "SD"]}
                | {f"{name} ": text for name, text in found.items()}
            )
        )
    if not lines:
        raise NotApplicable("There are too few loans to describe.")
    data = pd.DataFrame(summaries, columns=["group", "variable", "n", "mean", "median", "sd"])
    note = f"Missing values are left out, and so is any group of under {fewest} loans."
    return Table(data, display=pd.concat(lines), notes=(note,))


@exhibit("coefficients", section="diagnostics", needs=[FEATURES])
def coefficient_table(logit: Fitted | None, nonlinear_logit: Fitted | None) -> Table:
    """The baseline logit's coefficients."""
    if (fit := nonlinear_logit or logit) is None:
        raise NotApplicable("No logit is fitted.")
    if not isinstance(fit.model, LogitModel):
        raise NotApplicable("The baseline is not a logit.")
    table = fit.model.coefficients
    parts = table["term"].str.partition(": ")
    families = table.groupby(parts[0].rename("feature"), sort=False).agg(
        coefficients=("coefficient", "size"),
        lowest=("coefficient", "min"),
        highest=("coefficient", "max"),
        with_weak_prior=("treatment", lambda rules: int((rules == "weak prior").sum())),
        dropped_as_collinear=("treatment", lambda rules: int((rules == "collinear, dropped").sum())),
    )
    note = (
        "Coefficients are log odds: per standard deviation for an amount, and against the commonest class "
        f"for a bin or label. One that would be infinite has a normal prior with SD {PRIOR_SD:g}. The data "
        "file lists every one."
    )
    formats = {"lowest": ".2f", "highest": ".2f"}
    return Table(
        table,
        formats,
        families.reset_index(),
        (note,),
        caption=f"{heading(fit.kind)}: coefficients by feature",
    )


@exhibit("table_1", "Table 1")
def table_1(sample: Sample) -> Table:
    """The loans, by group."""
    return descriptive_table(sample)


@exhibit("table_ia2", "Table IA.2", "appendix", needs=[_MARKET])
def table_ia2(sample: Sample, market: Market) -> Table:
    """The loans of the equilibrium's market, by group."""
    decline("The market is the whole sample, which Table 1 describes." if market.includes.all() else None)
    return descriptive_table(sample, market.includes)

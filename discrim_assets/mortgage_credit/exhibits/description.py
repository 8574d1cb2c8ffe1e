"""Tables that describe the loans, the fits and the yardsticks beside them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SPREAD, Sample, fewest_shown
from discrim_assets.mortgage_credit.exhibits.cells import EVERYONE
from discrim_assets.mortgage_credit.models.fitting import Fitted, heading
from discrim_assets.mortgage_credit.models.logits import PRIOR_SD, LogitModel
from discrim_assets.mortgage_credit.models.metrics import Scorecard
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table, quoted_numbers
from discrim_assets.platform.exhibits.model import format_value

MOST_VARIABLES = 6

# Fuster, Goldsmith-Pinkham, Ramadorai and Walther's results, as typed into their table-building script.
_PUBLISHED = (
    ("nonlinear_logit", "Nonlinear logit", 0.8537, 0.0590, 0.007149),
    ("nonlinear_logit_by_group", "Nonlinear logit, fitted by group", 0.8543, 0.0600, 0.007147),
    ("logit_by_group", "Logit, fitted by group", 0.8499, 0.0589, 0.007173),
)


def descriptive_table(sample: Sample, rows: np.ndarray | None = None) -> Table:
    if sample.loans.is_paper:
        shown = {"FICO": ("fico", 1.0), "Income ($000)": ("income", 1.0), "Loan ($000)": ("amount", 0.001)}
    else:
        amounts = [
            feature for feature in sample.loans.features if not feature.is_label and not feature.is_rate
        ]
        shown = {feature.name: (feature.column, 1.0) for feature in amounts[:MOST_VARIABLES]}
        shown |= {name: (f"scores:{name}", 1.0) for name in sample.loans.scores}
    shown |= {"Rate (%)": ("rate", 1.0), "Spread (points)": ("spread", 1.0)} if sample.has("rate") else {}
    shown["Default (%)" if sample.loans.is_paper else "Outcome (%)"] = ("outcome", 100.0)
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


def coefficient_table(fit: Fitted) -> Table:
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


def published_table(card: Scorecard) -> Table:
    rows = [
        (label, metric, figure, card.draws(model, metric)[0] if model in card.models else np.nan)
        for model, label, *figures in _PUBLISHED
        for metric, figure in zip(("auc", "average_precision", "brier"), figures, strict=True)
    ]
    data = pd.DataFrame(rows, columns=["model", "metric", "authors", "this_study"])
    names = {"auc": "ROC AUC", "average_precision": "Average precision", "brier": "Brier score"}
    return Table(
        data, {"authors": "#.4g", "this_study": "#.4g"}, data.assign(metric=data["metric"].map(names))
    )


def spread_slope(fit: Fitted) -> float:
    """A logit's log odds per point of spread."""
    if not isinstance(fit.model, LogitModel):
        return np.nan
    scale = next(amount.scale for amount in fit.model.terms.amounts if amount.column == SPREAD.column)
    return float(fit.model.coefficients.set_index("term")["coefficient"][SPREAD.name] / scale)


def truth_table(
    truth: pd.DataFrame, dials: dict[str, float], card: Scorecard, with_rate: Sequence[Fitted]
) -> Table:
    known = truth[truth["group"].isna()].set_index("estimand")["truth"]
    rows = [(f"Dial: {name.replace('_', ' ')}", value, ".3f") for name, value in dials.items()]
    rows.append(
        ("AUC of the true risk, which knows the group, spread and hidden risk", known["best_auc"], ".3f")
    )
    rows += [(f"AUC: {heading(model).lower()}", card.draws(model, "auc")[0], ".3f") for model in card.models]
    rows.append(("True effect of a point of spread, in log odds", known["causal_slope"], ".3f"))
    rows += [(f"Fitted effect: {heading(fit.kind).lower()}", spread_slope(fit), ".3f") for fit in with_rate]
    return quoted_numbers(rows)

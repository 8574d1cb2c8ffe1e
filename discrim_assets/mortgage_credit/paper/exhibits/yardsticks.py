"""The study's results beside the authors' own, and beside what the simulator set."""

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SPREAD
from discrim_assets.mortgage_credit.estimands import heading
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.logits import LogitModel
from discrim_assets.mortgage_credit.models.metrics import Scorecard
from discrim_assets.mortgage_credit.study import PAPER, Dials, MortgageStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table, quoted_numbers
from discrim_assets.platform.raw import Simulation, simulation_dials

# Fuster, Goldsmith-Pinkham, Ramadorai and Walther's results, as typed into their table-building script.
_PUBLISHED = (
    ("nonlinear_logit", "Nonlinear logit", 0.8537, 0.0590, 0.007149),
    ("nonlinear_logit_by_group", "Nonlinear logit, fitted by group", 0.8543, 0.0600, 0.007147),
    ("logit_by_group", "Logit, fitted by group", 0.8499, 0.0589, 0.007173),
)


@exhibit("published", section="diagnostics", needs=[PAPER])
def published_table(decomposition: Decomposition) -> Table:
    """The authors' results on their proprietary loans, beside this study's.

    The source is make_tables_draft_01142020.do in the replication package. Their test default rate is 0.74%.
    The two columns are comparable only if this study reads those same loans.
    """
    card = decomposition.scorecard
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


@exhibit("truth", section="diagnostics")
def truth_table(
    study: MortgageStudy, simulation: Simulation, scorecard: Scorecard, baseline_with_rate: Fitted | None
) -> Table:
    """What the simulator set, beside what the models find.

    Hidden risk inflates the fitted effect of the spread, and interactions that a logit omits deflate it.
    """
    dials = simulation_dials(study, Dials)
    settings = {name: getattr(dials, name) for name in ("flexibility", "triangulation", "pricing_bias")}
    truth = simulation.truth
    with_rate = [baseline_with_rate] if baseline_with_rate else []
    known = truth[truth["group"].isna()].set_index("estimand")["truth"]
    rows = [(f"Dial: {name.replace('_', ' ')}", value, ".3f") for name, value in settings.items()]
    rows.append(
        ("AUC of the true risk, which knows the group, spread and hidden risk", known["best_auc"], ".3f")
    )
    rows += [
        (f"AUC: {heading(model).lower()}", scorecard.draws(model, "auc")[0], ".3f")
        for model in scorecard.models
    ]
    rows.append(("True effect of a point of spread, in log odds", known["causal_slope"], ".3f"))
    rows += [(f"Fitted effect: {heading(fit.kind).lower()}", spread_slope(fit), ".3f") for fit in with_rate]
    return quoted_numbers(rows)

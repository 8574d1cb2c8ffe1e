"""What the method estimates, and what a reader calls its models."""

from discrim_assets.platform.conclusions.estimands import BOTH_SHARES, Estimands, Scale

ESTIMANDS = Estimands(doubts_on_clearing=("uneven_loss", "one_split"))

_ACCURACY: dict[str, tuple[str, str, Scale]] = {
    "auc": ("Accuracy (AUC)", "Gain in accuracy (AUC)", "share"),
    "average_precision": ("Average precision", "Gain in average precision", "share"),
    "brier": ("Brier score", "Fall in Brier score", "share"),
    "r2": ("R²", "Gain in R²", "amount"),
}
for _name, (_label, _gain, _scale) in _ACCURACY.items():
    ESTIMANDS.declare(_name, _label, "level", _scale)
    ESTIMANDS.declare(f"{_name}_gain", _gain, "level", "points" if _scale == "share" else _scale)
    ESTIMANDS.declare(f"group_prediction_{_name}", f"{_label}, predicting the group", "contrast", _scale)

_MOVED = f"The {{new}} gives {BOTH_SHARES} a {{moved}} predicted risk than the {{old}} did"
ESTIMANDS.declare("winner_share", "Share whose predicted risk falls", "level", "share", says=_MOVED)
ESTIMANDS.declare("loser_share", "Share whose predicted risk rises", "level", "share", says=_MOVED)
ESTIMANDS.declare("unchanged_share", "Share whose predicted risk is unchanged", "level", "share")
ESTIMANDS.declare("risk_change_sd", "SD of the change in predicted risk", "level", "size")
ESTIMANDS.declare("winner_gap", "Gap in the share who gain", "gap", "points", level="winner_share")
ESTIMANDS.declare("loser_gap", "Gap in the share who lose", "gap", "points", level="loser_share")
ESTIMANDS.declare("outcome_rate", "Share with the outcome", "level", "share")
ESTIMANDS.declare("outcome_gap", "Gap in the share with the outcome", "gap", "points")

ESTIMANDS.declare("total_gain", "Gain from the challenger and the group", "contrast", "amount")
ESTIMANDS.declare("triangulation_share", "Most of the gain that triangulation gives", "contrast", "amount")
ESTIMANDS.declare("flexibility_share", "Least of the gain that flexibility gives", "contrast", "amount")
ESTIMANDS.declare("gain_share", "One step's share of the gain", "contrast", "amount")

ESTIMANDS.declare("group_auc", "Accuracy (AUC) within the group", "level", "share")
ESTIMANDS.declare("calibration_gap", "Observed less predicted risk", "level", "points")
ESTIMANDS.declare("approval_share", "Share approved", "level", "share")
ESTIMANDS.declare("adverse_impact_ratio", "Adverse impact ratio", "ratio", "ratio")
ESTIMANDS.declare("adverse_impact_change", "Change in the adverse impact ratio", "contrast", "amount")
ESTIMANDS.declare("standardised_risk_gap", "Gap in predicted risk, in standard deviations", "gap", "amount")

ESTIMANDS.declare(
    "alternative_gain",
    "Rise in parity under the alternative",
    "contrast",
    "points",
    never_clears="The search tries only some models.",
)
ESTIMANDS.declare("alternative_auc_cost", "Accuracy (AUC) that the alternative gives up", "level", "points")

_IN_EQUILIBRIUM: dict[str, tuple[str, Scale, Scale]] = {
    "acceptance_rate": ("Share accepted", "share", "points"),
    "mean_spread": ("Mean spread", "amount", "amount"),
    "spread_sd": ("SD of spread", "size", "amount"),
}
for _name, (_label, _scale, _change) in _IN_EQUILIBRIUM.items():
    ESTIMANDS.declare(_name, _label, "level", _scale)
    ESTIMANDS.declare(f"{_name}_change", f"{_label}: change", "level", _change)
    ESTIMANDS.declare(f"{_name}_gap_change", f"{_label}: change in the gap", "gap", "amount")

DISPARITIES = {
    "acceptance_cross_group_sd": "Cross-group SD of acceptance",
    "spread_cross_group_sd": "Cross-group SD of mean spread",
}
for _name, _label in DISPARITIES.items():
    ESTIMANDS.declare(_name, _label, "contrast", "size")
    ESTIMANDS.declare(f"{_name}_change", f"{_label}: change", "contrast", "amount")
ESTIMANDS.declare("equilibrium_share", "One step's share of a change in equilibrium", "contrast", "amount")

_TITLES = {
    "logit": "logit",
    "nonlinear_logit": "nonlinear logit",
    "interaction_logit": "interaction logit",
    "random_forest": "random forest",
    "boosted_trees": "boosted-tree model",
}
_EXPLANATIONS = {
    "logit": "a formula that adds up a weight for each fact about the borrower",
    "nonlinear_logit": "a formula that adds up a weight for each band of each fact about the borrower",
    "random_forest": "the average of many decision trees, which can weigh facts in combination",
    "boosted_trees": "a series of decision trees, each of which mends the errors of those before it",
}
_HEADINGS = {kind: words.capitalize() for kind, words in _TITLES.items()} | {"boosted_trees": "Boosted trees"}
LOGITS = ("logit", "nonlinear_logit", "interaction_logit")

# The name that each kind of model takes in the estimates table, by how it is fitted.
REFITTED = {kind: f"{kind}_refitted" for kind in _TITLES}  # these rows allow for the noise of fitting
WITH_GROUP = {kind: f"{kind}_with_group" for kind in _TITLES}
BY_GROUP = {kind: f"{kind}_by_group" for kind in _TITLES}
_KINDS = {name: kind for names in (REFITTED, WITH_GROUP, BY_GROUP) for kind, name in names.items()}
ALTERNATIVE = "chosen_alternative"
MODEL_NAMES = {
    "observed": "Observed",
    ALTERNATIVE: "The alternative that the search chose",
    **_HEADINGS,
    **{name: f"{_HEADINGS[kind]}, over many fits" for kind, name in REFITTED.items()},
}


def kind_of(model: str) -> str:
    """The kind of a fitted model, however it was fitted. A user's score is its own kind."""
    return _KINDS.get(model, model)


def title(model: str) -> str:
    """A model's name in a sentence. Any other name is one of the user's scores."""
    return _TITLES.get(kind_of(model), f'score "{model}"')


def plain_names(pair: tuple[str, str]) -> tuple[str, str]:
    """A baseline and its challenger, for a reader who knows no kinds of model."""
    baseline, challenger = pair
    return (
        ("old model", "new model") if kind_of(baseline) in _TITLES else (title(baseline), title(challenger))
    )


def explained(model: str) -> str:
    """What a fitted model is, such as "a logit: a formula that ...". It is empty for a score."""
    explanation = _EXPLANATIONS.get(kind_of(model))
    return f"a {title(model)}: {explanation}" if explanation else ""


def heading(model: str) -> str:
    """A model's name above a column or a panel."""
    return _HEADINGS.get(kind_of(model), model)

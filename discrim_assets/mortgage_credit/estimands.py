"""What the method estimates, and what a reader calls its models."""

from discrim_assets.platform.conclusions.estimands import Estimands, Scale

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

ESTIMANDS.declare("winner_share", "Share whose predicted risk falls", "level", "share")
ESTIMANDS.declare("loser_share", "Share whose predicted risk rises", "level", "share")
ESTIMANDS.declare("unchanged_share", "Share whose predicted risk is unchanged", "level", "share")
ESTIMANDS.declare("risk_change_sd", "SD of the change in predicted risk", "level", "size")
ESTIMANDS.declare("winner_gap", "Gap in the share who gain", "gap", "points")
ESTIMANDS.declare("loser_gap", "Gap in the share who lose", "gap", "points")
ESTIMANDS.declare("outcome_rate", "Share with the outcome", "level", "share")
ESTIMANDS.declare("outcome_gap", "Gap in the share with the outcome", "gap", "points")

ESTIMANDS.declare("total_gain", "Gain from the challenger and the group", "contrast", "amount")
ESTIMANDS.declare("triangulation_share", "Most of the gain that triangulation gives", "contrast", "amount")
ESTIMANDS.declare("flexibility_share", "Least of the gain that flexibility gives", "contrast", "amount")
ESTIMANDS.declare("gain_share", "One step's share of the gain", "contrast", "amount")

ESTIMANDS.declare("group_auc", "Accuracy (AUC) within the group", "level", "share")
ESTIMANDS.declare("calibration_gap", "Observed less predicted risk", "level", "points")
ESTIMANDS.declare("adverse_impact_ratio", "Adverse impact ratio", "ratio", "ratio")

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
_HEADINGS = {kind: words.capitalize() for kind, words in _TITLES.items()} | {"boosted_trees": "Boosted trees"}
LOGITS = ("logit", "nonlinear_logit", "interaction_logit")

# The name that each kind of model takes in the estimates table, by how it is fitted.
REFITTED = {kind: f"{kind}_refitted" for kind in _TITLES}  # these rows allow for the noise of fitting
WITH_GROUP = {kind: f"{kind}_with_group" for kind in _TITLES}
BY_GROUP = {kind: f"{kind}_by_group" for kind in _TITLES}
_KINDS = {name: kind for names in (REFITTED, WITH_GROUP, BY_GROUP) for kind, name in names.items()}
MODEL_NAMES = {
    "observed": "Observed",
    **_HEADINGS,
    **{name: f"{_HEADINGS[kind]}, over many fits" for kind, name in REFITTED.items()},
}


def kind_of(model: str) -> str:
    """The kind of a fitted model, however it was fitted. A user's score is its own kind."""
    return _KINDS.get(model, model)


def title(model: str) -> str:
    """A model's name in a sentence. Any other name is one of the user's scores."""
    return _TITLES.get(kind_of(model), f'score "{model}"')


def heading(model: str) -> str:
    """A model's name above a column or a panel."""
    return _HEADINGS.get(kind_of(model), model)

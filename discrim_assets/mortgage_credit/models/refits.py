"""The comparison again: in subsamples, under variants, and with the training loans resampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import (
    TEST,
    TRAIN,
    Sample,
    loan_of,
    require_outcomes,
    split_loans,
)
from discrim_assets.mortgage_credit.data.selection import minority_groups
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.fitting import Fitted, Recipe, fit_model
from discrim_assets.mortgage_credit.models.metrics import METRICS, Scorecard, score_models
from discrim_assets.mortgage_credit.models.predictions import (
    Predictions,
    changes,
    gather,
    winner_shares,
)
from discrim_assets.mortgage_credit.models.screening import Screening, key_features
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.studies.subsample import Subsample


def refit_subsample(
    subsample: Subsample,
    sample: Sample,
    whole: Predictions,
    kept: np.ndarray,
    screening: Screening,
    options: MortgageOptions,
    choices: Choices,
) -> Predictions:
    """The models again, on the loans and features of one subsample or variant."""
    loans = sample.load_inputs("period")
    features = sample.loans.features
    if subsample.kind == "reference_only":
        kept = (loans["group"] == sample.groups.reference).to_numpy()
    elif subsample.kind == "out_of_time":
        loans["part"] = split_loans(loans, options.split, options.seed, by_time=True)
        features = tuple(feature for feature in features if not feature.is_period)
    elif subsample.kind == "without_key_feature":
        if not (keys := key_features(sample, screening, options.key_features)):
            raise NotApplicable("No feature is an amount, so there is no key feature to leave out.")
        features = tuple(feature for feature in features if feature != keys[0])
    if sample.loans.features and not features:
        raise NotApplicable("No feature is left.")
    is_own = subsample.kind == "filter"
    kinds = [name for name in whole.risks if name not in whole.scores] if is_own else list(whole.pair)
    loans = loans[kept]
    require_outcomes(loans["outcome"].to_numpy(), loans["part"].to_numpy(), bool(kinds))
    score_all = choices.counts_training_loans
    fits = [
        fit_model(Recipe(kind, features, sample.loans.conventions), loans, options, score_all)
        for kind in kinds
    ]
    scores = {name: whole.risks[name][kept] for name in whole.scores if is_own}
    predictions = gather(loans, sample.groups, fits, scores, whole.ranks_only, whole.caveats)
    return predictions.approving(whole.cutoffs, whole.approval_rate)


@dataclass(frozen=True)
class Refits:
    """`draws` has a row per refit and quantity: gains in each metric, and winner shares and gaps."""

    draws: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        grouped = self.draws.groupby(["quantity", "group"], dropna=False, sort=False)["value"]
        limits = {
            "percentile_5": grouped.quantile(0.05),
            "median": grouped.median(),
            "percentile_95": grouped.quantile(0.95),
        }
        return pd.DataFrame(limits).assign(refits=grouped.count()).reset_index()


def refit_bootstrap(sample: Sample, pair: tuple[str, str], options: MortgageOptions) -> Refits:
    """Resamples the training loans and refits both models; calibration and test loans stay as they are."""
    loans = sample.load_inputs()
    rng = np.random.default_rng([options.seed, 9])
    training = np.flatnonzero(sample.part == TRAIN)
    held_out = np.flatnonzero(sample.part != TRAIN)
    rows: list[tuple[int, str, str | None, float]] = []
    for draw in range(options.refit_draws):
        progress.info("Refit %d of %d", draw + 1, options.refit_draws)
        drawn = loans.iloc[np.concatenate([rng.choice(training, len(training)), held_out])]
        seed = int(rng.integers(2**30))
        fits = [fit_model(Recipe.of(kind, sample.loans), drawn, options, seed=seed) for kind in pair]
        predictions = gather(drawn, sample.groups, fits, {}, (), ())
        card = score_models(
            predictions.test_outcome, {fit.name: fit.risk[predictions.is_test] for fit in fits}, 0, 0
        )
        rows += [(draw, f"{metric}_gain", None, card.gain_draws(*pair, metric)[0]) for metric in METRICS]
        shares = winner_shares(changes(predictions, pair), sample.groups)
        shares.pop(None, None)
        rows += [(draw, "winner_share", str(group), share) for group, share in shares.items()]
        if (reference := sample.groups.reference) in shares:
            rows += [
                (draw, "winner_gap", str(g), shares[reference] - share)
                for g, share in shares.items()
                if g != reference
            ]
    return Refits(pd.DataFrame(rows, columns=["draw", "quantity", "group", "value"]))


def fit_group_model(kind: str, sample: Sample, options: MortgageOptions) -> Fitted:
    """The same features and split, with membership of the minority groups as the outcome."""
    loans = sample.load_inputs()
    loans["outcome"] = loans["group"].isin(minority_groups(sample, options.minority_groups))
    try:
        require_outcomes(loans["outcome"].to_numpy(), sample.part, will_fit=True)
    except InputError:
        raise NotApplicable(
            "Too few borrowers are inside, or outside, the minority groups to predict them."
        ) from None
    fit = fit_model(Recipe.of(kind, sample.loans), loans, options)
    return replace(fit, caveats=tuple(caveat.about("When predicting the group") for caveat in fit.caveats))


@dataclass(frozen=True)
class GroupPrediction:
    scorecard: Scorecard
    minorities: tuple[str, ...]
    model_caveats: dict[str, tuple[Caveat, ...]]


def score_group_models(sample: Sample, fits: Sequence[Fitted], options: MortgageOptions) -> GroupPrediction:
    minorities = minority_groups(sample, options.minority_groups)
    is_test = sample.part == TEST
    tested = sample.load()[is_test]
    is_member = tested["group"].isin(minorities).to_numpy()
    risks = {fit.name: fit.risk[is_test] for fit in fits}
    return GroupPrediction(
        score_models(is_member, risks, options.bootstrap_draws, options.seed, loan=loan_of(tested)),
        minorities,
        {fit.name: fit.caveats for fit in fits},
    )

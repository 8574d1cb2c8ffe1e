"""The comparison's estimates in each subsample and variant: the columns of Table 5."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import TEST, TRAIN, Sample
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.predictions import (
    Predictions,
    comparison_caveats,
    evaluate,
)
from discrim_assets.mortgage_credit.models.refits import (
    refit_subsample,
)
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits, repeat_comparison
from discrim_assets.mortgage_credit.models.screening import Screening, key_features
from discrim_assets.mortgage_credit.results.estimates import comparison_rows
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.subsample import Subsample


@dataclass(frozen=True)
class Variant:
    """One column of Table 5."""

    description: str
    estimates: pd.DataFrame
    pair: tuple[str, str] | None
    training_loans: int
    test_loans: int
    caveats: tuple[Caveat, ...] = ()


def compare_in_subsample(
    subsample: Subsample,
    sample: Sample,
    whole: Predictions,
    kept: np.ndarray,
    screening: Screening,
    swapped: Mapping[str, Sequence[Fitted | NotApplicable]],
    options: MortgageOptions,
    choices: Choices = RECOMMENDED,
    whole_repeated: RepeatedFits | None = None,
) -> Variant:
    """`swapped` holds the fits that a variant puts in place of the baseline and, if two, the challenger.

    The study's own subsamples are refitted as often as the headline. Built-in variants are fitted once.
    """
    description = subsample.description
    if subsample.kind == "out_of_time":  # training loans are earlier ones, so they never count here
        choices = replace(choices, counts_training_loans=False)
    if subsample.kind in swapped:
        old = whole.pair
        pair = list(old)
        risks = [whole.risks[name] for name in old]
        caveats = [whole.model_caveats[name] for name in old]
        for side, fit in enumerate(swapped[subsample.kind]):
            if isinstance(fit, NotApplicable):
                raise fit
            pair[side] = fit.kind
            risks[side] = fit.risk
            caveats[side] = fit.caveats
        predictions = replace(
            whole,
            risks=dict(zip(pair, risks, strict=True)),
            pairs=((pair[0], pair[1]),),
            model_caveats=dict(zip(pair, caveats, strict=True)),
        )
    else:
        predictions = refit_subsample(subsample, sample, whole, kept, screening, options, choices)
    if subsample.kind == "without_key_feature":
        description = f"Without {key_features(sample, screening, options.key_features)[0].name}"
    elif subsample.kind == "reference_only":
        description = f'Group "{sample.groups.reference}" only'
    repeated = whole_repeated if subsample.kind == "baseline" else None
    if subsample.kind == "filter" and not choices.rests_on_one_split:
        with suppress(NotApplicable):
            repeated = repeat_comparison(sample, predictions, options, kept)
    scorecard = evaluate(predictions, options)
    part = predictions.loans["part"]
    first = predictions.pairs[0] if predictions.pairs else None
    return Variant(
        description,
        comparison_rows(predictions, scorecard, options, repeated, choices),
        first,
        int((part == TRAIN).sum()),
        int((part == TEST).sum()),
        comparison_caveats(predictions, scorecard, first) if first else (),
    )

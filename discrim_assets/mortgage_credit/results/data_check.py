"""The data check: what is known before any fit, and which analyses the data can support."""

import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, TEST, TRAIN, Sample
from discrim_assets.mortgage_credit.data.selection import minority_groups, will_fit
from discrim_assets.mortgage_credit.models.candidates import incumbent_of
from discrim_assets.mortgage_credit.models.fitting import leaf_caveat
from discrim_assets.mortgage_credit.models.predictions import lenders_cutoffs
from discrim_assets.mortgage_credit.models.screening import (
    Screening,
    key_features,
)
from discrim_assets.mortgage_credit.models.support import (
    USE_LENDING_DECISIONS,
    doubt_about_rate,
    why_no_comparison,
    why_no_equilibrium,
)
from discrim_assets.mortgage_credit.models.terms import label_cut
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.privacy.small_cells import blanked, small_cells


def _feature_warnings(sample: Sample, loans: pd.DataFrame, fewest: int) -> tuple[list[str], list[str]]:
    training = loans[sample.part == TRAIN]
    warnings = []
    notes = []
    for feature in sample.loans.features:
        column = training[feature.column]
        if column.nunique(dropna=False) < 2:
            warnings.append(
                f'Feature "{feature.name}" does not vary among the training loans, so it is unused.'
            )
        elif feature.is_label:
            cut = label_cut(feature.column, training, fewest)
            is_rare = cut.classes(loans) == len(cut.names) - 1
            if is_rare.mean() > 0.5:
                warnings.append(
                    f'Feature "{feature.name}" is mostly rare labels, like an identifier, and adds little.'
                )
            elif is_rare.any():
                rare = sorted(loans.loc[is_rare, feature.column].unique())
                notes.append(
                    f'Feature "{feature.name}": {len(rare):,} label(s) that are rare or unseen in training '
                    "are pooled; a pool that is too small counts as the commonest label."
                )
        if feature.is_rate:
            warnings.append(
                f'The rate "{feature.name}" is a feature, so the models inherit the lender\'s own pricing.'
            )
    return warnings, notes


def check_data(sample: Sample, screening: Screening, options: MortgageOptions) -> DataCheck:
    minority_groups(sample, options.minority_groups)  # a wrong name should stop the check, not a later fit
    key_features(sample, screening, options.key_features)
    lenders_cutoffs(sample, options)
    if options.alternatives:
        incumbent_of(sample.loans.scores, options.models, None, options.alternatives_to)
    loans = sample.load_inputs()
    is_test = sample.part == TEST
    counts = pd.DataFrame(
        {
            "loans": 1,
            "outcomes": loans["outcome"],
            "test_loans": is_test,
            "test_outcomes": loans["outcome"] & is_test,
        }
    )
    counts = counts.groupby(loans["group"], observed=True).sum().reindex(list(sample.groups.all))
    warnings = [*sample.loans.warnings, *screening.group_leaks]
    notes = [*sample.loans.notes, *sample.groups.notes, *screening.rules]
    if doubt := doubt_about_rate(sample):
        warnings.append(doubt)
    if sample.loans.is_decision:
        notes.append(
            f"The outcome is read as a denial; [options] outcome_name says otherwise. {USE_LENDING_DECISIONS}"
        )
    if len(without := counts.index[counts["outcomes"] == 0]):
        warnings.append(
            f"No loan has the outcome in: {listed(without)}. Winners are still counted there, but no AUC is "
            "given, and a model that sees the group uses a weak prior for it."
        )
    if len(
        thin := counts.index[
            counts["test_outcomes"].between(0, FEWEST_OUTCOMES - 1) & (counts["outcomes"] > 0)
        ]
    ):
        notes.append(
            f"Under {FEWEST_OUTCOMES} test loans have the outcome in: {listed(thin)}. No AUC is given there."
        )
    if will_fit(sample.loans, options):
        more_warnings, more_notes = _feature_warnings(sample, loans, options.min_level)
        warnings = warnings + more_warnings
        notes = notes + more_notes
        if "random_forest" in options.models:
            warnings += leaf_caveat(int((sample.part == TRAIN).sum()), options.forest.min_leaf)
    no_comparison = why_no_comparison(sample, options)
    has_periods = sample.has("period") and sample.load(["period"])["period"].nunique() > 1
    supports = {
        "Winners and losers": None if len(sample.loans.scores) > 1 else no_comparison,
        "Flexibility and triangulation": no_comparison,
        "Out-of-time test": no_comparison
        or (None if has_periods else "This needs periods in [columns] period."),
        "Equilibrium": why_no_equilibrium(sample, options),
    }
    counts = blanked(counts, small_cells(counts["test_loans"], options), ["test_outcomes"])
    table = counts.rename_axis("group").reset_index().astype({"group": "str"})
    return DataCheck((sample.loans.attrition,), table, tuple(warnings), supports, tuple(notes))

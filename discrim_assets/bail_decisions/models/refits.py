"""Refits, which the paper calls builds: the same estimator on other outcomes, samples or regressors."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from discrim_assets.bail_decisions.data.cases import Cases, control_matrix
from discrim_assets.bail_decisions.data.names import in_label_order, labels_of, relabelled_rates
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.data.sample import FEW_CASES, Kept, Rules, apply_rules, sample_caveats
from discrim_assets.bail_decisions.estimands import OF_DECISIONS, SHARES_POSITIVE
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.draws import SHARE_CAVEAT
from discrim_assets.bail_decisions.models.extrapolation import NARROW_INTERVALS, NOISE_CAVEAT, SHAPE_CAVEAT
from discrim_assets.bail_decisions.models.first_step import MOST_EXACT_JUDGES, Regressors
from discrim_assets.bail_decisions.models.fit import Fit, curves_for, fit_rates
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, MODELS, Curve
from discrim_assets.bail_decisions.models.rows import (
    SITES_WITHOUT_ESTIMATE,
    average_results,
    estimate_row,
    qualified,
    results_frame,
)
from discrim_assets.bail_decisions.models.support import Support, no_outcome, require_outcome
from discrim_assets.bail_decisions.models.two_way import indicators
from discrim_assets.bail_decisions.study import TIME_BUILDS, BailOptions
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import (
    CAVEATS,
    Caveat,
    gather_caveats,
    has_code,
    with_caveats,
)
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.privacy.small_cells import small_cell_note
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.stats.least_squares import least_squares
from discrim_assets.stats.threads import one_thread

_YEARS_NEEDED = {"trend": 2, "trend_squared": 3, "year_and_month": 2}
_MIN_SITE_JUDGES = 5
_NOTABLE_LOSS = 0.02  # of a subsample's cases


@dataclass(frozen=True)
class Refit:
    """`rates` is kept only where the hierarchical model needs it. `sites` holds each site's own results."""

    fit: Fit
    rates: JudgeRates | None = None
    sites: pd.DataFrame | None = None
    caveats: tuple[Caveat, ...] = ()

    def relabelled(self, key: pd.DataFrame) -> "Refit":
        """With each judge under their label in the asset `clean/name_key`."""
        judges = in_label_order(self.fit.judges.assign(judge=self.fit.judges["judge"].map(labels_of(key))))
        rates = relabelled_rates(self.rates, key) if self.rates else None
        return replace(self, fit=replace(self.fit, judges=judges), rates=rates)


def _keep(frame: pd.DataFrame, groups: tuple[str, str], options: BailOptions) -> Kept:
    kept = apply_rules(frame, groups, Rules(options.sample.min_subsample_cases), options.labels)
    if kept.frame.groupby("group", observed=True).size().min() < options.smallest_cell:
        raise InputError(f"One group has too few cases. {small_cell_note(options)}")
    return kept


def _left_out(attrition: Attrition) -> tuple[Caveat, ...]:
    """A subsample has no attrition table, so a loss that could matter becomes a caveat."""
    lost = attrition.rows_read - attrition.remaining
    if lost <= _NOTABLE_LOSS * attrition.rows_read:
        return ()
    reasons = "; ".join(f"{rule}: {count:,}" for rule, count in attrition.dropped if count)
    return (Caveat("cases_left_out", f"{lost:,} of {attrition.rows_read:,} cases are left out ({reasons})."),)


def refit_rates(
    rates: JudgeRates,
    options: BailOptions,
    choices: Choices,
    keep_rates: bool = False,
    losses: tuple[Caveat, ...] = (),
    curves: Sequence[Curve] | None = None,
) -> Refit:
    fit = fit_rates(rates, options, choices, curves)
    per_judge = dict(zip(rates.groups, rates.joint.cases.mean(axis=1), strict=True))
    caveats = (*sample_caveats(len(set(rates.joint.networks)), per_judge, options.labels), *losses)
    fit = replace(fit, results=qualified(fit.results, caveats))
    return Refit(fit, rates if keep_rates else None, caveats=(*fit.caveats, *caveats))


def refit_cases(
    frame: pd.DataFrame,
    groups: tuple[str, str],
    options: BailOptions,
    choices: Choices,
    keep_rates: bool = False,
    losses: tuple[Caveat, ...] = (),
) -> Refit:
    kept = _keep(frame, groups, options)
    losses += _left_out(kept.attrition)
    if "misconduct" in frame and "misconduct" not in kept.frame:
        losses += (
            Caveat(
                "no_outcome",
                f"In these cases {no_outcome(options.labels)}, so disparate impact is not estimated.",
            ),
        )
    return refit_rates(estimate_rates(kept.frame, groups), options, choices, keep_rates, losses)


def _half(sample: Cases, is_first: bool, options: BailOptions, choices: Choices) -> Refit:
    every = sample.frame("date")
    frame = every.dropna(subset="date")
    undated = _left_out(Attrition(len(every)).drop("No date, so in neither half", len(every) - len(frame)))
    is_early = frame["date"] <= frame.groupby("judge")["date"].transform("median")
    return refit_cases(
        frame[is_early == is_first], sample.groups, options, choices, keep_rates=True, losses=undated
    )


def _predicted(sample: Cases, options: BailOptions, choices: Choices) -> Refit:
    """The prediction is known for the detained too, so here the extrapolation can be checked."""
    frame = sample.frame(*sample.controls)
    design = np.column_stack([np.ones(len(frame)), control_matrix(frame, sample.controls)])
    is_seen = frame["misconduct"].notna().to_numpy()
    with one_thread():
        model = least_squares(
            design[is_seen], frame["misconduct"][is_seen].astype(float), covariance="classical"
        )
        predicted = pd.Series(design @ np.nan_to_num(model.coefficients))
    kept = _keep(frame.assign(misconduct=predicted.where(is_seen)), sample.groups, options)
    frame = kept.frame
    if "misconduct" not in frame:
        raise NotApplicable("The controls do not vary within each group, so they predict nothing.")
    refit = refit_rates(
        estimate_rates(frame, sample.groups), options, choices, losses=_left_out(kept.attrition)
    )
    known = predicted[frame.index].groupby(frame["group"]).agg(["mean", "sem"])
    rows = [estimate_row("known_mean_risk", "raw", group, *known.loc[group]) for group in sample.groups]
    risks = refit.fit.results[refit.fit.results["estimand"] == "mean_risk"]
    results = pd.concat([risks, results_frame(rows, len(frame))], ignore_index=True)
    return replace(refit, fit=replace(refit.fit, results=results))


def _with_controls(sample: Cases, options: BailOptions, choices: Choices) -> Refit:
    frame = sample.frame(*sample.controls)
    controls = control_matrix(frame, sample.controls).to_numpy()
    # Shifting by the median keeps indicators sparse and large numbers well conditioned. No level moves.
    matrix = sparse.csr_array(controls - np.median(controls, axis=0))
    rates = estimate_rates(frame, sample.groups, (lambda rows: matrix[rows]) if controls.size else None)
    # Rates at the average case are not those of either group, so the groups' own bounds do not apply.
    return refit_rates(replace(rates, risk_bounds=None), options, choices)


def time_regressors(frame: pd.DataFrame, terms: str, by_group: bool) -> Regressors:
    """Slopes in time for each judge, or each judge and group, centred within judge and group."""
    year = frame["date"].dt.year.to_numpy(dtype=float)
    month = frame["date"].dt.month.to_numpy(dtype=float)
    trend = year - year.min() + month / 12
    times = {"trend": [trend], "trend_squared": [trend, trend**2], "year_and_month": [year, month]}[terms]
    judge = pd.factorize(frame["judge"])[0]
    unit = 2 * judge + pd.factorize(frame["group"])[0]
    owner = unit if by_group else judge

    def regressors(rows: np.ndarray) -> sparse.csr_array:
        own = unit[rows]
        blocks = []
        for time in times:
            centred = time[rows] - (np.bincount(own, time[rows]) / np.maximum(np.bincount(own), 1))[own]
            blocks.append(
                indicators(owner[rows], owner.max() + 1, np.where(np.abs(centred) < 1e-9, 0, centred))
            )
        return sparse.hstack(blocks, format="csr")

    return regressors


def _site_fits(
    frame: pd.DataFrame, groups: tuple[str, str], name: str, options: BailOptions, choices: Choices
) -> Iterator[tuple[str, Fit]]:
    terms, by_group, _ = TIME_BUILDS.get(name, ("", False, ""))
    curves = [curve for curve in curves_for(options) if curve.model == LOCAL_LINEAR or not terms]
    for site, cases in frame.groupby("site"):
        if terms:
            years = cases["date"].dt.year.groupby(cases["judge"]).transform("nunique")
            cases = cases[(years >= _YEARS_NEEDED[terms]) & cases["date"].notna()]
        try:
            cases = _keep(cases, groups, options).frame
        except InputError:
            continue
        if terms and cases["judge"].nunique() > MOST_EXACT_JUDGES:
            judges = options.labels.judges
            raise NotApplicable(f"Time terms are fitted for at most {MOST_EXACT_JUDGES} {judges} at a site.")
        if cases["judge"].nunique() >= _MIN_SITE_JUDGES or "misconduct" not in frame:
            rates = estimate_rates(cases, groups, time_regressors(cases, terms, by_group) if terms else None)
            yield str(site), refit_rates(rates, options, choices, curves=curves).fit


def _averaged(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """The sites' average, with the caveats that an estimate of its kind carries in one site."""
    results = average_results({site: fit.results for site, fit in fits.items()})
    # One site's share is withheld when its mean is near zero, so an average over the rest would be inflated.
    lacks_sites = [has_code(own, SITES_WITHOUT_ESTIMATE) for own in results[CAVEATS]]
    is_partial = results["estimand"].isin(SHARES_POSITIVE) & np.array(lacks_sites)
    results.loc[is_partial, ["estimate", "std_error", "lower", "upper"]] = np.nan
    rows = {(row["estimand"], row["model"], row["group"]): row for row in results.to_dict("records")}
    by_site: dict[tuple[str, str, str], dict[str, tuple[Caveat, ...]]] = defaultdict(dict)
    for site, fit in fits.items():
        for row in fit.results.to_dict("records"):
            by_site[row["estimand"], row["model"], row["group"]][site] = row[CAVEATS]
    for (estimand, model, group), row in rows.items():
        row[CAVEATS] = gather_caveats(row[CAVEATS], _from_sites(by_site[estimand, model, group]))
    return pd.DataFrame(rows.values())


def _from_sites(by_site: Mapping[str, tuple[Caveat, ...]]) -> Iterator[Caveat]:
    """The caveats of one estimate in single sites that still hold for their average."""
    anywhere = gather_caveats(*by_site.values())
    yield from (caveat for caveat in (SHAPE_CAVEAT, NOISE_CAVEAT) if has_code(anywhere, caveat.code))
    if narrow := [site for site, own in by_site.items() if has_code(own, NARROW_INTERVALS, FEW_CASES)]:
        yield Caveat(NARROW_INTERVALS, f"The intervals are too narrow in {listed(narrow)}.")
    if has_code(anywhere, SHARE_CAVEAT.code):
        yield SHARE_CAVEAT.about("In some sites")


def _by_site(sample: Cases, name: str, options: BailOptions, choices: Choices) -> Refit:
    frame = sample.frame("site", "date")
    words = options.labels
    if "site" not in frame:
        frame["site"] = "the whole sample"
    attrition = Attrition(len(frame)).drop("No site", frame["site"].isna().sum())
    frame = frame.dropna(subset="site")
    for site in choices.omitted_sites:
        is_omitted = frame["site"].str.casefold() == site.casefold()
        frame = frame[~is_omitted]
        attrition = attrition.drop(f"{site}, as in the paper", is_omitted.sum())
    fits = dict(_site_fits(frame, sample.groups, name, options, choices))
    if not fits:
        years = f" in {_YEARS_NEEDED[TIME_BUILDS[name][0]]} different years" if name in TIME_BUILDS else ""
        raise NotApplicable(f"No site has {_MIN_SITE_JUDGES} {words.judges} with enough cases{years}.")
    cases = sum(fit.cases for fit in fits.values())
    attrition = attrition.drop(f"The site or {words.judge} has too few usable cases", len(frame) - cases)
    thin = sorted(set(frame["site"]) - set(fits))
    weak = [site for site, fit in fits.items() if fit.has_outcome and fit.support.problems]
    too_thin = Caveat(
        "thin_sites", f"Sites with too few {words.judges} or cases are left out: {listed(thin)}."
    )
    caveats = gather_caveats(too_thin if thin else None, _left_out(attrition))
    no_support = Caveat(
        "no_support", f"The data cannot support extrapolation in {listed(weak)}.", withholds=True
    )
    outcome_caveats = (no_support,) if weak else ()
    results = qualified(_averaged(fits), caveats)
    is_extrapolated = results["model"].isin(MODELS) & ~results["estimand"].isin(OF_DECISIONS)
    results = with_caveats(results, outcome_caveats, where=is_extrapolated)
    judges = pd.concat({site: fit.judges for site, fit in fits.items()}, names=["site"]).reset_index("site")
    fit = Fit(
        groups=sample.groups,
        cases=cases,
        judge_count=judges["judge"].nunique(),
        results=results,
        judges=judges.reset_index(drop=True),
        support=Support(()),
        refused={},
        failed_draws={},
        caveats=(*caveats, *outcome_caveats),
    )
    sites = pd.concat({site: fit.results for site, fit in fits.items()}, names=["site"]).reset_index("site")
    return Refit(fit, sites=sites.reset_index(drop=True), caveats=fit.caveats)


def fit_build(subsample: Subsample, sample: Cases, options: BailOptions, choices: Choices) -> Refit:
    """One of the built-in subsamples that any file of cases can have."""
    if subsample.kind in ("halves", "predicted", "time"):
        require_outcome(sample.has("misconduct"), options.labels)
    match subsample.kind:
        case "halves":
            return _half(sample, subsample.name == "first_half", options, choices)
        case "predicted":
            return _predicted(sample, options, choices)
        case "controls":
            return _with_controls(sample, options, choices)
        case _:
            return _by_site(sample, subsample.name, options, choices)

"""The lasso selection and the bootstrap at full size, beside loops over scikit-learn and statsmodels."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import PredefinedSplit

from benchmarks.harness import Measurement, timed
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models import adjustment, lasso
from discrim_assets.housing_audit.models.bootstrap import AdjustedTrial, adjusted_effects, bootstrap
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.paper.choices import PUBLISHED_ON_ITS_FILES
from discrim_assets.housing_audit.paper.files import simulator as audits
from discrim_assets.housing_audit.paper.files.clean import audit_from_cases, clean_cases, read_cases
from discrim_assets.housing_audit.study import AuditOptions, Dials
from discrim_assets.platform.reading import ReadOptions, read_table
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.stats.threads import one_thread

Model = tuple[np.ndarray, np.ndarray]  # standardised covariates and outcome, and weights


def _models(audit: Audit) -> Iterator[Model]:
    for pair in audit.pairs:
        offered = adjustment.candidates(audit, pair, PUBLISHED_ON_ITS_FILES).to_numpy()
        for arm in audit.arms:
            for outcome in audit.outcomes:
                y = audit.net(outcome, pair)
                used = audit.in_arm(arm) & ~np.isnan(y)
                x = offered[used]
                weight = audit.arm_weights[used]
                yield lasso.standardised(x[:, np.ptp(x, axis=0) > 0], y[used], weight), weight


def _lasso_loop(models: list[Model], repeats: int) -> None:
    rng = np.random.default_rng(0)
    with one_thread(), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for data, weight in models:
            for folds in lasso.draw_folds(len(data), repeats, rng):
                peer = LassoCV(alphas=lasso.penalty_grid(data, weight), cv=PredefinedSplit(folds))
                peer.fit(data[:, :-1], data[:, -1], sample_weight=weight)


def _bootstrap_loop(problems: list[AdjustedTrial], draws: int) -> None:
    """Only the effects: the loop is spared the variance that ours also computes for each draw."""
    rng = np.random.default_rng(0)
    with one_thread(), warnings.catch_warnings(action="ignore"):
        for problem in problems:
            trial = problem.trial
            designs = [sm.add_constant(x, has_constant="add") for x in problem.designs]
            arms = [np.flatnonzero(~trial.treated), np.flatnonzero(trial.treated)]
            for _ in range(draws):
                picks = [rng.choice(rows, len(rows)) for rows in arms]
                for x, rows in zip(designs, picks, strict=True):
                    sm.WLS(trial.y[rows], x[rows], trial.weight[rows]).fit().predict(x[np.concatenate(picks)])


def _agreement_with_whole_paths(models: list[Model], repeats: int) -> float:
    rng = np.random.default_rng(1)
    same = []
    with one_thread():
        for data, weight in models:
            folds = lasso.draw_folds(len(data), repeats, rng)
            penalties = lasso.penalty_grid(data, weight)
            whole = lasso.validation_errors(data, weight, folds, penalties, stop_early=False)
            same.append(lasso.best_penalties(data, weight, folds, penalties) == whole.argmin(axis=1))
    return float(np.mean(same))


def _adjusted_coverage(experiments: int) -> dict[str, float]:
    """How often the adjusted interval for one effect covers its truth, with selection redone each time."""
    dials = Dials()
    covered = {"published": 0, "corrected": 0}
    true = (
        audits.truth(dials)
        .query("group == 'Hispanic' and contrast == 'punitive vs control'")["truth"]
        .iloc[0]
    )
    for seed in range(experiments):
        rng = np.random.default_rng(seed)
        cases = audits.draw_cases(dials, rng).query("TA != 1")
        x = cases.filter(
            regex=r"^(tid\.|primary_|inc\.|boro\.|regime\d|n(num|pct|any).*_wh)|[rk]\.wh"
        ).to_numpy(float)
        y, arm, block, ipw = cases[["ncb_wh", "TA", "block", "ipw"]].to_numpy(float).T
        chance = np.where(cases["regime"] == 2, 1 / 3, 1 / 2)
        trial = Trial.of(y, arm == 2, block, np.where(arm == 2, 1 / chance, 1 / (1 - chance)))
        dummies = trial.block[:, None] == np.argsort(-np.bincount(trial.block))[1:]
        for mode, rule in zip(covered, ("best", "median"), strict=True):
            sets = [
                lasso.select_covariates(x[own], y[own], ipw[own], 20, rule, rng).columns
                for own in (~trial.treated, trial.treated)
            ]
            problem = AdjustedTrial(trial, tuple(np.column_stack([x[:, s], dummies]) for s in sets), chance)
            (effect,), (variance,) = adjusted_effects(problem, np.ones((1, len(y))))
            error = np.sqrt(variance) if mode == "published" else bootstrap(problem, 200, rng)[0].std(ddof=1)
            covered[mode] += abs(effect - true) < 1.966 * error
    return {mode: count / experiments for mode, count in covered.items()}


def run(quick: bool) -> Iterator[Measurement]:
    repeats, draws, peer_repeats, peer_draws = (20, 100, 1, 5) if quick else (1000, 5000, 1, 100)
    case_file = audits.write_files(Dials(), 1, scratch_folder())[:1]
    audit = audit_from_cases(
        clean_cases(read_cases(read_table(case_file), ReadOptions()), ReadOptions(), None), AuditOptions()
    )
    models = list(_models(audit))
    sampled = models[::9] if quick else models

    selection = timed(adjustment.select_all, audit, PUBLISHED_ON_ITS_FILES, repeats, 1)
    peer_lasso = timed(_lasso_loop, sampled, peer_repeats).cpu_seconds
    peer_lasso *= repeats / peer_repeats * len(models) / len(sampled)
    yield Measurement(
        f"Lasso selection, {len(models)} models × {repeats:,} repeats",
        selection.cpu_seconds,
        "CPU s",
        peer_lasso,
        "LassoCV loop",
        target="5x",
        note=f"peer scaled up from {peer_repeats} repeat of {len(sampled)} models",
    )

    adjusted = timed(adjustment.adjust_all, audit, selection.value, PUBLISHED_ON_ITS_FILES, draws, 1)
    problems = [
        problem for _, problem in adjustment.adjusted_trials(audit, selection.value, PUBLISHED_ON_ITS_FILES)
    ]
    peer_bootstrap = timed(_bootstrap_loop, problems, peer_draws).cpu_seconds * draws / peer_draws
    yield Measurement(
        f"Bootstrap, {len(problems)} effects × {draws:,} draws",
        adjusted.cpu_seconds,
        "CPU s",
        peer_bootstrap,
        "statsmodels WLS loop",
        target="5x",
        note=f"peer scaled up from {peer_draws} draws of each effect",
    )
    ours = selection.cpu_seconds + adjusted.cpu_seconds
    yield Measurement("Both", ours, "CPU s", peer_lasso + peer_bootstrap, "both loops", target="5x")
    yield Measurement("Both", selection.wall_seconds + adjusted.wall_seconds, "s elapsed", target="600 s")

    one, two = (adjustment.select_all(audit, PUBLISHED_ON_ITS_FILES, 20, 1, threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    yield Measurement(
        "Repeats whose best penalty is unchanged by ending paths early",
        100 * _agreement_with_whole_paths(sampled, 4),
        "%",
        note=f"4 repeats of {len(sampled)} models",
    )
    experiments = 3 if quick else 200
    with one_thread():
        coverage = _adjusted_coverage(experiments)
    for mode, share in coverage.items():
        note = f"{experiments} simulated experiments, 20 repeats each"
        yield Measurement(f"Coverage of the adjusted 95% interval, {mode}", 100 * share, "%", note=note)

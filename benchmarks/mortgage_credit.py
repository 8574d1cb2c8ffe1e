"""The forest, the nonlinear logit and the metric bootstrap beside their peers, the search, and full size.

Times are CPU seconds. All loans are simulated, but for Bondora's in the test of seeds and in the search.
"""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import SHARED_DATA, Measurement, isolated, timed
from discrim_assets.mortgage_credit.data.sample import TEST, TRAIN, Sample, split_loans
from discrim_assets.mortgage_credit.models.candidates import Candidates, fit_candidates
from discrim_assets.mortgage_credit.models.logits import fit_logit_model
from discrim_assets.mortgage_credit.models.metrics import auc, resamples, score_models
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.repeated import repeat_comparison
from discrim_assets.mortgage_credit.models.search import Search, run_search
from discrim_assets.mortgage_credit.models.terms import linear_terms, nonlinear_terms
from discrim_assets.mortgage_credit.models.trees import fit_forest, tree_inputs
from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.mortgage_credit.paper.files.population import draw_loans
from discrim_assets.mortgage_credit.study import Dials, ForestSettings, MortgageOptions, SplitSettings
from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.project import Project
from discrim_assets.platform.standalone import raise_first
from discrim_assets.platform.storage.home import Home
from discrim_assets.stats.threads import one_thread

PAPER_LOANS = 9_400_000
COSTS = (0.005, 0.01, 0.02)  # in AUC, at which two frontiers are compared
STAGES = ("raw/simulation", "clean/sample", "models/logit", "models/nonlinear_logit", "models/boosted_trees")
STUDY = """
method = "mortgage_credit"
data.layout = "raw_pull"
simulation = {{ loans = {loans}, format = "parquet" }}
"""
BONDORA = SHARED_DATA / "mortgage_credit/bondora_loans.csv"
BONDORA_STUDY = f"""
method = "mortgage_credit"
[data]
layout = "loans"
path = '{BONDORA}'
filter = "period < 44"
categories = ["term_months", "n_liabilities"]
[columns]
outcome = "default"
group = "sex"
features = ["age", "amount", "term_months", "log_income", "log_liabilities", "debt_to_income", "new_customer",
            "n_previous_loans", "n_liabilities", "rating", "verification", "education", "employment_length",
            "home_code", "purpose"]
[options]
models = ["nonlinear_logit", "random_forest"]
forest.trees = 25
"""
BOSTON = SHARED_DATA / "mortgage_credit/boston_hmda.csv"
BOSTON_STUDY = f"""
method = "mortgage_credit"
data = {{ layout = "loans", path = '{BOSTON}', categories = ["chist", "mhist"] }}
[columns]
outcome = "deny"
group = "afam"
features = ["pirat", "hirat", "lvrat", "chist", "mhist", "phist", "unemp", "selfemp", "insurance", "condomin",
            "single", "hschool"]
[options]
models = ["nonlinear_logit", "random_forest"]
forest.min_leaf = 10
"""


def simulated_split(size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    loans = draw_loans(Dials(loans=size), seed=1)
    loans = loans.assign(
        year=(loans["quarter"] // 4).astype("str").astype("category"), log_amount=np.log(loans["amount"])
    )
    part = split_loans(loans, SplitSettings(), seed=1)
    return loans[part == TRAIN], loans[part == TEST]


def forest(training: pd.DataFrame, test: pd.DataFrame, trees: int) -> Iterator[Measurement]:
    """Trees are independent, so the ratio holds for any number. The AUCs need enough to average out."""
    import lightgbm  # noqa: F401 (loaded before the clock starts)
    from sklearn.ensemble import RandomForestClassifier

    terms = linear_terms(fixed.FEATURES, training, 20)
    outcome = test["outcome"].to_numpy()
    ours = timed(fit_forest, terms, training, ForestSettings(trees=trees), 1)
    peer = RandomForestClassifier(
        trees, min_samples_split=200, min_samples_leaf=100, bootstrap=False, random_state=5, n_jobs=-1
    )
    theirs = timed(peer.fit, tree_inputs(terms, training), training["outcome"])
    name = f"Forest, {trees} trees on {len(training):,} training loans"
    yield Measurement(name, ours.cpu_seconds, "s", theirs.cpu_seconds, "scikit-learn", target="5x")
    areas = (
        auc(outcome, ours.value.predict(test)),
        auc(outcome, peer.predict_proba(tree_inputs(terms, test))[:, 1]),
    )
    note = "{:.4f} against {:.4f}".format(*areas)
    yield Measurement(
        "Forest, AUC less scikit-learn's", areas[0] - areas[1], "", target="within 0.002", note=note
    )


def logit(training: pd.DataFrame) -> Iterator[Measurement]:
    """Our time includes choosing bins and coding the features; the peer is handed its matrix."""
    import statsmodels.api as sm

    ours = timed(lambda: fit_logit_model(nonlinear_terms(fixed.FEATURES, training, 20, None), training))
    terms = ours.value.terms
    table = ours.value.coefficients
    dummies = [
        factor.codes(training)[:, None] == np.arange(1, len(factor.levels)) for factor in terms.factors
    ]
    matrix = np.column_stack(
        [np.ones(len(training)), *(amount.standardised(training) for amount in terms.amounts), *dummies]
    )
    # statsmodels cannot converge with a dummy whose loans never default, so it is spared those.
    is_plain = (table["treatment"] == "").to_numpy()
    rows = ~matrix[:, (table["treatment"] == "weak prior").to_numpy()].any(axis=1)
    matrix = matrix[np.ix_(rows, is_plain)]
    outcome = training["outcome"].to_numpy(np.float64)[rows]
    with one_thread():  # idle threads would count against the peer
        theirs = timed(lambda: sm.Logit(outcome, matrix).fit(disp=0))
    gap = np.abs((theirs.value.params - table["coefficient"][is_plain]) / theirs.value.bse).max()
    name = f"Nonlinear logit, {matrix.shape[1]} coefficients on {len(training):,} training loans"
    note = f"coefficients differ by at most {gap:.1g} standard errors"
    yield Measurement(name, ours.cpu_seconds, "s", theirs.cpu_seconds, "statsmodels", target="5x", note=note)


def bootstrap(test: pd.DataFrame, draws: int) -> Iterator[Measurement]:
    from sklearn.metrics import average_precision_score, brier_score_loss, roc_auc_score

    outcome = test["outcome"].to_numpy()
    risk = test["risk"].to_numpy()
    risks = {"true_risk": risk}

    def loop() -> list[list[list[float]]]:
        samples = (
            np.repeat(np.arange(len(risk)), counts.astype(int)) for counts in resamples(len(risk), draws, 1)
        )
        metrics = (roc_auc_score, average_precision_score, brier_score_loss)
        return [
            [[metric(outcome[rows], p[rows]) for metric in metrics] for p in risks.values()]
            for rows in samples
        ]

    ours = timed(score_models, outcome, risks, draws, 1)
    theirs = timed(loop)
    note = f"largest difference {np.abs(ours.value.values[..., :3] - theirs.value).max():.1g}"
    name = f"Metric bootstrap, {draws} draws on {len(test):,} test loans"
    yield Measurement(
        name, ours.cpu_seconds, "s", theirs.cpu_seconds, "scikit-learn", target="10x", note=note
    )


def _open(folder: Path) -> tuple[Project, str]:
    return Project(Home(folder / "home")), str(folder / "large.toml")


def _build(folder: Path, target: str) -> None:
    project, file = _open(folder)
    raise_first(Builder(project, launch_directly).build(project.study(file, remember=True), target).failures)


def _seconds_per_tree(folder: Path, trees: int) -> float:
    sample = _open(folder)[0].store.require("mortgage_credit/clean/sample", "large", "all").load(Sample)
    training = sample.load_inputs()[sample.part == TRAIN]
    terms = linear_terms(fixed.FEATURES, training, 20)
    return timed(fit_forest, terms, training, ForestSettings(trees=trees), 1).cpu_seconds / trees


def stage(folder: Path, loans: int, target: str) -> Measurement:
    """Builds one asset, and what it lacks upstream, in a process of its own."""
    (folder / "large.toml").write_text(STUDY.format(loans=loans), encoding="utf-8")
    if target == "forest":
        timing = isolated(_seconds_per_tree, folder, 10)
        return Measurement(
            f"{loans:,} loans, forest", timing.value, "s per tree", note=f"peak {timing.peak_gb:.1f} GB"
        )
    timing = isolated(_build, folder, target)
    assert timing.peak_gb is not None
    limit = "" if target == STAGES[0] else "8 GB"
    return Measurement(
        f"{loans:,} loans, {target}", timing.peak_gb, "GB", target=limit, note=f"{timing.cpu_seconds:.0f} s"
    )


def headline_memory(loans: int) -> Measurement:
    """From the file to the estimates. A forest is kept on disk, so a small one shows the memory needed."""
    study = STUDY.format(loans=loans).replace("raw_pull", "analysis_file")
    study += (
        '[options]\nmodels = ["nonlinear_logit", "random_forest"]\nforest.trees = 2\nbootstrap_draws = 50'
    )
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "large.toml").write_text(study, encoding="utf-8")
        isolated(_build, Path(name), "raw/simulation")
        timing = isolated(_build, Path(name), "estimates")
    note = f"{timing.cpu_seconds:.0f} s with 2 trees"
    return Measurement(
        f"{loans:,} loans, the whole headline", timing.peak_gb or 0, "GB", target="8 GB", note=note
    )


def _predicted(folder: Path, study: str) -> tuple[Sample, Predictions, MortgageOptions]:
    (folder / "large.toml").write_text(study, encoding="utf-8")
    _build(folder, "predictions")
    project, file = _open(folder)
    sample = project.store.require("mortgage_credit/clean/sample", "large", "all").load(Sample)
    predictions = project.store.require("mortgage_credit/predictions", "large", "all").load(Predictions)
    return sample, predictions, project.study(file).options


def _fairlearn_candidates(loans: pd.DataFrame, sample: Sample, ours: Candidates) -> Candidates:
    """Its grid search over as many models as ours, half logits and half boosted trees, on the same loans."""
    from fairlearn.reductions import DemographicParity, GridSearch
    from lightgbm import LGBMClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    is_training = ours.part == TRAIN
    training = loans[is_training]
    terms = linear_terms(sample.loans.features, training, 20)
    inputs = StandardScaler().fit_transform(tree_inputs(terms, loans))
    learners = {
        "logit": LogisticRegression(max_iter=500),
        "trees": LGBMClassifier(n_estimators=120, max_depth=4, n_jobs=1, verbosity=-1),
    }
    risks = {}
    for name, learner in learners.items():
        # Its default limit of 2 leaves no model near the incumbent's accuracy but the unpenalised one.
        grid = GridSearch(learner, DemographicParity(), grid_size=len(ours.risks) // 2 | 1, grid_limit=0.25)
        grid.fit(inputs[is_training], training["outcome"].astype(int), sensitive_features=training["group"])
        risks |= {f"{name}_{at}": one.predict_proba(inputs)[:, 1] for at, one in enumerate(grid.predictors_)}
    table = pd.DataFrame({"candidate": list(risks), "family": "fairlearn", "description": ""})
    return replace(ours, table=table, risks=risks)


def _best_parity(found: Search, cost: float) -> float:
    """Of any candidate within that cost, on the judging loans. Hindsight flatters both alike."""
    frontier = found.frontier
    return frontier.loc[frontier["auc"] >= frontier["auc"].iloc[0] - cost, "parity"].max()


def frontiers(name: str, study: str) -> Iterator[Measurement]:
    """Our candidates and fairlearn's, chosen and judged by the same rule."""
    import fairlearn.reductions  # noqa: F401 (loaded before the clock starts)

    with tempfile.TemporaryDirectory() as folder, one_thread():
        sample, predictions, options = _predicted(Path(folder), study)
        loans = sample.load_inputs()
        ours = timed(fit_candidates, loans, sample.loans.features, predictions, options)
        theirs = timed(_fairlearn_candidates, loans, sample, ours.value)
        searches = [run_search(one.value, predictions, options) for one in (ours, theirs)]
    note = f"{len(ours.value.risks)} models against {len(theirs.value.risks)}"
    yield Measurement(
        f"{name}, the search", ours.cpu_seconds, "s", theirs.cpu_seconds, "fairlearn", note=note
    )
    start = "from {parity:.3f} at an AUC of {auc:.3f}".format(**searches[0].frontier.iloc[0])
    for cost in COSTS:
        own, peer = (_best_parity(found, cost) for found in searches)
        yield Measurement(
            f"{name}, parity within {cost} of AUC", own, "", peer, "fairlearn", True, note=start
        )
    own, peer = (found.contest for found in searches)
    note = f"costs {own.cost.estimate:.4f} and {peer.cost.estimate:.4f}, "
    note += f"p {own.p_value:.2g} and {peer.p_value:.2g}"
    title = f"{name}, the chosen model's gain"
    yield Measurement(title, own.gain.estimate, "", peer.gain.estimate, "fairlearn", True, note=note)


def seed_stability(name: str, study: str, seeds: int) -> Iterator[Measurement]:
    """How far the seed alone moves each headline, beside its standard error."""
    with tempfile.TemporaryDirectory() as folder:
        sample, predictions, options = _predicted(Path(folder), study)
        rows = pd.concat(
            repeat_comparison(sample, predictions, options.model_copy(update={"seed": seed})).table
            for seed in range(1, seeds + 1)
        )
    for estimand in ("winner_gap", "auc_gain", "adverse_impact_change"):
        own = rows[rows["estimand"] == estimand]
        spread = own["estimate"].std()
        note = (
            f"mean {own['estimate'].mean():.4f}, SD {spread:.4f}; of {seeds} seeds, "
            f"{(own['lower'] > 0).sum()} positive and {(own['upper'] < 0).sum()} negative"
        )
        ratio = spread / own["std_error"].mean()
        yield Measurement(f"{name}, {estimand} over seeds", ratio, "standard errors", target="0.5", note=note)


def run(quick: bool) -> Iterator[Measurement]:
    training, test = simulated_split(60_000 if quick else 1_000_000)
    yield from forest(training, test, 10 if quick else 100)
    yield from logit(training)
    yield from bootstrap(test, 20 if quick else 500)
    if BONDORA.exists() and not quick:
        yield from seed_stability("Bondora", BONDORA_STUDY, 12)
        yield from frontiers("Bondora by sex", f'{BONDORA_STUDY}alternatives_to = "nonlinear_logit"')
    if BOSTON.exists() and not quick:
        yield from frontiers("Boston by race", BOSTON_STUDY)
    with tempfile.TemporaryDirectory() as folder:
        for target in (*STAGES, "forest"):
            yield stage(Path(folder), 20_000 if quick else PAPER_LOANS, target)
    yield headline_memory(20_000 if quick else PAPER_LOANS)

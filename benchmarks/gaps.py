"""The shared gap estimators: false verdicts under unkind nulls, and a national year of applications."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import Measurement, isolated, timed
from discrim_assets.stats.gap_sample import gap_sample
from discrim_assets.stats.gaps import group_gaps
from discrim_assets.stats.threads import one_thread
from discrim_assets.stats.unit_gaps import unit_gaps

GROUPS = ["reference", "second", "third", "fourth"]
AMOUNTS = [f"amount_{number}" for number in range(4)]
LEVELS = {f"category_{number}": levels for number, levels in enumerate((12, 8, 6, 4, 3, 2))}
CONTROLS = [*AMOUNTS, *LEVELS]


def applications(rows: int, lenders: int, seed: int, gap: float = 0.0) -> pd.DataFrame:
    """Simulated. Groups differ in controls and lenders, and each lender weighs the controls its own way.

    `gap` is the second group's extra log odds of denial at every tenth lender.
    """
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(0, 1.6, lenders)
    lender = rng.choice(lenders, rows, p=sizes / sizes.sum())
    is_minority = rng.random(rows) < rng.beta(3, 5, lenders)[lender]
    group = is_minority * rng.choice([1, 2, 3], rows, p=[0.5, 0.35, 0.15])
    frame = pd.DataFrame({"lender": lender, "group": pd.Categorical.from_codes(group, GROUPS)})
    index = rng.normal(-2, 0.7, lenders)[lender] + gap * (group == 1) * (lender % 10 == 0)
    for name in AMOUNTS:
        frame[name] = rng.normal(size=rows) + 0.4 * is_minority
        index += rng.normal(0.3, 0.2, lenders)[lender] * frame[name].to_numpy()
    for name, levels in LEVELS.items():
        codes = (levels * rng.random(rows) ** np.where(is_minority, 1.3, 2)).astype(np.int8)
        frame[name] = pd.Categorical.from_codes(codes, list(range(levels)))
        index += (np.linspace(-0.2, 0.5, levels) + rng.normal(0, 0.3, (lenders, levels)))[lender, codes]
    return frame.assign(denied=rng.random(rows) < expit(index))


def testers(rng: np.random.Generator, gap: float, per_group: int, is_unequal: bool = False) -> pd.DataFrame:
    """Pairs of contacts. Testers differ in their success; `gap` is the groups' own, in log odds."""
    shares = 0.6 ** np.arange(per_group) if is_unequal else np.ones(per_group)
    group = np.tile([0, 1], 300)
    tester = rng.choice(per_group, 600, p=shares / shares.sum()) + per_group * group
    index = np.repeat(rng.normal(size=300), 2) + rng.normal(0, 0.5, 2 * per_group)[tester]
    columns = {"group": np.take(GROUPS, group), "cluster": tester, "level": np.arange(600) // 2}
    return pd.DataFrame(columns).assign(y=rng.random(600) < expit(index - gap * group))


def firms(rng: np.random.Generator, gap: float, count: int, decay: float) -> pd.DataFrame:
    """Firms whose own gaps scatter around `gap`. Each is `decay` times the size of the one before."""
    shares = decay ** np.arange(count)
    firm = rng.choice(count, 2000, p=shares / shares.sum())
    group = rng.random(2000) < 0.3
    index = rng.normal(-1, 0.5, count)[firm] + rng.normal(0, 0.5, count)[firm] * (group - 0.5)
    columns = {"group": np.take(GROUPS, group), "cluster": firm, "level": firm}
    return pd.DataFrame(columns).assign(y=rng.random(2000) < expit(index - gap * group))


DESIGNS: dict[str, tuple[Callable[[np.random.Generator, float], pd.DataFrame], str]] = {
    "2 testers a group": (lambda rng, gap: testers(rng, gap, 2), "linear"),
    "3 testers a group": (lambda rng, gap: testers(rng, gap, 3), "linear"),
    "10 testers a group": (lambda rng, gap: testers(rng, gap, 10), "linear"),
    "5 unequally busy testers a group": (lambda rng, gap: testers(rng, gap, 5, True), "linear"),
    "5 equal firms": (lambda rng, gap: firms(rng, gap, 5, 1), "linear"),
    "10 firms, the largest with half the rows": (lambda rng, gap: firms(rng, gap, 10, 0.5), "linear"),
    "30 firms, the largest with a fifth": (lambda rng, gap: firms(rng, gap, 30, 0.8), "linear"),
    "5 equal firms, logit": (lambda rng, gap: firms(rng, gap, 5, 1), "logit"),
    "30 firms, the largest with a fifth, logit": (lambda rng, gap: firms(rng, gap, 30, 0.8), "logit"),
}


def rejection_rate(name: str, runs: int, gap: float = 0.0) -> float:
    """The share of a design's seeded runs with p below 0.05."""
    simulate, model = DESIGNS[name]
    rejected = 0
    for seed in range(runs):
        frame = simulate(np.random.default_rng(seed), gap)
        gaps = group_gaps(frame, "y", "group", GROUPS[0], absorb=["level"], cluster="cluster", model=model)
        rejected += gaps[GROUPS[1]].p_value < 0.05
    return rejected / runs


def _by_lender(frame: pd.DataFrame) -> pd.DataFrame:
    return unit_gaps(frame, "denied", "group", GROUPS[0], "lender", controls=CONTROLS, model="logit").units


def _any_flagged(name: str, tables: list[pd.DataFrame]) -> Measurement:
    p_values = pd.concat(tables)["p_value"].dropna()
    note = f"{len(tables)} runs; of {len(p_values):,} tests, {(p_values < 0.05).mean():.2%} below 0.05"
    note += f" and {(p_values < 0.001).mean():.3%} below 0.001"
    flagged = np.mean([table["sign"].abs().sum() > 0 for table in tables])
    return Measurement(name, 100 * flagged, "%", target="5%", note=note)


def _fair_lenders(runs: int) -> Iterator[Measurement]:
    tables = [_by_lender(applications(300_000, 500, seed)) for seed in range(runs)]
    yield _any_flagged("any of 500 fair lenders flagged", tables)
    table = _by_lender(applications(300_000, 500, 0, gap=0.7)).dropna(subset="sign")
    unfair = table[(table["unit"] % 10 == 0) & (table["group"] == GROUPS[1])]
    yield Measurement("judged lenders found at twice the odds", 100 * (unfair["sign"] == -1).mean(), "%")


def _fair_prices(runs: int) -> Measurement:
    tables = []
    for seed in range(runs):
        frame = applications(40_000, 100, seed)
        frame["price"] = frame[AMOUNTS[0]] + np.random.default_rng([seed, 1]).lognormal(size=len(frame))
        tables.append(unit_gaps(frame, "price", "group", GROUPS[0], "lender", controls=AMOUNTS[:1]).units)
    return _any_flagged("any of 100 fair lenders flagged on skewed prices", tables)


def _national(rows: int, lenders: int) -> tuple[float, float]:
    frame = applications(rows, lenders, 0)
    settings = {"controls": CONTROLS, "absorb": ["lender"], "cluster": "lender", "model": "logit"}
    overall = timed(lambda: group_gaps(frame, "denied", "group", GROUPS[0], **settings))
    return overall.cpu_seconds, timed(_by_lender, frame).cpu_seconds


def _beside_statsmodels(rows: int, lenders: int) -> Measurement:
    """The peer gets each judged lender's dense matrix free of charge, without its empty columns."""
    from statsmodels.discrete.discrete_model import Logit

    frame = applications(rows, lenders, 0)
    _by_lender(frame[:20_000])  # imports
    ours = timed(_by_lender, frame)
    sample = gap_sample(frame, "denied", "group", GROUPS[0], CONTROLS, (), None, None, "logit")
    fits = margins = 0.0
    with one_thread(), warnings.catch_warnings(action="ignore"):
        for lender in ours.value.dropna(subset="sign")["unit"].unique():
            own = sample.take(np.flatnonzero(frame["lender"] == lender))
            design = own.design.with_constant().transposed().T
            model = timed(Logit, own.outcome, design[:, design.any(axis=0)])
            try:
                fit = timed(lambda model=model: model.value.fit(disp=0))
            except np.linalg.LinAlgError:
                continue
            fits += model.cpu_seconds + fit.cpu_seconds
            margins += timed(fit.value.get_margeff).cpu_seconds
    note = f"{(fits + margins) / ours.cpu_seconds:.1f}x with statsmodels' marginal effects too"
    name = f"logits for {lenders:,} lenders"
    return Measurement(name, ours.cpu_seconds, "CPU s", fits, "statsmodels' fits", target="20x", note=note)


def run(quick: bool) -> Iterator[Measurement]:
    runs = 10 if quick else 1000
    for name in DESIGNS:
        note = f"power {rejection_rate(name, runs // 5, gap=1):.0%} at one unit of log odds"
        yield Measurement(
            f"false verdicts, {name}", 100 * rejection_rate(name, runs), "%", target="5%", note=note
        )
    yield from _fair_lenders(1 if quick else 60)
    yield _fair_prices(1 if quick else 40)
    rows, lenders = (60_000, 20) if quick else (12_000_000, 4000)
    yield _beside_statsmodels(rows // 10, lenders // 10)
    national = isolated(_national, rows, lenders)
    yield Measurement(f"adjusted logit on {rows:,} rows", national.value[0], "CPU s")
    yield Measurement(f"gaps for {lenders:,} lenders", national.value[1], "CPU s")
    yield Measurement("peak memory, with the frame", national.peak_gb or 0, "GB", target="4 GB")

"""Raw ticket files to all 84 fits at the paper's size, and the regressions and a large panel beside peers."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.speeding_penalties import panel
from benchmarks.harness import Measurement, isolated, timed
from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.project import Project
from discrim_assets.platform.standalone import raise_first
from discrim_assets.platform.storage.home import Home
from discrim_assets.speeding_penalties.data.timeline import ticket_window
from discrim_assets.speeding_penalties.models.headline import find_effect
from discrim_assets.speeding_penalties.models.plan import Plan
from discrim_assets.speeding_penalties.models.refits import Analysis, prepare
from discrim_assets.speeding_penalties.models.regression import Link
from discrim_assets.speeding_penalties.paper.files.simulator import simulate
from discrim_assets.speeding_penalties.study import Dials, SpeedingOptions
from discrim_assets.stats.threads import one_thread

PAPER_DRIVERS = 4_800_000  # licence holders who yield the paper's tickets and its driver file
_FACTORS = ["age", "balance", "month", "weekday"]
_TURNS = 7


@dataclass(frozen=True)
class Built:
    tickets: int
    drivers: int
    fits: int


@dataclass(frozen=True)
class Turn:
    seconds: float
    peer_seconds: float
    gap: float


def write_files(folder: Path, drivers: int) -> None:
    (folder / "raw").mkdir(parents=True)
    simulate(Dials(drivers=drivers), ticket_window(SpeedingOptions()), 730, 1, folder / "raw")
    (folder / "study.toml").write_text(
        'method = "speeding_penalties"\n[data]\nlayout = "saaq"\npath = "raw"\n'
    )


def _load(folder: Path, path: str) -> Any:
    return Project(Home(folder / "home")).store.require(f"speeding_penalties/{path}", "study", "all").load()


def build_fits(folder: Path) -> Built:
    project = Project(Home(folder / "home"))
    study = project.study(str(folder / "study.toml"), remember=True)
    raise_first(Builder(project, launch_directly).build(study, "exhibits/fit_summaries").failures)
    tickets, drivers = (len(_load(folder, f"clean/{name}").rows) for name in ("tickets", "drivers"))
    return Built(tickets, drivers, int(_load(folder, "exhibits/fit_summaries").data["terms"].count()))


def _outcome_rows(cells: pd.DataFrame, outcome: str) -> pd.DataFrame:
    """The cells as the peers need them: a row of ones and a row of zeros, each with its count."""
    events = cells[f"events:{outcome}"]
    both = pd.concat([cells.assign(y=1, num=events), cells.assign(y=0, num=cells["exposure"] - events)])
    return both.loc[both["num"] > 0, ["y", "num", "policy", *_FACTORS]].reset_index(drop=True)


def _like_cells(daily: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return daily.groupby(["policy", *_FACTORS], observed=True)[columns].sum().reset_index()


def _dummies(rows: pd.DataFrame) -> pd.DataFrame:
    dummies = pd.get_dummies(rows[["policy", *_FACTORS]], columns=_FACTORS, drop_first=True, dtype="int8")
    return dummies.set_axis([f"x{place}" for place in range(dummies.shape[1])], axis=1)


def _statsmodels(rows: pd.DataFrame, link: Link) -> Callable[[], float]:
    import statsmodels.api as sm

    design = sm.add_constant(_dummies(rows).to_numpy(dtype=float))
    family, errors = (
        (sm.families.Gaussian(), "HC0") if link == "lpm" else (sm.families.Binomial(), "nonrobust")
    )
    return lambda: (
        sm.GLM(rows["y"].to_numpy(), design, family, freq_weights=rows["num"]).fit(cov_type=errors).params[1]
    )


def _pyfixest(rows: pd.DataFrame, link: Link) -> Callable[[], float]:
    import pyfixest

    formula = f"y ~ policy | {' + '.join(_FACTORS)}"
    return lambda: (
        pyfixest.feols(formula, rows, "hetero", weights="num", weights_type="fweights").coef().iloc[0]
    )


def _duckreg(rows: pd.DataFrame, link: Link) -> Callable[[], float]:
    import ibis
    from duckreg.dbreg import DBRegression

    class Weighted(DBRegression):
        """duckreg counts rows; this changes only its aggregation, to sum their weights."""

        def compression_expr(self, table: Any = None, include_cluster: bool = False) -> Any:
            cells = self.table_expr()
            return cells.group_by(self.covars).aggregate(
                count=cells.num.sum(), sum_y=(cells.y * cells.num).sum()
            )

    dummies = _dummies(rows)
    backend = ibis.duckdb.connect()
    backend.con.register("frame", pd.concat([dummies, rows[["y", "num"]]], axis=1))
    backend.con.execute("create table cells as from frame")

    def fit() -> float:
        model = Weighted(
            None, "cells", f"y ~ {' + '.join(dummies)}", None, 1, n_bootstraps=0, connection=backend
        )
        model.fit()
        return model.point_estimate[1]

    return fit


def _regressions(analysis: Analysis, outcomes: tuple[str, ...]) -> Iterator[Measurement]:
    """Table 4's fits for men. Each side's time includes adding up like cells; a peer's matrices come free."""
    analysis = analysis.on(analysis.cells["group"] == "Male")
    analysis = replace(analysis, inference=replace(analysis.inference, errors="independent"))
    dates = analysis.cells["date"]
    keys = {"policy": (dates >= pd.Timestamp(analysis.model.policy_date)).astype(int)}
    counted = analysis.cells.assign(**keys, month=dates.dt.month, weekday=dates.dt.day_of_week)
    columns = ["exposure", *(f"events:{outcome}" for outcome in outcomes)]
    daily = (
        counted.groupby(["date", "group", "policy", *_FACTORS], observed=True)[columns].sum().reset_index()
    )
    analysis = replace(analysis, cells=daily)
    peers: list[tuple[str, Any, tuple[Link, ...], str]] = [
        ("statsmodels", _statsmodels, ("lpm", "logit"), "10 times faster"),
        ("pyfixest", _pyfixest, ("lpm",), "ahead"),
        ("duckreg (no errors)", _duckreg, ("lpm",), "ahead"),
    ]
    for name, prepare_peer, links, target in peers:
        try:
            prepare_peer(_outcome_rows(daily, "all"), "lpm")()  # imports and first-call costs are not timed
        except ImportError:
            print(f"  {name} is not installed; install the `benchmarks` extra")
            continue
        analysis.fit("main", "plain")
        # A tenth of a second is too short to time once, so the two sides take turns.
        turns = [_compared(analysis, outcomes, links, prepare_peer) for _ in range(_TURNS)]
        turns.sort(key=lambda turn: turn.peer_seconds / turn.seconds)
        middle = turns[_TURNS // 2]
        yield Measurement(
            f"{len(outcomes) * len(links)} fits ({', '.join(links)}) on {len(daily):,} daily cells",
            middle.seconds,
            "CPU s",
            middle.peer_seconds,
            name,
            target=target,
            note=f"median ratio of {_TURNS}; policy coefficients agree to {middle.gap:.0e}",
        )


def _compared(
    analysis: Analysis, outcomes: tuple[str, ...], links: tuple[Link, ...], prepare_peer: Any
) -> Turn:
    columns = ["exposure", *(f"events:{outcome}" for outcome in outcomes)]
    ours = timed(analysis.fit, "main", "plain", outcomes, links)
    with one_thread():  # idle threads would add to the peer's CPU time
        alike = timed(_like_cells, analysis.cells, columns)
        theirs = [
            timed(prepare_peer(_outcome_rows(alike.value, one), link)) for one in outcomes for link in links
        ]
    gap = np.abs(np.array([fit.value for fit in theirs]) / ours.value.policy["estimate"] - 1).max()
    return Turn(ours.cpu_seconds, alike.cpu_seconds + sum(fit.cpu_seconds for fit in theirs), gap)


def large_panel(units: int, months: int = 240) -> Iterator[Measurement]:
    """Everyone starts from the same frame. Ours fits all three estimators, and makes its checks."""
    try:
        import pyfixest
    except ImportError:
        print("  pyfixest is not installed; install the `benchmarks` extra")
        return
    data = panel(np.random.default_rng(1), units // 2, months, -0.1, units // 2).data
    data = data.assign(
        y=np.log((data["events"] + 0.5) / data["exposure"]),
        on=data["policy"].astype(int),
        month=pd.factorize(data["date"])[0],
        offset=np.log(data["exposure"]),
    )

    def ours(rows: pd.DataFrame, is_count: bool, **choices: Any) -> dict[str, float]:
        given = {"events:all": rows["events"]} if is_count else {"events:all": rows["y"], "exposure": 1.0}
        plan = Plan(date.min, is_count=is_count, has_comparison=True, **choices)
        found = find_effect(rows.assign(**given), plan)
        return {row.model: row.effect.estimate for row in found.rows if row.estimand == "policy_effect"}

    by_unit = {"CRV1": "unit"}
    peers: dict[str, tuple[str, bool, Callable[[pd.DataFrame], Any]]] = {
        "did2s": (
            "imputation",
            False,
            lambda rows: pyfixest.did2s(rows, "y", "~ 0 | unit + month", "~ on", "on", "unit"),
        ),
        "feols": (
            "two_way",
            False,
            lambda rows: pyfixest.feols("y ~ on | unit + month", rows, by_unit, lean=True),
        ),
        "fepois": (
            "two_way",
            True,
            lambda rows: pyfixest.fepois(
                "events ~ on | unit + month", rows, vcov=by_unit, offset="offset", lean=True
            ),
        ),
    }
    few = data[data["unit"] % (units // 20) == 0]
    for name, (model, is_count, peer) in peers.items():
        peer(few.copy())  # imports and first-call costs are not timed
        ours(few, is_count)
        # did2s builds a dense dummy for every unit, which takes too much memory at the full size.
        rows = data[data["unit"] % 10 == 0] if name == "did2s" and units > 300 else data
        rows = rows.reset_index(drop=True)
        with one_thread():
            mine = min((timed(ours, rows, is_count) for _ in range(3)), key=attrgetter("cpu_seconds"))
            theirs = min((timed(peer, rows.copy()) for _ in range(3)), key=attrgetter("cpu_seconds"))
            with_steps = timed(partial(ours, rows, is_count, reach=12))
        gap = abs(ours(rows, is_count, own_seasons=())[model] - theirs.value.coef()["on"])
        yield Measurement(
            f"{len(rows) // months:,} units over {months} months, {'events' if is_count else 'amounts'}",
            mine.cpu_seconds,
            "CPU s",
            theirs.cpu_seconds,
            f"pyfixest {name}",
            target="at least twice as fast",
            note=f"estimates agree to {gap:.0e}; {with_steps.cpu_seconds:.2f} s with the event study",
        )


def run(quick: bool) -> Iterator[Measurement]:
    with warnings.catch_warnings(action="ignore"):
        yield from large_panel(60 if quick else 3000)
    full = PAPER_DRIVERS // 50 if quick else PAPER_DRIVERS
    with tempfile.TemporaryDirectory(prefix="discrim-") as temporary:
        seconds_per_ticket = []
        for drivers in (full // 10, full):
            folder = Path(temporary).resolve() / str(drivers)
            isolated(write_files, folder, drivers)
            timing = isolated(build_fits, folder)
            built = timing.value
            is_full = drivers == full
            size = f"{built.tickets:,} tickets, {built.drivers:,} drivers"
            wall = f"{timing.wall_seconds:.0f} s on the clock"
            name = f"raw files to {built.fits} fits, {size}"
            yield Measurement(name, timing.cpu_seconds, "CPU s", target="180 s" * is_full, note=wall)
            yield Measurement("  peak memory", timing.peak_gb or np.nan, "GB", target="under 4 GB" * is_full)
            seconds_per_ticket.append(timing.cpu_seconds / built.tickets)
        growth = seconds_per_ticket[1] / seconds_per_ticket[0]
        yield Measurement("time per ticket, full size over a tenth", growth, "", target="1 or less")
        analysis = prepare(_load(folder, "clean/sample"), SpeedingOptions())
        with warnings.catch_warnings(action="ignore"):  # the peers warn of tiny fitted probabilities
            yield from _regressions(analysis, analysis.sample.outcomes[: 1 if quick else None])

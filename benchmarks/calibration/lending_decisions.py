"""Lending decisions: groups that differ in their finances and their lenders, and are treated alike."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from benchmarks.calibration import blind_rules, lending_peers
from benchmarks.calibration.designs import Design, Trial
from discrim_assets import Results
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.gap_sample import Model
from discrim_assets.stats.gaps import group_gaps

RUNS = 200
Risk = Callable[[np.ndarray, np.ndarray], np.ndarray]
FAIR = {"denial_gap": 0.0, "price_gap": 0.0}


def _trial(frame: pd.DataFrame, is_minority: np.ndarray, truth: dict[str, float], **options: object) -> Trial:
    columns: dict[str, object] = {
        role: role
        for role in ("denied", "price", "lender", "outcome", "withdrawn", "programme")
        if role in frame
    }
    if controls := [name for name in ("debt", "income") if name in frame]:
        columns["controls"] = controls
    arguments = {"columns": {"group": "group", **columns}, "reference_group": "A", **options}
    return Trial(frame.assign(group=np.where(is_minority, "B", "A")), arguments, truth)


def straight(debt: np.ndarray, income: np.ndarray) -> np.ndarray:
    return 0.8 * debt - 0.3 * income


def curved(debt: np.ndarray, income: np.ndarray) -> np.ndarray:
    """A bowl, a cliff, the logarithm of a skewed amount, and a product."""
    return 0.4 * debt**2 + 1.2 * (debt > 1.1) - 0.7 * np.log(income) - 0.4 * debt * np.log(income) - 0.7


def one_lender(
    rng: np.random.Generator, risk: Risk, shift: float = 0.0, unseen: float = 0.0, **options: object
) -> Trial:
    """Group B has more debt and less income. `shift` is its extra log odds, and a quarter of it in price."""
    size = 4000
    is_minority = rng.random(size) < 0.25
    debt = rng.normal(0.7 * is_minority, 1 + 0.2 * is_minority)
    income = rng.lognormal(-0.5 * is_minority, 0.7)
    index = risk(debt, income) + unseen * rng.normal(0.5 * is_minority) - 1.8
    frame = pd.DataFrame({"debt": debt, "income": income})
    frame["denied"] = rng.random(size) < expit(index + shift * is_minority)
    frame["price"] = 0.3 * index + rng.lognormal(0, 0.7, size) + shift / 4 * is_minority
    # The gap is averaged where the groups overlap: by p(1 - p), where p is the chance of being in group B.
    odds = norm.pdf(debt, 0.7, 1.2) * norm.pdf(np.log(income), -0.5, 0.7) / 3
    odds /= norm.pdf(debt) * norm.pdf(np.log(income), 0, 0.7)
    gap = np.average(expit(index) - expit(index + shift), weights=odds / (1 + odds) ** 2)
    truth = {"denial_gap": float(gap), "price_gap": -shift / 4}
    return _trial(frame, is_minority, truth, **options)


def sorted_into_lenders(rng: np.random.Generator) -> Trial:
    """Group B uses the stricter and dearer of 20 unequal lenders."""
    shares = 0.85 ** np.arange(20)
    lender = rng.choice(20, 3000, p=shares / shares.sum())
    strictness = rng.normal(size=20)[lender]
    is_minority = rng.random(3000) < expit(strictness - 1)
    frame = pd.DataFrame({"lender": lender, "denied": rng.random(3000) < expit(0.8 * strictness - 1.5)})
    frame["price"] = 0.5 * strictness + rng.lognormal(0, 0.7, 3000)
    return _trial(frame, is_minority, FAIR)


def further_outcomes(rng: np.random.Generator, gap: float = 0.0) -> Trial:
    """Finances decide, on a curve, who withdraws and who gets which of three programmes.

    Group B also withdraws more often by `gap`, and twice that share of it is moved from the usual programme.
    """
    size = 4000
    is_minority = rng.random(size) < 0.25
    debt = rng.normal(0.7 * is_minority, 1 + 0.2 * is_minority)
    income = rng.lognormal(-0.5 * is_minority, 0.7)
    index = curved(debt, income)
    liking = np.column_stack([np.ones(size), 0.8 * index - 0.5, np.log(income) - 1])
    programme = (liking + rng.gumbel(size=(size, 3))).argmax(axis=1)
    programme[is_minority & (programme == 0) & (rng.random(size) < 2 * gap)] = 1
    frame = pd.DataFrame({"debt": debt, "income": income})
    frame["programme"] = np.array(["Usual", "Insured", "Jumbo"])[programme]
    frame["withdrawn"] = rng.random(size) < 0.4 * expit(index - 1) + gap * is_minority
    frame["denied"] = (rng.random(size) < expit(index - 1.8)) & ~frame["withdrawn"]
    return _trial(frame, is_minority, {"withdrawal_gap": -gap} | ({} if gap else {"steering_gap": 0.0}))


def is_steered(results: Results) -> bool:
    rows = results.estimates.query("estimand == 'steering_gap' and outcome == 'Insured'")
    return bool((rows["verdict"] == "negative").any())


def equal_errors(rng: np.random.Generator, gap: float = 0.0) -> Trial:
    """Group B is small and has more bad outcomes. Without a `gap`, errors are equally common in both."""
    is_minority = rng.random(1500) < 0.08
    outcome = rng.random(1500) < 0.15 + 0.15 * is_minority
    chance = np.where(outcome, 0.7, 0.1) + gap * np.where(outcome, 3, 1) * is_minority
    frame = pd.DataFrame({"outcome": outcome, "denied": rng.random(1500) < chance})
    return _trial(frame, is_minority, {"false_positive_gap": -gap, "false_negative_gap": 3 * gap})


def _told_the_form(
    pieces: np.ndarray, is_minority: np.ndarray, outcome: np.ndarray, model: Model
) -> Estimate:
    frame = pd.DataFrame(pieces).add_prefix("piece ")
    controls = list(frame)
    frame = frame.assign(outcome=outcome, group=np.where(is_minority, "B", "A"))
    return group_gaps(frame, "outcome", "group", "A", controls=controls, model=model)["B"].difference


def generated(
    rng: np.random.Generator, covariates: Callable[[np.random.Generator], pd.DataFrame], has_gap: bool = False
) -> Trial:
    """One random rule for denials and another for prices. A gap is 2.5 to 5 of the true form's errors."""
    frame = covariates(rng)
    is_minority = frame["is_minority"].to_numpy()
    of_denial, of_price = (blind_rules.blind_rule(frame, rng) for _ in range(2))
    index = of_denial.sum(axis=1) + rng.uniform(-2.5, -1)
    luck = rng.random(len(frame))
    noise = rng.choice([0.5, 1, 2]) * [rng.normal, partial(rng.lognormal, 0, 0.7)][rng.integers(2)](
        size=len(frame)
    )

    def outcomes(shift: float, markup: float) -> tuple[np.ndarray, np.ndarray, dict[str, Estimate]]:
        denied = luck < expit(index + shift * is_minority)
        price = np.where(denied, np.nan, of_price.sum(axis=1) + noise + markup * is_minority)
        oracle = {
            "denial_gap": _told_the_form(of_denial, is_minority, denied, "logit"),
            "price_gap": _told_the_form(of_price, is_minority, price, "linear"),
        }
        return denied, price, oracle

    fair = outcomes(0, 0)[2]
    size = has_gap * rng.uniform(2.5, 5)
    shift = size * fair["denial_gap"].std_error / np.mean(expit(index) * expit(-index))
    markup = size * fair["price_gap"].std_error
    denied, price, oracle = outcomes(shift, markup)
    truth = {"denial_gap": np.mean((expit(index) - expit(index + shift))[is_minority]), "price_gap": -markup}
    controls = [name for name in frame if name not in ("is_minority", blind_rules.UNIT)]
    columns = {name: name for name in ("group", "denied", "price", "lender")} | {"controls": controls}
    data = frame.assign(group=np.where(is_minority, "B", "A"), denied=denied, price=price)
    arguments = {"columns": columns, "reference_group": "A", "copies": "keep"}
    return Trial(data.drop(columns="is_minority"), arguments, truth, oracle)


def _generated_designs() -> Iterator[Design]:
    sources = {"simulated": blind_rules.simulated_covariates}
    if blind_rules.has_real_covariates():
        sources["real"] = blind_rules.real_covariates
    for name, covariates in sources.items():
        draw = partial(generated, covariates=covariates)
        yield Design(f"Generated rules, {name} covariates", draw, 100)
        yield Design(f"Generated rules and a gap, {name} covariates", partial(draw, has_gap=True), 50)


def with_margin(rng: np.random.Generator, gap: float) -> Trial:
    """30,000 applications, of which 15% are denied, and a margin of 3 points."""
    is_minority = rng.random(30_000) < 0.25
    debt = rng.normal(0.5 * is_minority)
    denied = rng.random(30_000) < 0.05 + 0.2 * expit(2 * debt) + gap * is_minority
    frame = pd.DataFrame({"debt": debt, "denied": denied})
    return _trial(frame, is_minority, {"denial_gap": -gap}, margin={"denial_gap": 0.03})


def is_cleared(results: Results) -> bool:
    return bool(results.estimates["within"].any())


DESIGNS = (
    *_generated_designs(),
    *lending_peers.DESIGNS,
    Design("Margin: a gap as large", partial(with_margin, gap=0.03), 60, events={"cleared": is_cleared}),
    Design(
        "Margin: no gap",
        partial(with_margin, gap=0),
        30,
        events={"cleared": is_cleared},
        are_events_right=True,
    ),
    Design("Groups differ in curved controls", partial(one_lender, risk=curved), RUNS, beside=("raw",)),
    Design("Groups differ in their lenders", sorted_into_lenders, RUNS, beside=("raw",)),
    Design("Groups differ in straight controls", partial(one_lender, risk=straight), RUNS),
    Design("A true gap, with curved controls", partial(one_lender, risk=curved, shift=0.5), 100),
    Design("Withdrawals and programmes follow curved controls", further_outcomes, 100),
    Design(
        "5 points more withdraw, and a tenth are steered",
        partial(further_outcomes, gap=0.05),
        40,
        events={"`steering_gap`, for that programme": is_steered},
        are_events_right=True,
    ),
    Design("Equal error rates in a small group", equal_errors, 100),
    Design("Error rates 8 and 24 points apart", partial(equal_errors, gap=0.08), 100),
    Design(
        "Curved controls, with curves = false",
        partial(one_lender, risk=curved, curves=False),
        30,
        breaks="straight lines",
    ),
    Design(
        "An unseen credit score", partial(one_lender, risk=straight, unseen=1), 30, breaks="complete controls"
    ),
)

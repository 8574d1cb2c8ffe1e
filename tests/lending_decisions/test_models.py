"""The plain estimators, against brute force, statsmodels and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from benchmarks.calibration.lending_decisions import curved
from discrim_assets.lending_decisions.data import controls
from discrim_assets.lending_decisions.data.controls import code_controls
from discrim_assets.lending_decisions.estimands import NEEDED, PRESENT
from discrim_assets.lending_decisions.models.adjusted import fit_gaps
from discrim_assets.lending_decisions.models.lenders import fit_lenders
from discrim_assets.lending_decisions.models.rates import Rates
from discrim_assets.lending_decisions.models.rows import as_frame, row
from discrim_assets.lending_decisions.models.sensitivity import sensitivity_rows
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.groups import Groups

GROUPS = Groups("A", ("B",))


def labels(is_minority):
    return pd.Categorical.from_codes(is_minority.astype(int), ["A", "B"])


def test_the_sensitivity_figures_equal_those_from_statsmodels():
    rng = np.random.default_rng(0)
    debt, noise = rng.normal(size=(2, 3000))
    is_minority = rng.random(3000) < expit(debt - 1)
    price = 0.5 * debt + 0.3 * is_minority + rng.normal(size=3000)
    frame = pd.DataFrame({"group": labels(is_minority), "price": price})
    coded = code_controls(
        frame.assign(**{"controls:noise": noise, "controls:debt": debt}), "price", "A", False
    )
    gap = fit_gaps(coded, coded.controls)["B"].difference
    found = sensitivity_rows(coded, as_frame([row("price_gap", "adjusted", "B", gap)]), 0).set_index("model")

    data = pd.DataFrame({"b": is_minority * 1.0, "price": price, "debt": debt, "noise": noise})
    of_price = smf.ols("price ~ b + debt + noise", data).fit()
    of_group = smf.ols("b ~ debt + noise", data).fit()

    def bias(share_of_price, share_of_group):
        """Cinelli and Hazlett's bias from an omitted factor with these partial R²."""
        factor = np.sqrt(share_of_price * share_of_group / (1 - share_of_group))
        return factor * of_price.bse["b"] * np.sqrt(of_price.df_resid)

    def partial_r2(fit):
        return fit.tvalues["debt"] ** 2 / (fit.tvalues["debt"] ** 2 + fit.df_resid)

    needed, lower = found.loc[NEEDED, ["estimate", "lower"]]
    assert bias(needed, needed) == pytest.approx(of_price.params["b"], rel=1e-3)
    assert bias(lower, lower) == pytest.approx(-gap.upper, rel=1e-3)
    present, control = found.loc[PRESENT, ["estimate", "control"]]
    assert control == "debt"
    assert bias(present, present) == pytest.approx(bias(partial_r2(of_price), partial_r2(of_group)), rel=5e-3)


def test_raw_intervals_allow_for_lenders():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"lender": np.repeat(np.arange(40), 2), "group": ["A", "B"] * 40, "total": 500})
    cells["events"] = rng.binomial(500, rng.uniform(0.1, 0.5, 80))
    rates = Rates(cells, GROUPS, "events", "total")
    pooled = Rates(cells.groupby("group", as_index=False).sum().assign(lender=0), GROUPS, "events", "total")
    shares = cells["events"].to_numpy().reshape(40, 2) / 500
    # With equal sizes, the lenders are a plain sample of rates and of gaps.
    assert rates.rate("B").std_error == pytest.approx(shares[:, 1].std(ddof=1) / np.sqrt(40))
    found = rates.compare("B")
    assert found.gap.std_error == pytest.approx(np.diff(shares).std(ddof=1) / np.sqrt(40), rel=0.01)
    without = [np.delete(shares, lender, axis=0).mean(axis=0) for lender in range(40)]
    logs = np.log([(1 - own) / (1 - reference) for reference, own in without])
    width = np.log(found.complement_ratio.upper / found.complement_ratio.lower)
    assert width == pytest.approx(2 * 2.0227 * np.sqrt(39 * logs.var()), rel=0.01)
    assert pooled.compare("B").gap.std_error < found.gap.std_error / 4


@pytest.mark.parametrize("most_rows", [1000, 300_000], ids=["classes", "bends"])
def test_curves_and_products_of_controls_leave_no_gap(monkeypatch, most_rows):
    """The price has no noise, so any gap is the coding's own bias."""
    monkeypatch.setattr(controls, "MOST_ROWS_FOR_BENDS", most_rows)
    monkeypatch.setattr(controls, "_spaced", np.sort)
    rng = np.random.default_rng(0)
    is_minority = rng.random(40_000) < 0.25
    debt = rng.normal(0.7 * is_minority, 1 + 0.2 * is_minority)
    income = rng.lognormal(-0.5 * is_minority, 0.7)
    frame = pd.DataFrame({"group": labels(is_minority), "price": curved(debt, income)})
    coded = code_controls(frame.assign(**{"controls:debt": debt, "controls:income": income}), "price", "A")
    assert ("class of controls:debt" in coded.terms) == (most_rows == 1000)
    raw = fit_gaps(coded, ())["B"].difference.estimate
    assert abs(fit_gaps(coded, coded.controls)["B"].difference.estimate) < 0.015 * abs(raw)


def test_a_large_files_classes_do_not_depend_on_the_order_of_its_rows(monkeypatch):
    monkeypatch.setattr(controls, "MOST_ROWS_FOR_BENDS", 200)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(3000, 3)), columns=["price", "controls:debt", "controls:income"])
    frame["group"] = labels(rng.random(3000) < 0.3)
    forward, backward = (
        code_controls(rows.reset_index(drop=True), "price", "A") for rows in (frame, frame[::-1])
    )
    pd.testing.assert_frame_equal(forward.frame, backward.frame[::-1].reset_index(drop=True))
    drawn = code_controls(frame, "price", "A", drawn=frame[::20])
    assert drawn.is_sampled and len(drawn.frame) == 150 and drawn.terms == forward.terms


def test_a_lenders_small_cell_is_hidden_with_another():
    sizes = {"first": 3, "second": 40, "third": 60}
    lender = np.repeat(list(sizes), [100 + size for size in sizes.values()])
    is_minority = np.concatenate([np.arange(100 + size) < size for size in sizes.values()])
    denied = np.arange(len(lender)) % 3 == 0
    frame = pd.DataFrame({"group": labels(is_minority), "denied": denied, "lender": pd.Categorical(lender)})
    table = fit_lenders(code_controls(frame, "denied", "A"), LendingOptions()).table
    assert table["n"].isna().tolist() == [True, True, False]
    assert table["verdict"].tolist() == ["withheld", "unclear", "unclear"]
    assert np.isnan(table["estimate"][0])

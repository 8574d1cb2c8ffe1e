"""The plain estimators, against brute force, statsmodels and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from discrim_assets.lending_decisions.data.controls import code_controls
from discrim_assets.lending_decisions.estimands import NEEDED, PRESENT
from discrim_assets.lending_decisions.models.adjusted import fit_gaps
from discrim_assets.lending_decisions.models.lenders import fit_lenders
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

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from discrim_assets.bail_decisions.paper.models.judge_regressions import regress_judges
from discrim_assets.bail_decisions.study import Words


def test_columns_equal_weighted_regressions_and_match_judges_by_name():
    rng, names = np.random.default_rng(0), [f"j{at}" for at in range(60)]
    flags = {name: rng.random(60) < 0.5 for name in ("is_new", "is_lenient", "sees_more_of_other")}
    traits = pd.DataFrame({"judge": names, **flags, "site": rng.choice(["Bronx", "Brooklyn", "Queens"], 60)})
    outcome = pd.DataFrame({"y": rng.normal(size=60), "se": rng.uniform(0.5, 2, 60)}, index=names)
    lag = pd.Series(rng.normal(size=50), index=names[:9:-1], name="lag")
    found = regress_judges(traits, outcome, (outcome, lag), "Black", Words())
    assert list(found.columns["judges"]) == [60] * 5 + [50] * 2

    data = traits.set_index("judge").join([outcome, lag]).dropna()
    formula = "y ~ is_new + is_lenient + sees_more_of_other + C(site, Treatment('Brooklyn')) + lag"
    peer = smf.wls(formula, data, weights=data["se"] ** -2).fit(cov_type="HC1")
    ours = found.terms[found.terms["column"] == "(7)"]
    assert_allclose(ours[["estimate", "std_error"]], np.column_stack([peer.params, peer.bse])[1:])

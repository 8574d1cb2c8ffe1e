import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import multipletests

from discrim_assets.stats.multiple_testing import adjust_p_values

PEERS = {
    "bonferroni": lambda p_values: np.minimum(len(p_values) * p_values, 1),
    "holm": lambda p_values: multipletests(p_values, method="holm")[1],
    "false_discovery": false_discovery_control,
}


@pytest.mark.parametrize("correction", PEERS)
def test_a_missing_p_value_is_no_test(correction):
    p_values = (np.random.default_rng(0).random(30) ** 4).round(3)
    adjusted = adjust_p_values([np.nan, *p_values], correction)
    assert_allclose(adjusted, [np.nan, *PEERS[correction](p_values)])
    assert np.isnan(adjust_p_values([np.nan], correction)).all()

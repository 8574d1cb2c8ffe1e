"""What a run would refuse as too large, the data check refuses."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.errors import InputError
from tests.studies import build_study

STUDIES = {
    "lending_decisions": ("applications", 'denied = "yes"'),
    "police_stops": ("stops", 'searched = "yes"'),
    "speeding_penalties": ("counts", 'unit = "unit"\ndate = "date"\npolicy = "on"\nevents = ["events"]'),
}


@pytest.mark.parametrize("target", ["data_check", "estimates"])
@pytest.mark.parametrize("method", STUDIES)
def test_a_control_with_a_label_for_each_row(tmp_path, method, target):
    rng = np.random.default_rng(0)
    months = pd.date_range("2020-01-01", periods=40, freq="MS")
    rows = pd.MultiIndex.from_product([range(400), months], names=["unit", "date"]).to_frame(index=False)
    rows["on"] = (rows["unit"] < 100) & (rows["date"] > "2021-06-01")
    rows["events"] = rng.poisson(20, len(rows))
    rows["yes"] = rng.random(len(rows)) < 0.3
    rows["remark"] = [f"Text {number}" for number in rows.index]
    if method != "speeding_penalties":
        rows = rows[["yes", "remark"]].assign(group=rng.choice(["A", "B"], len(rows)))
    rows.to_csv(tmp_path / "rows.csv", index=False)
    layout, columns = STUDIES[method]
    text = f'method = "{method}"\n[data]\nlayout = "{layout}"\npath = "rows.csv"\n[columns]\n{columns}\n'
    with pytest.raises(InputError, match=r"16,000|15,999"):
        build_study(tmp_path, text + 'controls = ["remark"]', target)

"""`Results`, as a notebook uses it."""

import json
import pickle
import shutil
from importlib.metadata import version

import arviz_stats
import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError, analyze, load_results
from tests.processes import ROOT
from tests.studies import build_study

pytestmark = pytest.mark.slow


def test_the_example_takes_a_real_file_to_a_chart_a_table_and_a_report(
    shared_data, tmp_path, monkeypatch, capsys
):
    shutil.copy(shared_data / "originals/HMDA.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((ROOT / "docs/example/lending.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    results, loans = names["results"], names["loans"]
    (row,) = results.headline.query("estimand == 'denial_gap'").itertuples()
    assert row.estimate < 0 and row.verdict == "negative"

    headings, cells = (line.split(" & ") for line in capsys.readouterr().out.splitlines() if " & " in line)
    table = dict(zip(headings, cells, strict=True))
    assert float(table["Estimate"]) == pytest.approx(-100 * row.estimate, abs=0.06)
    assert float(table["Standard error"]) == pytest.approx(100 * row.std_error, abs=0.006)
    assert table["Records"] == f"{row.n:,}"

    rates = loans["deny"].eq("yes").groupby(loans["race"]).mean()
    report = (tmp_path / "denials.html").read_text(encoding="utf-8")
    for page in (report, results._repr_html_()):
        assert f"{rates['Black']:.1%} of Black" in page and f"{rates['White']:.1%} of White" in page
    assert "table_1" in results.exhibits and 'id="table_1"' in report and "index.html" not in report
    assert (tmp_path / "denials.png").stat().st_size > 10_000


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame({"unit": np.repeat(list("ABCDEF"), 3), "group": ["White", "Black", "Asian"] * 6})
    counts["stops"] = 20_000
    counts["searches"] = rng.binomial(counts["stops"], np.tile([0.03, 0.06, 0.04], 6))
    return counts.assign(hits=rng.binomial(counts["searches"], 0.3))


def test_results_record_how_they_were_made_and_outlast_their_home(counts, tmp_path):
    results = analyze("police_stops", counts.drop(columns="hits"), origin="simulated", seed=7)
    results = pickle.loads(pickle.dumps(results))
    assert (results.version, results.seed) == (version("discrim-assets"), 7)
    assert results.settings["layout"] == "counts" and not results.exhibits
    assert "Simulated data" in results.save_report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert any("Simulated data" in text.get_text() for text in results.plot().texts)
    with pytest.raises(InputError, match="no posterior"):
        results.draws()


def test_arviz_reads_the_draws_by_name(counts, tmp_path):
    counts.to_csv(tmp_path / "counts.csv", index=False)
    text = 'method = "police_stops"\ndata = { layout = "counts", path = "counts.csv" }\n'
    text += 'columns = { hits = "hits" }\noptions = { units_are = "institutions", models = ["fast_free"] }'
    build_study(tmp_path, text, "estimates")
    draws = load_results("study", tmp_path / "home").draws()
    summary = arviz_stats.summary(draws, var_names=["search_rate"], round_to=4)
    observed = counts.set_index(counts["unit"] + " / " + counts["group"]).eval("searches / stops")
    fitted = summary["mean"].rename(lambda name: name.removeprefix("search_rate[").removesuffix("]"))
    assert fitted[observed.index].astype(float).to_numpy() == pytest.approx(observed.to_numpy(), abs=0.005)

"""What follows a stop, stops per resident, records of searches alone, and results by year and reason."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.rates import confint_poisson, confint_poisson_2indep

from discrim_assets import InputError, analyze
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("police_oversight")


def run(stops, roles, layout="stops", **options):
    columns = {role: role for role in roles.split()} | options.pop("columns", {})
    return analyze("police_stops", stops, columns, layout=layout, reference_group="W", **options)


def row(results, estimand, model, group="B"):
    (found,) = (
        results.estimates.query("estimand == @estimand and model == @model and group == @group")
        .reindex(columns=results.estimates.columns.union(["unit"]))
        .query("unit.isna()")
        .itertuples()
    )
    return found


def text(results):
    return " ".join(f"{finding.text} {finding.assumes}" for finding in results.findings)


@pytest.fixture(scope="module")
def stops():
    """B is stopped for graver reasons, which explain its arrests. Its tickets are 8 points more frequent."""
    rng = np.random.default_rng(4)
    size = 6000
    is_b = rng.random(size) < 0.4
    reason = rng.binomial(1, np.where(is_b, 0.6, 0.2))
    searched = rng.random(size) < 0.1
    return pd.DataFrame(
        {
            "unit": rng.choice(["east", "west"], size),
            "group": np.where(is_b, "B", "W"),
            "reason": np.array(["speed", "suspect"])[reason],
            "sex": rng.choice(["male", "female"], size),
            "date": rng.choice(["2021-05-14", "2022-06-15"], size),
            "officer": rng.choice([f"Quillfeather {number}" for number in range(30)], size),
            "searched": searched,
            "hit": searched & (rng.random(size) < 0.3),
            "basis": np.where(searched, rng.choice(["consent", "inventory"], size), None),
            "arrest": rng.random(size) < 0.05 + 0.2 * reason,
            "ticket": rng.random(size) < 0.3 + 0.08 * is_b,
            "population": np.where(is_b, 4000, 30_000),
        }
    )


@pytest.mark.slow
def test_outcome_gaps_equal_statsmodels_and_only_the_unexplained_one_has_a_sign(stops):
    results = run(stops, "unit group reason sex", columns={"outcomes": ["arrest", "ticket"]})
    gaps = results.estimates.query("estimand == 'outcome_gap'").set_index(["outcome", "model"])
    numbers = stops.astype({"arrest": float})
    for model, held_equal in (("raw", "unit"), ("adjusted", "unit * reason + sex")):
        peer = smf.ols(f"arrest ~ group + {held_equal}", numbers).fit(cov_type="HC2")
        leeway = 0.1 * peer.bse["group[T.W]"] if model == "adjusted" else 1e-9  # the trees add two controls
        assert gaps.loc[("arrest", model), "estimate"] == pytest.approx(peer.params["group[T.W]"], abs=leeway)
        assert gaps.loc[("arrest", model), "std_error"] == pytest.approx(peer.bse["group[T.W]"], rel=0.01)
    assert gaps.loc[("arrest", "raw"), "upper"] < 0
    assert gaps["verdict"].dropna().droplevel("model").to_dict() == {
        "arrest": "unclear",
        "ticket": "negative",
    }
    assert "allowing for the reason for the stop and sex" in text(results)


def test_an_outcome_that_is_rare_or_often_blank_gets_no_verdict(stops):
    odd = stops.assign(
        rare=stops.index < 4, blank=stops["ticket"].where(stops["ticket"] | (stops.index < 3000))
    )
    gaps = run(odd, "group", columns={"outcomes": ["rare", "blank"]}).estimates
    gaps = gaps.query("estimand == 'outcome_gap' and model == 'adjusted'")
    assert list(gaps["verdict"]) == ["withheld"] * 2
    assert "too few" in gaps["caveat"].iloc[0] and "If a blank means no" in gaps["caveat"].iloc[1]


def test_stops_per_resident_equal_statsmodels_and_carry_the_warning(stops):
    results = run(stops, "unit group population")
    own, theirs = ((stops["group"] == group).sum() for group in "BW")
    rate = row(results, "stop_rate", "residents")
    assert rate.estimate == own / 8000
    assert (rate.lower, rate.upper) == pytest.approx(confint_poisson(own, 8000, method="exact-c"))
    ratio = row(results, "stop_rate_ratio", "residents")
    peer = confint_poisson_2indep(own, 8000, theirs, 60_000, method="score")
    assert (ratio.lower, ratio.upper) == pytest.approx(peer, rel=1e-3)
    gap = row(results, "stop_rate_gap", "residents_within_units")
    assert (gap.estimate, gap.verdict) == (pytest.approx(theirs / 60_000 - own / 8000), "negative")
    assert "not the people at risk" in gap.caveat and "not the people at risk" in text(results)


def test_a_population_must_be_the_groups_own(stops):
    with pytest.raises(InputError, match=r'differs between rows of one year for "B" in "Unit \d" \(\w+\)'):
        run(stops.assign(population=stops.index + 1), "unit group population")
    assert "same population" in " ".join(run(stops.assign(population=900), "unit group population").warnings)


@pytest.mark.slow
def test_records_of_searches_alone_use_residents_in_the_robust_test():
    searches = pd.DataFrame(
        [("W", True, 150, 90_000), ("W", False, 300, 90_000), ("B", True, 60, 9000), ("B", False, 340, 9000)],
        columns=["group", "hit", "n", "population"],
    )
    bare = run(searches, "group hit", "searches", count="n")
    assert set(bare.estimates["estimand"]) == {"hit_rate", "hit_rate_gap"}
    assert "lower bar" not in text(bare) and "implausibly" not in " ".join(bare.warnings)
    results = run(searches, "group hit population", "searches", count="n")
    assert row(results, "search_rate", "residents").estimate == 400 / 9000
    assert "and with less success" in text(results) and "lower bar" not in text(results)
    assert "uses searches per resident" in text(results)
    with pytest.raises(InputError, match='layout = "searches"'):
        analyze("police_stops", searches, {"group": "group", "hit": "hit"})


def test_a_frisk_judged_by_drugs_is_warned_of(stops):
    columns = {"searched": "frisked", "hit": "drugs"}
    results = run(stops.rename(columns={"searched": "frisked", "hit": "drugs"}), "group", columns=columns)
    assert "pat-down for weapons" in " ".join(results.warnings)


@pytest.fixture(scope="module")
def built(stops, tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversight")
    rare = stops[:8].assign(group="R", unit=["east"] * 6 + ["west"] * 2, searched=stops.index[:8] < 2)
    pd.concat([stops, rare.assign(population=50), stops[:3].assign(group="Tiny")]).to_csv(
        folder / "stops.csv"
    )
    columns = "".join(f'{name} = "{name}"\n' for name in stops.columns.drop(["arrest", "ticket"]))
    return build_study(
        folder,
        f"""method = "police_stops"
        data = {{layout = "stops", path = "stops.csv", origin = "simulated"}}
        derive = {{chosen = "basis <> 'inventory'"}}
        options = {{reference_group = "W", checks = []}}
        subsamples = {{west = "unit = 'west'"}}
        [columns]
        outcomes = ["arrest", "ticket"]
        discretionary = "chosen"
        {columns}""",
    )


@pytest.mark.slow
def test_results_by_year_reason_and_basis_equal_plain_counts(built, stops):
    chosen = stops.assign(searched=stops["basis"] == "consent", year=stops["date"].str[:4])
    for by in ("year", "reason"):
        rates = built.load(f"exhibits/by_{by}").data.set_index(["level", "group"])["search_rate"]
        expected = chosen.groupby([by, "group"])["searched"].mean()
        shown = rates.reindex(expected.index).dropna()
        assert len(shown) >= 2 and shown.to_numpy(float) == pytest.approx(expected[shown.index])
    hits = built.load("exhibits/by_basis").data.set_index(["level", "group"])["hit_rate"]
    assert hits["inventory", "W"] == pytest.approx(
        stops.query("basis == 'inventory' and group == 'W'")["hit"].mean()
    )
    assert set(built.load("exhibits/trends").data["level"]) == {"2021", "2022"}


@pytest.mark.slow
def test_every_verdict_has_one_answer_and_subsamples_have_verdicts_too(built):
    verdicts = built.estimates.dropna(subset="verdict")
    answers = [found for finding in built.load("findings") for found in finding.answers]
    stated = verdicts.query("subsample == 'all' and (officer.isna() or verdict in ('positive', 'negative'))")
    assert sorted(found.verdict for found in answers) == sorted(stated["verdict"])
    west = verdicts.query("subsample == 'west' and group == 'B'")
    assert set(west["model"]) == {
        "benchmark_discretionary_like_stops",
        "outcome_discretionary_like_stops",
        "adjusted",
    }


@pytest.mark.slow
def test_no_officer_is_named_and_small_cells_are_hidden(built):
    home = built.project.home.root
    shared = [
        file
        for file in home.rglob("*")
        if {"tables", "reports", "exhibits"} & set(file.parts) and file.is_file()
    ]
    assert len(shared) > 20 and not any(b"Quillfeather" in file.read_bytes() for file in shared)
    assert "Tiny" not in set(built.estimates["group"])
    assert (
        built.load("exhibits/units")
        .data.query("group == 'R'")[["stops", "search_rate"]]
        .isna()
        .all(axis=None)
    )
    assert np.isnan(built.estimate("hit_rate", model="outcome", group="R")["estimate"])
    hits = built.load("data_check").groups.set_index("group")["hits"]
    assert list(hits.index[hits.isna()]) == ["R"]
    assert built.estimate("search_rate", model="benchmark", group="R")["estimate"] == 0.25
    assert np.isnan(built.estimate("search_rate", "west", model="benchmark", group="R")["estimate"])


@pytest.mark.slow
def test_searches_in_several_units_are_tabulated_per_resident(stops, tmp_path):
    searches = stops.query("searched").assign(hit=lambda rows: rows["hit"] & (rows["group"] == "W"))
    searches.to_csv(tmp_path / "searches.csv")
    built = build_study(
        tmp_path,
        """method = "police_stops"
        data = {layout = "searches", path = "searches.csv", origin = "simulated"}
        columns = {unit = "unit", population = "population"}
        options = {units_are = "institutions"}
        subsamples = {east = "unit = 'east'"}""",
    )
    units = built.load("exhibits/units").data.set_index("unit")
    assert units.loc["east", "search_rate"] == len(searches.query("unit == 'east' and group == 'B'")) / 4000
    assert set(units["verdict"]) == {"more searches, fewer finds"}
    assert "Search rate per 1,000 residents" in built.load("exhibits/table_1").display
    assert set(built.estimates.query("subsample == 'east'")["estimand"]) == {"hit_rate", "hit_rate_gap"}

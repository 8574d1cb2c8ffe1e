"""Small files that once misled, and real files in today's formats, to their verdicts."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.commands.init import init_study
from tests.studies import build_study

pytestmark = pytest.mark.slow


@pytest.fixture
def case(shared_data, tmp_path):
    def build(name, old="[options]", new="[options]"):
        folder = shared_data.parent / "cases/police_stops" / name
        text = (folder / "study.toml").read_text().replace('"stops.csv"', f"'{folder / 'stops.csv'}'")
        assert old in text
        return build_study(tmp_path, text.replace(old, new), "findings")

    return build


def said(built):
    return " ".join(f"{finding.text} {finding.assumes}" for finding in built.load("findings"))


def headline(built, estimand, group):
    rows = built.estimates.dropna(subset="verdict").set_index(["estimand", "group"]).sort_index()
    return rows.loc[[(estimand, group)]].iloc[0]


def test_mandatory_searches_are_no_evidence_except_in_the_published_mode(case):
    built = case("mandatory-searches")
    for group, of_all in (("white", 0.35), ("black", 80 / 350)):
        assert built.estimate("search_rate", model="benchmark_discretionary", group=group)["estimate"] == 0.05
        assert built.estimate("hit_rate", model="outcome_discretionary", group=group)["estimate"] == 0.4
        assert built.estimate("hit_rate", model="outcome", group=group)["estimate"] == of_all
    assert set(built.estimates["verdict"].dropna()) == {"unclear"}
    assert "so it is inconclusive" in said(built) and "22.9% for black drivers" in said(built)
    published = case("mandatory-searches", new='[options]\nmode = "published"')
    assert "and with less success" in said(published) and "Every search counts as the officer's" in said(
        published
    )


def test_a_seasonal_mix_is_not_called_bias_and_needs_no_search_column(case):
    built = case("darkness-season", 'searched = "searched"', "")
    assert headline(built, "darkness_effect", "Black")["verdict"] == "unclear"
    assert "0.72 (95% interval 0.63 to 0.81)" in said(built) and "0.99 (95% interval 0.74 to 1.33)" in said(
        built
    )
    assert "suggests bias" not in said(built)


def test_a_true_darkness_effect_in_utc_survives_the_checks(case):
    found = headline(case("utc-timestamps"), "darkness_effect", "Black")
    assert (np.exp(found["estimate"]).round(2), found["verdict"]) == (0.47, "negative")


def test_street_stops_get_verdicts_in_their_own_words(case):
    assert 'setting = "street"' in case("street-stops").estimates["caveat"][0]
    text = said(case("street-stops", new='[options]\nsetting = "street"'))
    assert "Black people were frisked more often than White people, and with less success" in text
    assert "found a weapon" in text and "driver" not in text


def test_a_list_of_finds_is_a_find(case):
    built = case("lists-in-a-cell", 'yes = ["Drugs", "Alcohol"]', 'no = ["None"]')
    assert list(built.estimates.query("estimand == 'hit_rate'")["estimate"]) == [0.4, 0.4]


def test_dates_without_their_leading_zero_stay_in_january(case):
    assert case("unpadded-dates").load("clean/counts").cells["stops"].sum() == 110


def from_init(folder, file, target="findings"):
    folder.mkdir()
    init_study("police_stops", file, folder / "study.toml", [])
    return build_study(folder, (folder / "study.toml").read_text(encoding="utf-8"), target)


def test_groton_from_init_alone_and_with_its_times_in_utc(shared_data, tmp_path):
    file = shared_data / "police_stops/ct_groton_2013_14.csv.gz"
    built = from_init(tmp_path / "local", file)
    assert built.estimate("hit_rate", model="outcome", group="White")["estimate"] == 40 / 69
    assert built.estimate("hit_rate", model="outcome_discretionary", group="White")["estimate"] == 39 / 62
    # An independent calculation, whose details are not known, gives 0.55; ours is 0.52.
    all_year = built.estimate("darkness_effect", model="darkness", group="Black")
    assert abs(all_year["estimate"] - np.log(0.55)) < all_year["std_error"] / 3 and all_year["upper"] < 0
    checked = headline(built, "darkness_effect", "Black")
    assert checked["verdict"] == "unclear" and "too few evening stops to tell" in checked["caveat"]

    stops = pd.read_csv(file, dtype=str)
    local = pd.to_datetime(
        stops["InterventionDate"] + stops["InterventionTime"], format="%A, %B %d, %Y%I:%M:%S %p"
    )
    local = local.dt.tz_localize(
        "America/New_York", ambiguous=np.ones(len(local), bool), nonexistent="shift_forward"
    )
    utc = local.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    stops.assign(InterventionDate=utc, InterventionTime=utc).to_csv(tmp_path / "utc.csv", index=False)
    converted = from_init(tmp_path / "utc", tmp_path / "utc.csv", "veil_of_darkness")
    pd.testing.assert_frame_equal(converted.load("veil_of_darkness"), built.load("veil_of_darkness"))


def test_west_yorkshire_from_init_alone(shared_data, tmp_path):
    built = from_init(tmp_path / "uk", shared_data / "police_stops/west_yorkshire_searches_2021_08.csv.gz")
    for group, (known, further_action) in {
        "White": (720, 224),
        "Asian": (413, 110),
        "Black": (109, 36),
    }.items():
        rate = built.estimate("hit_rate", group=group)
        assert (rate["n"], rate["estimate"]) == (known, further_action / known)

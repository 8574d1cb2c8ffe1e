"""Two real audits give their published figures, from the tidied files and from the authors' own."""

import pytest

from tests.studies import build_study

RENTALS = {
    "tidied": ("housing_audit/christensen_rental_trios.csv", "", "listing_id", "response"),
    "original": ("originals/toxic_discrimination_data.dta", 'filter = "sample = 1"', "Address", "choice"),
}
RESUMES = {
    "tidied": ("housing_audit/bertrand_mullainathan_resumes.csv", "ad_id", "white", "black"),
    "original": ("originals/lakisha_aer.dta", "adid", "w", "b"),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", RENTALS)
def test_rental_trios(form, shared_data, tmp_path):
    path, where, case, outcome = RENTALS[form]
    text = f"""
        method = "housing_audit"
        [data]
        layout = "contacts"
        path = '{shared_data / path}'
        categories = ["order"]
        {where}
        [columns]
        case = "{case}"
        group = "race"
        outcome = "{outcome}"
        covariates = ["gender", "education_level", "order"]
        [options]
        reference_group = "white"
    """
    built = build_study(tmp_path, text)
    for group, ratio in {None: 0.7673, "black": 0.6016, "hispanic": 0.9748}.items():
        assert built.estimate("odds_ratio", group=group)["estimate"] == pytest.approx(ratio, abs=5e-5)
    gaps = [
        ("net_gap", "black", 0.066934, 0.011256),
        ("net_gap", "hispanic", 0.004462, 0.010618),
        ("pair_net_gap", "hispanic", -0.062472, 0.010926),
    ]
    for estimand, group, gap, error in gaps:
        row = built.estimate(estimand, group=group, model="paired")
        assert (row["estimate"], row["std_error"]) == pytest.approx((gap, error), abs=5e-7)
    assert round(built.estimate("response_rate", group="white")["estimate"], 2) == 0.39
    tallies = built.load("fits/exact_tests")[["first_favoured", "second_favoured"]]
    assert tallies.to_numpy().tolist() == [[398, 248], [288, 278], [234, 374]]
    black, hispanic = (finding.text for finding in built.load("findings"))
    assert "−6.7 percentage points" in black
    assert "−0.4 percentage points" in hispanic
    assert built.estimates["verdict"].dropna().tolist() == ["positive", "unclear"]


@pytest.mark.slow
@pytest.mark.parametrize("form", RESUMES)
def test_resumes(form, shared_data, tmp_path):
    path, case, white, black = RESUMES[form]
    text = f"""
        method = "housing_audit"
        data = {{layout = "contacts", path = '{shared_data / path}'}}
        columns = {{case = "{case}", group = "race", outcome = "call"}}
        options = {{reference_group = "{white}"}}
    """
    built = build_study(tmp_path, text)
    assert built.estimate("response_rate", group=white)["estimate"] == pytest.approx(235 / 2435)
    assert built.estimate("response_rate", group=black)["estimate"] == pytest.approx(157 / 2435)
    gap = built.estimate("net_gap", group=black)
    assert (gap["estimate"], gap["std_error"]) == pytest.approx((0.032033, 0.006195), abs=5e-7)
    tally = built.load("fits/exact_tests").iloc[0]
    assert list(tally[["treated_alike", "first_favoured", "second_favoured"]]) == [1166, 111, 46]

"""The gap estimators on real audits and applications. The references were computed with statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from discrim_assets.stats.gaps import group_gaps
from discrim_assets.stats.unit_gaps import unit_gaps


@pytest.fixture(scope="module")
def applications(shared_data):
    """Kline, Rose and Walters (2022)."""
    return pd.read_csv(shared_data / "housing_audit/krw_applications.csv.gz")


@pytest.mark.parametrize(("cluster", "error"), [("job_id", 0.001685), ("firm_id", 0.002504)])
def test_the_contact_gap_within_jobs(applications, cluster, error):
    gap = group_gaps(applications, "cb", "race", "White", absorb=["job_id"], cluster=cluster)["Black"]
    assert gap.difference.estimate == pytest.approx(0.020436, abs=5e-7)
    # The reference is CR1, which a jackknife over a hundred clusters or more should barely change.
    assert gap.difference.std_error == pytest.approx(error, rel=0.01)


@pytest.mark.slow
def test_firms_that_stand_out(applications):
    found = unit_gaps(applications, "cb", "race", "White", "firm_id", absorb=["job_id"], cluster="job_id")
    assert (found.units["p_value"] < 0.05).sum() == 22
    # The reference keeps two firms that answered too few applications to be judged here.
    assert found.summary["spread"].item() == pytest.approx(0.0186, abs=0.0005)
    assert found.summary["mean"].item() == pytest.approx(0.0204, abs=found.summary["mean_std_error"].item())


def test_a_resume_type_that_is_the_reference_group_is_named(shared_data):
    """Oreopoulos (2011)."""
    resumes = pd.read_csv(shared_data / "housing_audit/oreopoulos_resumes.csv.gz")
    resumes = resumes[resumes["name_ethnicity"].isin(["Canada", "Indian"])]

    def gap(types):
        columns = ("callback", "name_ethnicity", "Canada")
        frame = resumes.assign(type=types.astype("category"))
        return group_gaps(frame, *columns, controls=["type"], absorb=["firmid"], cluster="firmid")["Indian"]

    assert gap(resumes["type"]).culprits == ("type",)
    adjusted = gap(resumes["type"].clip(lower=1)).difference
    assert (adjusted.estimate, adjusted.std_error) == pytest.approx((0.046779, 0.009926), abs=5e-6)


def test_denials_in_boston_equal_statsmodels(shared_data):
    loans = pd.read_csv(shared_data / "mortgage_credit/boston_hmda.csv")
    loans = loans.assign(deny=(loans["deny"] == "yes") * 1, chist=loans["chist"].astype("str"))
    controls = ["pirat", "hirat", "lvrat", "chist", "phist", "selfemp", "insurance", "single"]
    peer = smf.logit(f"deny ~ afam + {' + '.join(controls)}", loans).fit(disp=0)
    margin = peer.get_margeff(dummy=True).summary_frame().loc["afam[T.yes]"].iloc[0]
    gap = group_gaps(loans, "deny", "afam", "no", controls=controls, model="logit")["yes"]
    assert gap.difference.estimate == pytest.approx(-margin)
    assert gap.odds_ratio.estimate == pytest.approx(np.exp(peer.params["afam[T.yes]"]))

"""Lending decisions: a simulated national year of public HMDA records, from CSV to report."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil

from benchmarks.harness import Measurement, Timing, isolated, timed
from discrim_assets.lending_decisions.data.controls import load_coded
from discrim_assets.lending_decisions.simulate.applications import simulate_market
from discrim_assets.lending_decisions.study import Dials
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.database import Database, identifier, literal
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.gap_sample import gap_sample
from discrim_assets.stats.threads import one_thread
from discrim_assets.stats.unit_gaps import unit_gaps

NATIONAL_YEAR = (12_000_000, 4000)  # applications and lenders
_PEER_LENDERS = 60  # statsmodels would take too long on them all


def _one_of(salt: int, *values: object) -> str:
    """SQL for one of the values, drawn evenly and apart from everything else."""
    listed = ", ".join(literal(str(value)) for value in values)
    return f"[{listed}][1 + (hash(number * 128 + {salt}) % {len(values)})::integer]"


def _between(salt: int, low: int, high: int) -> str:
    return f"({low} + (hash(number * 128 + {salt}) % {high - low})::integer)"


def _numbered(name: str, first: str, count: int) -> dict[str, str]:
    return {f"{name}-{number}": first if number == 1 else "null" for number in range(1, count + 1)}


def _if_lent(value: str) -> str:
    return f"case when denied then 'NA' else ({value})::varchar end"


def hmda_columns() -> dict[str, str]:
    """The public file's 99 columns, as SQL on simulated applications. A fifth of the rows are no decision."""
    return {
        "activity_year": "2024",
        "lei": "upper(left(md5(lender::varchar), 20))",
        "derived_msa-md": _between(1, 10000, 10400),
        "state_code": _one_of(2, "CA", "TX", "FL", "NY", "OH", "GA"),
        "county_code": _between(3, 10000, 13000),
        "census_tract": f"10000000000 + {_between(4, 0, 80000)}",
        "conforming_loan_limit": "'C'",
        "derived_loan_product_type": _one_of(5, "Conventional:First Lien", "FHA:First Lien"),
        "derived_dwelling_category": "'Single Family (1-4 Units):' || "
        + _one_of(6, *["Site-Built"] * 15, "Manufactured"),
        "derived_ethnicity": "case when race is null then 'Ethnicity Not Available' "
        "when race = 'Hispanic' then 'Hispanic or Latino' else 'Not Hispanic or Latino' end",
        "derived_race": "case when race is null then 'Race Not Available' "
        "when race = 'Black' then 'Black or African American' when race = 'Asian' then "
        + _one_of(
            7,
            *["Asian"] * 12,
            *["Joint"] * 4,
            "American Indian or Alaska Native",
            "Native Hawaiian or Other Pacific Islander",
            "2 or more minority races",
        )
        + " else 'White' end",
        "derived_sex": "sex",
        "action_taken": f"case when number % 5 = 0 then {_one_of(8, 4, 5, 6)} "
        "when denied then '3' else '1' end",
        "purchaser_type": _between(9, 0, 9),
        "preapproval": "2",
        "loan_type": _one_of(10, *[1] * 12, 2, 2, 2, 3, 3, 4),
        "loan_purpose": f"case purpose when 'Purchase' then '1' "
        f"when 'Refinancing' then {_one_of(11, 31, 32)} "
        f"else {_one_of(12, 2, 4)} end",
        "lien_status": _one_of(13, 1, 1, 1, 2),
        "reverse_mortgage": _one_of(14, *[2] * 40, 1, 1111),
        "open-end_line_of_credit": _one_of(15, *[2] * 30, *[1] * 6, 1111),
        "business_or_commercial_purpose": _one_of(16, *[2] * 30, 1),
        "loan_amount": f"round(income * {_between(17, 10, 45)} / 100) * 10000 + 5000",
        "loan_to_value_ratio": "case when number % 41 = 0 then 'Exempt' else loan_to_value::varchar end",
        "interest_rate": _if_lent("round(6 + rate_spread, 3)"),
        "rate_spread": _if_lent("rate_spread"),
        "hoepa_status": "2",
        "total_loan_costs": _if_lent(f"{_between(18, 50000, 1200000)} / 100"),
        "total_points_and_fees": "'NA'",
        "origination_charges": _if_lent(f"{_between(19, 0, 500000)} / 100"),
        "discount_points": _if_lent(_between(20, 0, 4000)),
        "lender_credits": _if_lent(_between(21, 0, 900)),
        "loan_term": _one_of(22, *[360] * 20, 180, 180, 240, 240, "Exempt"),
        **dict.fromkeys(("prepayment_penalty_term", "intro_rate_period"), "'NA'"),
        **dict.fromkeys(("negative_amortization", "interest_only_payment", "balloon_payment"), "2"),
        "other_nonamortizing_features": "2",
        "property_value": f"{_between(23, 10, 150)} * 10000 + 5000",
        "construction_method": "1",
        "occupancy_type": _one_of(24, *[1] * 12, 2, 3),
        "manufactured_home_secured_property_type": "3",
        "manufactured_home_land_property_interest": "5",
        "total_units": "1",
        "multifamily_affordable_units": "'NA'",
        "income": "case when number % 37 = 0 then 'NA' else income::integer::varchar end",
        "debt_to_income_ratio": "case when number % 41 = 0 then 'Exempt' "
        "when debt_to_income < 20 then '<20%' "
        "when debt_to_income < 30 then '20%-<30%' when debt_to_income < 36 then '30%-<36%' "
        "when debt_to_income < 50 then floor(debt_to_income)::integer::varchar "
        "when debt_to_income <= 60 then '50%-60%' else '>60%' end",
        "applicant_credit_score_type": _between(25, 1, 9),
        "co-applicant_credit_score_type": _between(26, 1, 10),
        **_numbered("applicant_ethnicity", _between(27, 1, 4), 5),
        **_numbered("co-applicant_ethnicity", _between(28, 1, 5), 5),
        **dict.fromkeys(("applicant_ethnicity_observed", "co-applicant_ethnicity_observed"), "2"),
        **_numbered("applicant_race", _between(29, 1, 7), 5),
        **_numbered("co-applicant_race", _between(30, 1, 8), 5),
        **dict.fromkeys(("applicant_race_observed", "co-applicant_race_observed"), "2"),
        "applicant_sex": _between(31, 1, 3),
        "co-applicant_sex": _between(32, 1, 5),
        **dict.fromkeys(("applicant_sex_observed", "co-applicant_sex_observed"), "2"),
        "applicant_age": _one_of(33, "25-34", "35-44", "45-54", "55-64", "65-74"),
        "co-applicant_age": _one_of(34, "25-34", "35-44", "45-54", 9999, 9999),
        "applicant_age_above_62": _one_of(35, "No", "No", "Yes"),
        "co-applicant_age_above_62": _one_of(36, "No", "NA", "Yes"),
        **dict.fromkeys(("submission_of_application", "initially_payable_to_institution"), "1"),
        **_numbered("aus", _between(37, 1, 7), 5),
        **_numbered("denial_reason", f"case when denied then {_between(38, 1, 10)} else 10 end", 4),
        "tract_population": _between(39, 1000, 9000),
        "tract_minority_population_percent": f"{_between(40, 0, 10000)} / 100",
        "ffiec_msa_md_median_family_income": f"{_between(41, 600, 1600)} * 100",
        "tract_to_msa_income_percentage": _between(42, 40, 220),
        "tract_owner_occupied_units": _between(43, 200, 2500),
        "tract_one_to_four_family_homes": _between(44, 300, 3000),
        "tract_median_age_of_housing_units": _between(45, 0, 80),
    }


def write_hmda(path: Path, rows: int, lenders: int) -> None:
    """Simulated applications in the public file's layout."""
    dials = Dials(applications=rows, lenders=lenders, unfair_share=0.1)
    applications = simulate_market(dials, 1).applications.assign(number=np.arange(rows))
    columns = ", ".join(f"{value} as {identifier(name)}" for name, value in hmda_columns().items())
    with Database(applications=applications) as database:
        database.connection.execute(f"copy (select {columns} from applications) to {literal(str(path))}")


def _discrim(folder: Path, *arguments: str) -> float:
    """Run the command, and return the peak GB that it and its children held together."""
    command = [sys.executable, "-m", "discrim_assets", *arguments]
    environment = os.environ | {"DISCRIM_HOME": str(folder / "home")}
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    peak = 0
    while process.poll() is None:
        try:
            peak = max(
                peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True)))
            )
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.1)
    if process.returncode:
        raise RuntimeError(f"discrim {arguments[0]} failed.")
    return peak / 1e9


def csv_to_report(folder: Path, rows: int, lenders: int) -> tuple[Timing, Timing]:
    """Time `init` and `run` on a new file. Each value is that command's peak memory."""
    data = folder / "hmda.csv"
    study = folder / "hmda.toml"
    isolated(write_hmda, data, rows, lenders)
    init = timed(_discrim, folder, "init", "lending_decisions", str(data), "--output", str(study))
    study.write_text(study.read_text().replace("\n[data]\n", '\n[data]\norigin = "simulated"\n'))
    return init, timed(_discrim, folder, "run", str(study))


def beside_statsmodels(home: Path) -> Measurement:
    """On the rows that a run stored. The peer gets each judged lender's matrix free of charge."""
    from statsmodels.discrete.discrete_model import Logit

    stored = Project(Home(home)).store.require("lending_decisions/clean/applications", "hmda", WHOLE_SAMPLE)
    coded = load_coded(stored.load(), "denied", curves=True)
    frame = coded.frame[coded.frame["lender"].cat.codes < _PEER_LENDERS]
    arguments = (frame, "denied", "group", coded.reference)
    terms = list(coded.terms)
    unit_gaps(frame[:5000], *arguments[1:], "lender", fewest=1)  # imports
    ours = timed(lambda: unit_gaps(*arguments, "lender", controls=terms, model="logit").units)
    judged = ours.value.dropna(subset="sign")["unit"].unique()
    sample = gap_sample(*arguments, terms, (), None, None, "logit")
    fits = 0.0
    margins = 0.0
    failures = 0
    with one_thread(), warnings.catch_warnings(action="ignore"):
        for lender in judged:
            own = sample.take(np.flatnonzero(frame["lender"] == lender))
            design = own.design.with_constant().transposed().T
            model = Logit(own.outcome, design[:, independent_columns(design.T @ design)], check_rank=False)
            try:
                fit = timed(lambda model=model: model.fit(disp=0))
            except np.linalg.LinAlgError:
                failures += 1
                continue
            fits += fit.cpu_seconds
            margins += timed(fit.value.get_margeff).cpu_seconds
    note = f"{(fits + margins) / ours.cpu_seconds:.1f}x with statsmodels' marginal effects too"
    note += f"; its {failures} failed fits are not timed"
    name = f"logits for {len(judged):,} judged lenders, on {len(frame):,} applications"
    return Measurement(name, ours.cpu_seconds, "CPU s", fits, "statsmodels' fits", target="20x", note=note)


def run(quick: bool) -> Iterator[Measurement]:
    rows, lenders = (30_000, 20) if quick else NATIONAL_YEAR
    seconds = []
    for share in (10, 1):
        with tempfile.TemporaryDirectory() as folder:
            init, built = csv_to_report(Path(folder), rows // share, lenders // share)
            if share > 1:
                yield beside_statsmodels(Path(folder) / "home")
        name = f"{rows // share:,} applications at {lenders // share:,} lenders"
        seconds.append(built.cpu_seconds)
        yield Measurement(f"{name}, init", init.cpu_seconds, "CPU s", note=f"peak {init.value:.1f} GB")
        note = f"{built.cpu_seconds:.0f} CPU s"
        yield Measurement(f"{name}, run", built.wall_seconds, "s", note=note)
        yield Measurement(f"{name}, peak memory", built.value, "GB", target="4 GB")
    yield Measurement(
        "CPU time for ten times the size", seconds[1] / seconds[0], "times", target="10 at most"
    )

import json

import pandas as pd
import pytest

from discrim_assets.bail_decisions.data.judges import rates_from_rows
from discrim_assets.bail_decisions.simulate.courts import general_cases, simulate_courts
from discrim_assets.bail_decisions.study import Dials
from tests.studies import build_study


@pytest.fixture(scope="session")
def published_rates(shared_data):
    """The 268 real judges of the paper's Figure 2."""
    wide = pd.read_csv(shared_data / "bail_decisions" / "published_judge_estimates.csv")
    rows = pd.concat(
        pd.DataFrame(
            {"judge": wide["judge_id"], "group": race, "all_cases": wide["approx_cases"]}
            | {f"{name}_rate": wide[f"{name}_{race}"] for name in ("release", "misconduct")}
            | {f"{name}_se": wide[f"approx_se_{name}_{race}"] for name in ("release", "misconduct")}
        )
        for race in ("white", "black")
    )
    return rates_from_rows(rows, ("white", "black"), 284_598 / 595_186)


@pytest.fixture(scope="session")
def published_table(shared_data):
    """One of the paper's tables, as a series by panel, row and column."""
    tables = pd.read_csv(shared_data / "bail_decisions" / "published_tables.csv", dtype={"panel": str})
    tables["panel"] = tables["panel"].fillna("")
    return lambda name, value="value": tables[tables["exhibit"] == name].set_index(
        ["panel", "row", "column"]
    )[value]


@pytest.fixture
def small_cases():
    cases = general_cases(simulate_courts(Dials(cases=4000, judges=8), seed=1))
    return cases.astype({"group": "str", "site": "str"})


@pytest.fixture
def run_cases(tmp_path):
    """Builds a study of a frame whose columns are named after their roles."""

    def run(frame, more="", target="findings", roles=("misconduct", "cell"), data="", layout="cases"):
        frame = frame.drop(columns="hispanic", errors="ignore")  # the simulator's groups already allow for it
        frame.to_csv(tmp_path / "data.csv", index=False)
        roles = roles if isinstance(roles, dict) else {role: role for role in roles}
        columns = "\n".join(f"{role} = {json.dumps(column)}" for role, column in roles.items())
        text = f'method = "bail_decisions"\n[data]\nlayout = "{layout}"\npath = "data.csv"\n{data}'
        text += f"\n[columns]\n{columns}\n{more}"
        built = build_study(tmp_path, text, target)
        return build_study(tmp_path, text, "estimates") if target == "findings" else built

    return run

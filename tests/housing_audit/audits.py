"""Studies and audits for the tests."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.paper.files.clean import audit_from_cases, clean_cases, read_cases
from discrim_assets.housing_audit.study import AuditOptions
from discrim_assets.platform.reading import ReadOptions, read_table
from tests.studies import build_study

QUICK = "adjustment = {repeats = 3, draws = 50}\npermutations = {effects = 99, balance = 19}\n"
MATCHED = 'case = "case"\n'
EXPERIMENT = MATCHED + 'arm = "arm"\nblock = "block"\n'


def contacts(cases=240, seed=0, groups=("a", "b"), arms=("control", "letter")):
    """Group b is answered 20 points less often than the others, unless the case got a letter."""
    rng = np.random.default_rng(seed)
    by_case = pd.DataFrame(
        {
            "case": np.arange(cases),
            "arm": rng.choice(arms, cases),
            "block": rng.choice(["x", "y", "z"], cases),
        }
    )
    by_case["size"] = rng.normal(size=cases).round(2)
    rows = by_case.merge(pd.DataFrame({"group": groups}), how="cross")
    chance = 0.5 - 0.2 * ((rows["group"] == groups[1]) & (rows["arm"] == arms[0]))
    return rows.assign(outcome=rng.random(len(rows)) < chance, order=rng.integers(1, 4, len(rows)))


def contacts_study(folder, rows, columns=EXPERIMENT, options="", target="estimates", data="", rest=""):
    folder.mkdir(parents=True, exist_ok=True)
    rows.to_csv(folder / "contacts.csv", index=False)
    text = f'method = "housing_audit"\n[data]\nlayout = "contacts"\npath = "contacts.csv"\n{data}\n'
    return build_study(folder, f"{text}[columns]\n{columns}\n[options]\n{QUICK}{options}\n{rest}", target)


def nyc_text(path, data="", options="", rest=""):
    text = f'method = "housing_audit"\n[data]\nlayout = "nyc_files"\npath = {path}\n{data}\n'
    return f"{text}[options]\n{QUICK}{options}\n{rest}"


def nyc_audit(path):
    return audit_from_cases(
        clean_cases(read_cases(read_table([path]), ReadOptions()), ReadOptions(), None), AuditOptions()
    )

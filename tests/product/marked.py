"""A small simulated study for every layout that takes `[columns]`, with a mark wherever a person could be.

`NAME` is in the columns that a study reads, `UNUSED` in one that it does not, `RARE` is one record's label
and `EXTREME` one record's number.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

NAME, UNUSED, RARE, EXTREME = "Zebulon", "Quillfeather", "Hospitalised", 987654
_SAMPLER = "sampler = { chains = 2, warmup = 100, draws = 50 }"
_FIRST = f"{NAME} Aa"


def names(numbers):
    return [f"{NAME} {chr(65 + number % 26)}{chr(97 + number // 26)}" for number in numbers]


def people(rng, size):
    frame = pd.DataFrame({"group": rng.choice(["White", "Black"], size)})
    frame["staff"] = names(rng.integers(0, 12, size))
    frame["age"] = rng.integers(18, 70, size)
    frame["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, size), "D")
    frame["why"] = [RARE, *rng.choice(["first", "second"], size - 1)]
    frame["income"] = [EXTREME, *rng.integers(20_000, 90_000, size - 1)]
    frame["yes"] = rng.random(size) < expit((frame["group"] == "Black") - 1.0)
    frame["then"] = frame["yes"] & (rng.random(size) < 0.4)
    return frame


def totals(rows):
    counts = rows.groupby(["staff", "group"]).agg(
        stops=("yes", "size"), yes=("yes", "sum"), then=("then", "sum")
    )
    return counts.reset_index()


def study_texts(rng):
    """By method and layout: the rows, the `[columns]`, and the options."""
    rows = people(rng, 3000)
    rows.loc[0, ["yes", "then"]] = True
    rows["partner"] = names(rng.integers(20, 50, len(rows)))
    police = f'models = ["fast_nc"]\nchecks = []\n{_SAMPLER}'
    stops = 'unit = "staff"\ngroup = "group"\nhit = "then"\nofficer = "partner"\nreason = "why"\nage = "age"'
    yield "police_stops", "stops", rows, f'{stops}\nsearched = "yes"\ndate = "date"', police
    yield "police_stops", "searches", rows[rows["yes"]], stops, police
    yield "police_stops", "open_policing", rows, f'{stops}\nsearched = "yes"', police
    counts = 'unit = "staff"\ngroup = "group"\nstops = "stops"\nsearches = "yes"\nhits = "then"'
    three_groups = rows.assign(group=rows["group"].mask(rows.index % 3 == 0, "Hispanic"))  # for thresholds
    yield "police_stops", "counts", totals(three_groups), counts, police

    loans = 'group = "group"\ndenied = "yes"\nlender = "staff"\nreason = ["why"]\nalso_by = ["staff"]'
    yield "lending_decisions", "applications", rows, f'{loans}\ncontrols = ["income", "staff"]', ""
    counts = 'group = "group"\ntotal = "stops"\ndenied = "yes"\nlender = "staff"'
    yield "lending_decisions", "counts", totals(rows), counts, ""

    cases = rows.assign(defendant=[f"{NAME} {number}" for number in rng.integers(0, 2500, len(rows))])
    cases["then"] = cases["then"].astype(object).where(cases["yes"])
    columns = 'judge = "staff"\ngroup = "group"\nreleased = "yes"\nmisconduct = "then"\nperson = "defendant"'
    bail = "bootstrap_draws = 50"
    yield "bail_decisions", "cases", cases, f'{columns}\ncontrols = ["income", "why"]', bail
    judges = totals(rows).eval("rate = yes / stops").eval("risk = then / yes").assign(se=0.02)
    columns = 'judge = "staff"\ngroup = "group"\nrelease_rate = "rate"\nrelease_se = "se"'
    yield (
        "bail_decisions",
        "judges",
        judges,
        f'{columns}\nmisconduct_rate = "risk"\nmisconduct_se = "se"',
        bail,
    )

    contacts = rows.head(600).assign(group=["White", "Black"] * 300)
    contacts["landlord"] = names(np.arange(600) // 2)
    contacts["agent"] = names(np.arange(600) // 20)
    contacts["staff"] = names(2 * rng.integers(0, 6, 600) + np.arange(600) % 2)
    contacts["arm"] = np.repeat(rng.choice(["control", "letter"], 300), 2)
    audit = 'control_arm = "control"\nadjustment = { repeats = 2, draws = 50 }'
    audit += "\npermutations = { effects = 99, balance = 19 }"
    shared = 'case = "landlord"\ncluster = "agent"\narm = "arm"'
    columns = 'group = "group"\noutcome = "yes"\ntester = "staff"\ncovariates = ["staff", "agent", "why"]'
    yield "housing_audit", "contacts", contacts, f"{shared}\n{columns}", audit
    first, second = (contacts[start::2].reset_index(drop=True) for start in (0, 1))
    pairs = first.assign(White=first["yes"], Black=second["yes"], partner=second["staff"])
    columns = 'outcomes = ["White", "Black"]\ntesters = ["staff", "partner"]\ncovariates = ["staff"]'
    yield (
        "housing_audit",
        "pairs",
        pairs.drop(columns=["group", "yes", "then"]),
        f"{shared}\n{columns}",
        audit,
    )

    columns = 'outcome = "yes"\ngroup = "group"\nfeatures = ["income", "age", "why"]'
    mortgage = "bootstrap_draws = 50\nsplit_repeats = 3\nrefit_draws = 2\nforest = { trees = 10 }"
    yield "mortgage_credit", "loans", rows, columns, mortgage

    months = pd.DataFrame({"date": pd.date_range("2018-01-01", periods=48, freq="MS"), "drivers": 10_000})
    months["tickets"] = rng.binomial(10_000, [0.05] * 24 + [0.04] * 24)
    columns = 'date = "date"\nexposure = "drivers"\nevents = ["tickets"]'
    yield "speeding_penalties", "counts", months, columns, "policy_date = 2020-01-01"


def write_marked_studies(folder):
    """Returns each study's file, by method and layout."""
    files = {}
    for method, layout, rows, columns, options in study_texts(np.random.default_rng(0)):
        name = f"{method}_{layout}"
        rows = rows.assign(remarks=[f"{UNUSED} {number}" for number in range(len(rows))])
        rows.to_csv(folder / f"{name}.csv", index=False)
        text = (
            f'method = "{method}"\n[data]\nlayout = "{layout}"\npath = "{name}.csv"\norigin = "simulated"\n'
        )
        has_staff = '"staff"' in columns
        if has_staff:
            text += f"filter = \"staff <> '{NAME} La'\"\n"
        if method != "speeding_penalties":
            options += '\nreference_group = "White"'
        text += f"[columns]\n{columns}\n[options]\n{options}\n"
        if has_staff and layout != "judges":
            text += f"[subsamples]\nnot_{NAME.lower()} = \"staff <> '{_FIRST}'\"\n"
        files[method, layout] = folder / f"{name}.toml"
        files[method, layout].write_text(text)
    return files

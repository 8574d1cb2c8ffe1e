"""The names and design facts of the New York study."""

import re

from discrim_assets.platform.reading import Role

SUFFIXES = {"White": "C", "Black": "A", "Hispanic": "B"}
PAIRS = {"wb": ("White", "Black"), "wh": ("White", "Hispanic"), "bh": ("Black", "Hispanic")}
ARMS = ("control", "monitoring", "punitive")
BOROUGHS = {"brk": "Brooklyn", "brx": "Bronx", "mnh": "Manhattan", "que": "Queens", "stn": "Staten Island"}
LIKELY = "likely disc"

REGIME_CHANCES = {1: (1 / 3, 1 / 3, 1 / 3), 2: (1 / 2, 1 / 4, 1 / 4), 3: (1 / 3, 1 / 3, 1 / 3)}
REGIME_DATES = {
    1: ("2012-04-13", "2012-09-09"),
    2: ("2012-09-10", "2013-05-07"),
    3: ("2013-05-08", "2013-12-20"),
}
HURRICANE_PAUSE = ("2012-10-29", "2012-11-11")

ITEMS = {
    "sales": "sales effort",
    "qualpraise": "praise of qualifications",
    "posbg": "warmth about background",
    "posedit": "positive commentary",
    "prof": "professionalism",
}
OUTCOMES = {"meet": "meeting", **ITEMS, "cb": "callback", "off": "offer"}
EARLY_STAGE = {"contact": "reached the landlord", "sched": "booked a viewing"}
_REACTIONS = {"skep": "sceptical", "pos": "positive", "neu": "neutral", "neg": "negative"}
PHONE_MEASURES = {
    "numattr": "attributes discussed",
    **{f"num{code}": f"{word} reactions" for code, word in _REACTIONS.items()},
    **{f"pct{code}": f"share of reactions {word}" for code, word in _REACTIONS.items()},
    "anyskep": "any sceptical reaction",
    "anyneg": "any negative reaction",
}
PERCEIVED_RACES = ("primary_api", "primary_blk", "primary_hsp", "primary_wht")
PERCEIVED_AGES = tuple(f"primary_age_{age}" for age in ("18to34", "35to44", "45to64", "65over", "unknown"))
HIGHEST_INCOME = ("inc.w.hi", "inc.b.hi", "inc.h.hi")
CASE_COVARIATES = (
    *("numbr", "rent", "sqft", "broker", "ll.female"),
    *PERCEIVED_RACES,
    *PERCEIVED_AGES,
    *HIGHEST_INCOME,
)
TESTER_DUMMY = re.compile(r"tid[._]([ABC]\d+)")

# The short list for the arm-interacted regression, which does no selection.
PLANNED_COVARIATES = re.compile(r"partnered|team_gender|numbr|broker|callorder\.\w+|incrank\.\w+\.gt")


def pair_columns(code: str) -> list[str]:
    """A pair's columns for call order and income rank."""
    return [f"callorder.{code}", *(f"incrank.{code}.{rank}" for rank in ("gt", "eq", "lt"))]


def per_tester(*stems: str) -> list[str]:
    """Each stem's column for each of the three testers."""
    return [f"{stem}_{suffix}" for stem in stems for suffix in SUFFIXES.values()]


def optional_numbers(*names: str) -> tuple[Role, ...]:
    """Roles for numeric columns that a file may lack."""
    return tuple(
        Role(name, "number", "A column of the study", required=False, missing="keep") for name in names
    )


def _optional_codes(*names: str) -> tuple[Role, ...]:
    """Read as identifiers, for which R's NA is plainly a missing value."""
    return tuple(Role(name, "id", "A column of the study", required=False, missing="keep") for name in names)


_CASE_ID = Role("cid", "id", "The case's identifier", missing="error")
CASE_ROLES = (
    _CASE_ID,
    Role("TA", "label", "The arm assigned: 0, 1 or 2", missing="error"),
    Role("block", "count", "The block, from 1 to 17", missing="error"),
    *(Role(name, "flag", "Whether the tester was called back", missing="keep") for name in per_tester("cb")),
    *(Role(name, "flag", "Whether the tester got an offer", missing="keep") for name in per_tester("off")),
    Role("casedate", "date", "The day of the case", required=False, missing="keep"),
    *_optional_codes("TD", "frame", "boro", "team_gender", "callorder"),
    *optional_numbers("ipw", "partnered", *CASE_COVARIATES, *(f"index.{code}" for code in PAIRS)),
    *optional_numbers(*(name for code in PAIRS for name in pair_columns(code))),
    *optional_numbers(*per_tester("meet", *ITEMS, *PHONE_MEASURES)),
)
AUDIT_ROLES = (
    _CASE_ID,
    *_optional_codes("frame", "boro"),
    *optional_numbers("rent", "numbr", "sqft", "broker", "insamp", "TA"),
    *optional_numbers(*per_tester(*EARLY_STAGE, *PHONE_MEASURES)),
)
VISIT_ROLES = (
    _CASE_ID,
    Role("tid", "id", "The tester's identifier", missing="keep"),
    Role("ttype", "label", "The tester's type: A, B or C"),
    *_optional_codes("sfa_B4_apptdate", "callorder", "team_gender"),
    *optional_numbers("partnered", "numbr", "anyskep", "anyneg", *ITEMS, "cb", "off"),
)

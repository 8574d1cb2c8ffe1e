"""What is fixed in the paper's own two layouts: groups, features, bins and column names."""

import math

from discrim_assets.mortgage_credit.data.sample import Conventions, Feature
from discrim_assets.mortgage_credit.study import PAPER_MARKET

REFERENCE = "White Non-Hispanic"
MINORITIES = ("Black", "White Hispanic")

GROUP_DUMMIES = {
    "race_dum_Asian": "Asian",
    "race_dum_Black": "Black",
    "race_dum_Native Am, Alaska, Hawaii": "Native American",
    "race_dum_Unknown": "Unknown",
    "race_dum_White hisp": "White Hispanic",
}

STATES = (
    *("AK", "AL", "AR", "AZ", "CA", "CO", "CT", "DC", "DE", "FL", "GA", "HI", "IA", "ID", "IL", "IN", "KS"),
    *("KY", "LA", "MA", "MD", "ME", "MI", "MN", "MO", "MS", "MT", "NC", "ND", "NE", "NH", "NJ", "NM", "NV"),
    *("NY", "OH", "OK", "OR", "PA", "RI", "SC", "SD", "TN", "TX", "UT", "VA", "VT", "WA", "WI", "WV", "WY"),
)

# Cleaned column: the analysis file's dummies with the label of each, and the label when none is set.
FAMILIES: dict[str, tuple[dict[str, str], str]] = {
    "occupancy": ({"occupancy_type_dum_1": "owner", "occupancy_type_dum_2": "type_2"}, "other"),
    "jumbo": ({"jumbo_flg_dum_N": "conforming"}, "jumbo"),
    "investor": (
        {
            "investor_type_dum_1": "type_1",
            "investor_type_dum_2": "fannie_mae",
            "investor_type_dum_3": "freddie_mac",
        },
        "other",
    ),
    "purpose": ({"loan_purpose_dum_1": "purchase", "loan_purpose_dum_2": "type_2"}, "other"),
    "applicants": ({"coapplicant_dum_0": "single"}, "joint"),
    "term": ({f"term_nmon_dum_{months}": str(months) for months in (120, 180, 240)}, "360"),
    "loan_type": ({"loan_type_mcdash_dum_C": "C"}, "D"),
    "year": ({f"orig_year_dum_{year}": str(year) for year in range(2009, 2013)}, "2013"),
    "state": ({f"prop_state_dum_{state}": state for state in STATES[:-1]}, STATES[-1]),
    "documentation": (
        {"document_type_dum_1": "full", "document_type_dum_2": "type_2", "document_type_dum_3": "type_3"},
        "other",
    ),
}

FEATURES = (
    Feature("fico", "fico", edges=tuple(range(620, 821, 20))),
    Feature("ltv", "ltv", edges=tuple(range(25, 101, 5)), heap=80),
    Feature("income", "income", edges=tuple(range(25, 501, 25))),
    Feature("amount", "amount", edges=()),
    Feature("log_amount", "log_amount", edges=()),
    *(Feature(name, name, is_label=True, is_period=name == "year") for name in FAMILIES),
)

_EXAMPLE_AMOUNT = 300_000.0
CONVENTIONS = Conventions(
    boosting_share=0.4,
    interacted={"purpose": ("purchase",), "term": ("120", "180"), "documentation": ("full",)},
    key_features=("fico", "ltv"),
    minorities=MINORITIES,
    pooled_as_other=("Native American", "Unknown"),
    market=(PAPER_MARKET, "GSE loans with full documentation"),
    suits_default_equilibrium=True,
    described={"FICO": ("fico", 1.0), "Income ($000)": ("income", 1.0), "Loan ($000)": ("amount", 0.001)},
    outcome_label="Default",
    mapped={"fico": (650.0, 820.0), "income": (20.0, 200.0)},
    units={"fico": "FICO score", "income": "Income ($000 a year)", "ltv": "Loan-to-value (%)"},
    example_loan={
        "amount": _EXAMPLE_AMOUNT,
        "log_amount": math.log(_EXAMPLE_AMOUNT),
        "ltv": 79.99,
        "occupancy": "owner",
        "jumbo": "conforming",
        "investor": "fannie_mae",
        "purpose": "purchase",
        "term": "360",
        "loan_type": "C",
        "year": "2011",
        "state": "CA",
        "documentation": "full",
    },
    example_note=(
        "The loan is $300,000 at an LTV of 79.99: a conforming, uninsured, fully documented 30-year "
        "purchase by an owner-occupier in California in 2011, sold to Fannie Mae."
    ),
)

"""What is fixed in the paper's own two layouts: groups, features, bins and column names."""

from discrim_assets.mortgage_credit.data.sample import Feature

REFERENCE = "White Non-Hispanic"
MINORITIES = ("Black", "White Hispanic")
POOLED_AS_OTHER = ("Native American", "Unknown")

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

# The interaction logit crosses FICO-by-LTV cells with each of these.
INTERACTED = {"purpose": ("purchase",), "term": ("120", "180"), "documentation": ("full",)}

# The loan whose risk Figure 4 maps over income and FICO.
EXAMPLE_LOAN: dict[str, float | str] = {
    "amount": 300_000.0,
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
}

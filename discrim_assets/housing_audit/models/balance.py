"""Whether the groups' contacts are alike in the covariates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.covariates import as_numbers, filled
from discrim_assets.housing_audit.models.choices import RECOMMENDED
from discrim_assets.housing_audit.models.levels import gap
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.verdicts import FALSE_VERDICT_RATE
from discrim_assets.stats.multiple_testing import adjust_p_values

_COLUMNS = ["first", "group", "covariate", "estimate", "std_error", "lower", "upper", "p_value", "n"]


def group_balance(audit: Audit) -> pd.DataFrame:
    """Each covariate's gap between the reference and each group, taken as the outcome's is, with Holm's p."""
    crossed = as_numbers(audit.contacts[list(audit.crossed)].set_axis(list(audit.crossed.values()), axis=1))
    traits = pd.concat([audit.traits, crossed], axis=1)
    rows = []
    if traits.shape[1]:
        as_outcomes = replace(audit, measures=filled(traits))
        for pair in audit.reference_pairs:
            for name in map(str, as_outcomes.measures):
                found = gap(as_outcomes, name, pair, audit.control, RECOMMENDED)
                p_value = found.p_value()
                if np.isnan(p_value) and found.n > 1:  # the same difference in every case, or none
                    p_value = float(abs(found.estimate) < 1e-9)
                rows.append((*pair, name, *found.measures().values(), p_value, found.n))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"p_value": float})
    return table.assign(p_holm=adjust_p_values(table["p_value"], "holm"))


def imbalance_caveats(balance: pd.DataFrame) -> dict[str, Caveat]:
    """For each group that differs from the reference by more than chance, the covariates in which it does."""
    caveats = {}
    for (first, group), rows in balance[balance["p_holm"] < FALSE_VERDICT_RATE].groupby(["first", "group"]):
        names = dict.fromkeys(f'"{name.partition(" = ")[0]}"' for name in rows["covariate"])
        caveats[str(group)] = Caveat(
            "unbalanced",
            f"{first} and {group} contacts differ in {listed(names)} by more than chance. Only the adjusted "
            "gap allows for that, and it cannot allow for differences that were not recorded.",
        )
    return caveats

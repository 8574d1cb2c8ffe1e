"""An estimate's t test as columns of a table, and corrections for a table of such tests."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.stats.estimate import Estimate, Tail
from discrim_assets.stats.multiple_testing import Correction, adjust_p_values

_CORRECTIONS: tuple[Correction, ...] = ("bonferroni", "holm", "false_discovery")


def difference(sides: Sequence[Estimate]) -> Estimate:
    """The only estimate, of a net outcome; or the first group's less the second's, with Welch's test."""
    return sides[0] if len(sides) == 1 else sides[0].minus(sides[1])


def t_test_columns(found: Estimate, tail: Tail = "two") -> dict[str, float | str]:
    """The estimate, its interval and its test. `p_value` follows `tail`."""
    return {
        **found.measures(),
        "std_error": found.usable_error,
        "t": found.estimate / found.usable_error,
        "df": float(found.df),
        "p_value": found.p_value(tail),
        "tail": tail,
        "p_two_sided": found.p_value(),
        "n": found.n,
    }


def with_corrections(rows: pd.DataFrame, p_values: pd.Series) -> pd.DataFrame:
    """Add p_bonferroni, p_holm and p_false_discovery. A missing p-value is no test."""
    return rows.assign(**{f"p_{name}": adjust_p_values(p_values, name) for name in _CORRECTIONS})

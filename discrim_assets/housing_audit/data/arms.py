"""The experiment's arms and their probabilities, checked against the data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.study import AuditOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.labels import label_key, match_label

_CONTROL_LABELS = {"control", "control group", "ctrl", "untreated", "none", "baseline", "0", "no", "false"}
_YES = {"1", "yes", "y", "true", "t"}
_NO = {"0", "no", "n", "false", "f", "none"}
_MOST_ARMS = 20
_KEY = "[options] assignment_probabilities"


def choose_arms(present: Sequence[str], options: AuditOptions, place: str) -> tuple[str, ...]:
    """The control first. `place` names the file and column for messages."""
    arms = sorted(present)
    if len(arms) > _MOST_ARMS:
        raise InputError(f"{place} has {len(arms):,} labels, such as {listed(arms, 4)}. Check [columns] arm.")
    if options.arms is not None:
        declared = {label_key(arm) for arm in options.arms}
        if unknown := [arm for arm in arms if label_key(arm) not in declared]:
            raise InputError(
                f'{place} holds the unknown arm "{unknown[0]}"; [options] arms lists {listed(options.arms)}. '
                "Correct the value, map it with [recode.arm], or add it to the list."
            )
        arms = list(dict.fromkeys(match_label(arm, present, "[options] arms") for arm in options.arms))
    if options.control_arm is not None:
        control = match_label(options.control_arm, arms, "[options] control_arm")
    elif len(usual := [arm for arm in arms if label_key(arm) in _CONTROL_LABELS]) == 1:
        control = usual[0]
    elif options.arms is not None or len(arms) == 1:
        control = arms[0]
    else:
        raise InputError(
            f"{place} has the arms {listed(arms)}, and it is not clear which is untreated. "
            f'Say so with [options] control_arm = "{arms[0]}".'
        )
    return (control, *(arm for arm in arms if arm != control))


def received_arms(cases: pd.DataFrame, arms: Sequence[str], place: str) -> pd.Series:
    """What each case got, as an arm's label. Yes/no says whether a treated case got its own.

    A blank means nothing received in the control arm, and unknown in any other.
    """
    keys = cases["received"].map(label_key, na_action="ignore")
    by_key = {label_key(arm): arm for arm in arms}
    seen = set(keys.dropna())
    is_yes_or_no = seen <= _YES | _NO and not (keys.isin(_YES) & (cases["arm"] == arms[0])).any()
    # With arms 0, 1 and 2, a column of only 0 and 1 says yes or no: it does not say that nobody got arm 2.
    if seen <= {*by_key, "none"} and not (is_yes_or_no and len(arms) > 2):
        named = keys.map({"none": arms[0]} | by_key).astype("str")
        return named.mask(keys.isna() & (cases["arm"] == arms[0]), arms[0])
    if is_yes_or_no:
        return cases["arm"].where(keys.isin(_YES), arms[0]).where(keys.notna() | (cases["arm"] == arms[0]))
    example = cases["received"][keys.notna() & ~keys.isin(by_key)].iloc[0]
    raise InputError(
        f'{place} holds "{example}", which is not one of the arms ({listed(arms)}). Give the arm whose '
        f'treatment the case got, or "{arms[0]}" for none; [recode.received] can map other labels. '
        "Yes/no also works, if no control case says yes."
    )


def _probabilities(given: Mapping[str, object], arms: Sequence[str], key: str) -> list[float]:
    chances = {match_label(arm, arms, key): chance for arm, chance in given.items()}
    if lacking := [arm for arm in arms if arm not in chances]:
        raise InputError(f'{key} has no probability for the arm "{lacking[0]}". Add it, or correct the data.')
    values = np.array([chances[arm] for arm in arms], dtype=float)
    if abs(values.sum() - 1) > 0.011:
        raise InputError(f"{key}: the probabilities add up to {values.sum():g}. They must add up to 1.")
    return list(values / values.sum())


def assignment_chances(cases: pd.DataFrame, arms: Sequence[str], given: Mapping | None) -> pd.DataFrame:
    """Each case's probability of each arm: as designed, or else the shares within its block."""
    blocks = sorted(cases["block"].unique())
    if given is None:
        table = pd.crosstab(cases["block"], cases["arm"], normalize="index")
        table = table.reindex(columns=list(arms), fill_value=0.0)
    elif not any(isinstance(value, Mapping) for value in given.values()):
        table = pd.DataFrame([_probabilities(given, arms, _KEY)] * len(blocks), index=blocks)
    elif all(isinstance(value, Mapping) for value in given.values()):
        by_block = {label_key(block): chances for block, chances in given.items()}
        if lacking := [block for block in blocks if label_key(block) not in by_block]:
            raise InputError(
                f'{_KEY} has no table for block "{lacking[0]}". Add it, or check [columns] block.'
            )
        rows = [_probabilities(by_block[label_key(b)], arms, f'{_KEY}, block "{b}"') for b in blocks]
        table = pd.DataFrame(rows, index=blocks)
    else:
        raise InputError(f"{_KEY} mixes numbers and tables. Give a number per arm, or a table per block.")
    chances = table.loc[cases["block"]].to_numpy()
    impossible = chances[np.arange(len(cases)), pd.Index(arms).get_indexer(cases["arm"])] == 0
    if impossible.any():
        arm, block = cases[impossible].iloc[0][["arm", "block"]]
        raise InputError(f'{_KEY} gives "{arm}" no chance in block "{block}", yet a case there has it.')
    return pd.DataFrame(chances, index=cases.index, columns=list(arms))


def chance_caveats(cases: pd.DataFrame, chances: pd.DataFrame) -> tuple[Caveat, ...]:
    """A caveat when an arm's size is over four standard deviations from what its probabilities imply."""
    for arm, chance in chances.items():
        count = int((cases["arm"] == arm).sum())
        if abs(count - chance.sum()) > 4 * np.sqrt((chance * (1 - chance)).sum()) + 1:
            text = (
                f'The arm "{arm}" has {count:,} cases where its assignment probabilities imply about '
                f"{chance.sum():,.0f}, so the weights may be wrong."
            )
            return (Caveat("implausible_chances", text),)
    return ()

"""Dropped rows and missing values that fall mostly on one group."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from discrim_assets.platform.conclusions.groups import MAX_GROUPS
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.reading import Role
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.records import RoleColumn
from discrim_assets.platform.review.model import Blanks, UnevenLoss
from discrim_assets.platform.review.subject import Subject
from discrim_assets.platform.runtime.database import identifier

_SMALLEST_DIFFERENCE = 0.05
_LARGE_DIFFERENCE = 0.2
_FEWEST_LOST = 5
_DIGITS = 8  # DuckDB adds on several threads, so the last ones vary
_STANDARD_ERRORS = 3.5  # many groups and columns are compared, so chance must stay well below this


def uneven_losses(subject: Subject, compared: Sequence[str] | None) -> Iterator[tuple[UnevenLoss, bool]]:
    """Each loss among the `compared` groups, and whether it bears on that group's gaps."""
    if subject.column_of("group") is None:
        return
    droppers = [one for one in subject.columns if one.role.missing == "drop" and one.role.name != "group"]
    causes = {_name(one): f"{identifier(one.output)} is null" for one in droppers}
    if subject.typing.is_suppressed:
        causes["a suppressed figure"] = subject.typing.is_suppressed
    is_dropped = " or ".join(causes.values()) or "false"
    groups, shares = _lopsided(subject, compared, is_dropped, "true")
    for group in groups:
        occurring = [name for name, condition in causes.items() if _occurs(subject, condition)]
        text = (
            f"Rows dropped for lack of {listed(occurring, 4)} {shares}. Those that remain may be unlike them."
        )
        yield UnevenLoss(group, text), True
    for column in subject.columns:
        is_missing = f"{identifier(column.output)} is null"
        if column.role.missing != "keep" or not _occurs(subject, is_missing):
            continue
        among = f"not ({is_dropped}) and {subject.seen(column.role)} and {_recorded_for(subject, column)}"
        groups, shares = _lopsided(subject, compared, is_missing, among)
        for group in groups:
            yield UnevenLoss(group, f"Missing values of {_name(column)} {shares}."), enters_gaps(column.role)


def count_blanks(subject: Subject, filtered_out: Mapping[tuple[str, str], int]) -> Iterator[Blanks]:
    """For each outcome that some rows lack. `filtered_out` adds blanks by typed column and group."""
    if subject.column_of("group") is None:
        return
    droppers = [one for one in subject.columns if one.role.missing == "drop" and one.role.name != "group"]
    is_kept = " and ".join(["true", *(f"{identifier(one.output)} is not null" for one in droppers)])
    for column in filter(is_outcome, subject.columns):
        value = f"{identifier(column.output)}::double"
        is_known = f"{is_kept} and {value} is not null"
        found = subject.rows(
            f'select "group", count(*), count(*) filter ({is_known}), avg({value}) filter ({is_known}), '
            f"stddev_pop({value}) filter ({is_known}) from typed where {subject.seen(column.role)} "
            f"group by 1 order by 2 desc, 1 limit {MAX_GROUPS}"
        )
        counted = [
            Blanks(
                column.output,
                group,
                known,
                rows - known + filtered_out.get((column.output, group), 0),
                round(mean or 0.0, _DIGITS),
                None if column.role.kind == "flag" else round(sd or 0.0, _DIGITS),
            )
            for group, rows, known, mean, sd in found
            if group is None or (known and not subject.is_rare(rows))
        ]
        if any(one.lost or one.group is None for one in counted):
            yield from counted


def is_outcome(column: RoleColumn) -> bool:
    """Whether a gap could be in this column's values."""
    return column.role.kind == "flag" or (column.role.kind == "number" and bool(column.role.seen_when))


def _name(column: RoleColumn) -> str:
    return " and ".join(f'"{name}"' for name in column.sources)


def _occurs(subject: Subject, condition: str) -> bool:
    return bool(subject.rows(f"select 1 from typed where {condition} limit 1"))


def enters_gaps(role: Role) -> bool:
    """Outcomes and controls do. Ages, dates and places only choose the rows of a refit."""
    return role.kind in ("flag", "count", "auto") or (role.kind == "number" and bool(role.seen_when))


def _recorded_for(subject: Subject, column: RoleColumn) -> str:
    """Leaves out rows that cannot have the value, such as denied loans for an interest rate."""
    if column.role.seen_when:
        return "true"
    for decision in subject.columns:
        if decision.role.kind != "flag" or not decision.role.required:
            continue
        answer = identifier(decision.output)
        filled = f"avg(({identifier(column.output)} is not null)::integer)"
        shares = dict(
            subject.rows(f"select {answer}, {filled} from typed where {answer} is not null group by 1")
        )
        if len(shares) == 2 and min(shares.values()) < 0.02 * max(shares.values()):
            return f"{answer} = {max(shares, key=shares.__getitem__)}"
    return "true"


def _lopsided(
    subject: Subject, compared: Sequence[str] | None, is_lost: str, among: str
) -> tuple[list[str], str]:
    """The groups that lose far more than the others, and the rest of a sentence that says so."""
    counts = subject.database.frame(
        f'select "group", count(*)::double as total, '
        f"coalesce(count(*) filter ({is_lost}), 0)::double as lost "
        f'from typed where "group" is not null and {among} group by 1 having total > 0 order by 1'
    ).set_index("group")
    if compared is not None:
        counts = counts[counts.index.map(label_key).isin([label_key(group) for group in compared])]
    counts = counts[counts["total"] >= subject.options.smallest_cell]  # the study leaves the others out
    everyone = counts.sum()
    is_hit = [
        own["total"] < everyone["total"] and _is_far_above(own, everyone - own)
        for _, own in counts.iterrows()
    ]
    hit = counts.loc[is_hit]
    rest = everyone - hit.sum()
    if hit.empty or not rest["total"]:
        return [], ""
    shares = (
        f"{group}: {own['lost']:,.0f} of its {own['total']:,.0f} ({percent(own['lost'] / own['total'])})"
        for group, own in hit.iterrows()
    )
    against = f"against {percent(rest['lost'] / rest['total'])} of the others"
    return list(hit.index), f"fall mostly on {'; '.join(shares)}, {against}"


def _is_far_above(own: pd.Series, rest: pd.Series) -> bool:
    share = own["lost"] / own["total"]
    usual = rest["lost"] / rest["total"]
    difference = share - usual
    matters = difference >= _LARGE_DIFFERENCE or (difference >= _SMALLEST_DIFFERENCE and share >= 2 * usual)
    # On the arcsine scale a share's variance depends on its size alone, which holds up for rare losses.
    distance = 2 * (math.asin(math.sqrt(share)) - math.asin(math.sqrt(usual)))
    error = math.sqrt(1 / own["total"] + 1 / rest["total"])
    return bool(matters and own["lost"] >= _FEWEST_LOST and distance > _STANDARD_ERRORS * error)

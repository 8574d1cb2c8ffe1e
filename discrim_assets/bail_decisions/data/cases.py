"""Case records in the one form that the estimators read, and the general `cases` layout."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.periods import cell_period, period_of
from discrim_assets.bail_decisions.study import BailOptions, sentence
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import Groups, choose_groups
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import column_label
from discrim_assets.platform.reading import Records, Source
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier
from discrim_assets.platform.studies.settings import Options
from discrim_assets.platform.studies.study import Study

CORE = ("source_row", "judge", "group", "released", "misconduct", "cell", "person")
_MAX_LEVELS = 100


@dataclass(frozen=True)
class Cases:
    """A row per case: the `CORE` columns, perhaps date, site and appointed, and the controls.

    `cell` and `person` are integer codes. `controls` maps each control's column to its label.
    `general_caveats` undermine every estimate, and `outcome_caveats` those that use the outcome.
    """

    rows: BulkTable
    groups: tuple[str, str]
    attrition: Attrition
    controls: dict[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    general_caveats: tuple[Caveat, ...] = ()
    outcome_caveats: tuple[Caveat, ...] = ()

    def has(self, column: str) -> bool:
        return column in self.rows.columns

    def frame(self, *more: str) -> pd.DataFrame:
        """The core columns and those named, as far as they exist."""
        present = self.rows.columns
        return self.rows.frame([name for name in dict.fromkeys([*CORE, *more]) if name in present])


def two_groups(sizes: dict[str, float], options: Options, place: str, counts_records: bool = True) -> Groups:
    groups = choose_groups(sizes, options, counts_records=counts_records)
    if len(groups.all) > 2:
        largest = max(groups.others, key=sizes.__getitem__)
        found = listed(f'"{name}" ({sizes[name]:,.0f})' for name in groups.all)
        raise InputError(
            f"{place} has {len(groups.all)} groups, {found}, and this method compares two. Choose them, as "
            f'in [options] groups = ["{groups.reference}", "{largest}"], or merge some under [recode.group].'
        )
    return groups


def control_matrix(frame: pd.DataFrame, controls: dict[str, str]) -> pd.DataFrame:
    """Controls as numbers. Labels become indicators, and a missing value the mean plus an indicator."""
    columns: dict[str, np.ndarray] = {}
    for name, label in controls.items():
        values = frame[name]
        if isinstance(values.dtype, pd.StringDtype):
            for level in sorted(values.dropna().unique())[1:]:
                columns[f"{label}: {level}"] = (values == level).to_numpy(dtype=float, na_value=0)
        elif values.notna().any():
            numbers = values.to_numpy(dtype=float, na_value=np.nan)
            columns[label] = np.nan_to_num(numbers, nan=np.nanmean(numbers))
        if 0 < values.isna().sum() < len(values):
            columns[f"{label}: missing"] = values.isna().to_numpy(dtype=float)
    return pd.DataFrame(columns, index=frame.index)


def _check_controls(database: Database, controls: dict[str, str], source: Source) -> None:
    for column, label in controls.items():
        name = identifier(column)
        query = f"select count(distinct {name}) as levels, min({name}) as example from cases"
        levels, example = database.frame(query).iloc[0]
        if isinstance(example, str) and levels > _MAX_LEVELS:
            raise InputError(
                f'{source.name}, column "{label}": {levels:,} different labels, such as "{example}", are too '
                f"many for a control (at most {_MAX_LEVELS}). Merge them, or take the column out of "
                "[columns] controls."
            )


def _outcome_caveats(
    database: Database, study: Study[BailOptions], source: Source, groups: Groups
) -> list[Caveat]:
    words = study.options.labels
    column = column_label(study, "misconduct", " or ")
    counts = database.frame(
        """select count(*) filter (not released and misconduct) as impossible,
            min(source_row) filter (not released and misconduct) as example,
            count(*) filter (released and misconduct is null) as unknown,
            count(*) filter (released) as released
        from cases where list_contains(?, "group")""",
        list(groups.all),
    ).iloc[0]
    caveats = []
    if counts["impossible"]:
        caveats.append(
            Caveat(
                "outcome_without_release",
                f'Column "{column}" records {words.misconduct} in {counts["impossible"]:,.0f} cases that '
                "were "
                f"not {words.released}, such as {source.locate(int(counts['example']))}. Those values are "
                f"ignored. If the outcome can occur without {words.release}, the results do not measure "
                "disparate impact.",
            )
        )
    if 0 < counts["unknown"] < counts["released"]:
        caveats.append(
            Caveat(
                "missing_outcomes",
                f'Column "{column}" is missing in {counts["unknown"]:,.0f} {words.released} cases '
                f"({percent(counts['unknown'] / counts['released'])}). The verdict and the bounds take in "
                "whatever those outcomes could have been. Only the paper's estimates take them to be missing "
                "at random.",
            )
        )
    return caveats


def read_cases(study: Study[BailOptions], records: Records) -> Cases:
    source = records.source
    words = study.options.labels
    # Cases are never assigned at random across sites, so the site is always part of the cell.
    cell = [identifier(name) for name in (*records.columns_of("site"), *records.columns_of("cell"))]
    replaced = (*records.columns_of("cell"), "person")
    kept = ", ".join(identifier(name) for name in records.rows.columns if name not in replaced)
    controls = {name: name.partition(":")[2] for name in records.columns_of("controls")}
    with Database(records=records.rows) as database:
        period = cell_period(database, cell) if records.has("date") else None
        key = [*cell, period_of(period)] if period else cell
        database.connection.execute(
            f"create view typed as select {kept}, row({', '.join(key) or 0}) as cell_key, "
            f"{'person' if records.has('person') else 'null::integer'} as person_key from records"
        )
        database.run("bail_decisions/cases.sql")
        sizes = dict(database.connection.execute('select "group", count(*) from cases group by 1').fetchall())
        place = f'{source.name}, column "{column_label(study, "group")}",'
        groups = two_groups(sizes, study.options, place)
        _check_controls(database, controls, source)
        caveats = _outcome_caveats(database, study, source, groups) if records.has("misconduct") else []
        unseen = " replace (if(released, misconduct, null) as misconduct)" * records.has("misconduct")
        rows = database.bulk(f"select *{unseen} from cases")
    notes = [*source.notes, *groups.notes]
    if period:
        notes.append(f"{sentence(words.judges)} are compared only on cases of the same {period}.")
    if not records.has("cell"):
        among = " at a site" * bool(cell) + f" in a {period}" * bool(period)
        notes.append(
            f"No [columns] cell is given, so all cases{among} are taken to reach {words.judges} at random."
        )
    return Cases(
        rows,
        (groups.reference, groups.others[0]),
        records.attrition,
        controls,
        notes=tuple(notes),
        warnings=records.warnings,
        outcome_caveats=tuple(caveats),
    )

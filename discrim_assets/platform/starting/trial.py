"""Tries a file's columns in roles, with the real reader."""

from dataclasses import replace
from functools import cached_property

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role, SourceTable, select_roles
from discrim_assets.platform.reading.columns import MISSING_LABELS
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.text_sql import as_text
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.platform.starting.profiles import Profile

_SAMPLE_CELLS = 1_000_000
_FEWEST_ROWS = 2000
_STRETCH = 500  # rows that stay together, so that a listing or a panel's unit keeps its shape
_MOST_SPELLINGS = 200


class Trial:
    """Works on a sample of the rows, except where a rare value could decide the answer."""

    def __init__(self, source: SourceTable, options: ReadOptions) -> None:
        self.source = source
        # A totals row or a suppressed count is the user's to settle, and says nothing of a column's role.
        self._options = options.model_copy(
            update={"totals_rows": "drop", "suppressed": "drop", "count": None}
        )
        every = max(1, len(source.rows) // max(_FEWEST_ROWS, _SAMPLE_CELLS // len(source.columns)))
        with Database(source=source.rows) as database:
            rows = database.bulk(
                f"from source where {SOURCE_ROW} // {_STRETCH} % {every} = 0 order by {SOURCE_ROW}"
            )
        self._sample = replace(
            source, rows=rows, attrition=replace(source.attrition, rows_read=len(rows), dropped=())
        )
        self._read: dict[tuple[str, str, bool], pd.Series | str] = {}
        self._spellings: dict[str, dict[str, int]] = {}

    @cached_property
    def texts(self) -> pd.DataFrame:
        """The sample as it is written, with nulls for the usual spellings of a missing value."""
        written = self._sample.rows.frame().set_index(SOURCE_ROW).astype("str")
        trimmed = {name: values.str.strip() for name, values in written.items()}
        return pd.DataFrame(
            {name: text.mask(text.str.lower().isin(MISSING_LABELS)) for name, text in trimmed.items()}
        )

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        return {str(name): Profile(texts) for name, texts in self.texts.items()}

    def read(self, role: Role, column: str, whole: bool = False) -> pd.Series | str:
        """The column read in that role, by row and with its nulls, or else why it cannot be."""
        key = (role.name, column, whole and len(self._sample.rows) < len(self.source.rows))
        if key not in self._read:
            is_essential = role.required or role.missing != "keep"
            alone = replace(role, many=False, required=is_essential, missing="keep")
            try:
                records = select_roles(
                    self.source if whole else self._sample, [alone], {role.name: column}, self._options
                )
            except InputError as error:
                self._read[key] = str(error)
            else:
                self._read[key] = records.rows.frame([SOURCE_ROW, role.name]).set_index(SOURCE_ROW)[role.name]
        return self._read[key]

    def spellings(self, column: str) -> dict[str, int]:
        """The commonest values in the whole file, with their rows. A blank is empty text."""
        if column not in self._spellings:
            text = as_text(identifier(column), self.source.rows.schema.field(column).type)
            query = f"select coalesce(trim({text}), ''), count(*) from source group by 1 order by 2 desc, 1"
            with Database(source=self.source.rows) as database:
                found = database.connection.execute(f"{query} limit {_MOST_SPELLINGS}").fetchall()
            self._spellings[column] = dict(found)
        return self._spellings[column]

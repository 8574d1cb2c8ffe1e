"""A named slice or variant of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from discrim_assets.platform.database import BulkTable, Database
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import ReadOptions, SourceTable, matching_rows
from discrim_assets.platform.row_warnings import collecting_row_warnings, warn_about_rows

WHOLE_SAMPLE = "all"


class FilterError(InputError):
    """A filter in the study file is wrong. Other input errors only mean that a subsample is too thin."""


@dataclass(frozen=True)
class Subsample:
    """A user's row filter, or one of a method's own variants, told apart by `kind` and `settings`."""

    name: str
    description: str
    filter: str | None = None
    kind: str = "filter"
    settings: Mapping[str, Any] = field(default_factory=dict)

    def select(
        self, rows: BulkTable, source: SourceTable | None = None, options: ReadOptions | None = None
    ) -> BulkTable:
        """The rows that the filter keeps.

        With `source`, the filter reads the user's own columns there and `rows` follows by `source_row`.
        Without it, the filter reads the columns of `rows`.
        """
        if self.filter is None:
            return rows
        try:
            with collecting_row_warnings() as doubts:
                kept = matching_rows(source or rows, self.filter, options or ReadOptions())
        except InputError as error:
            raise FilterError(f"[subsamples] {self.name}: {error}") from None
        if source is not None:
            with Database(cleaned=rows, kept=kept) as database:
                kept = database.bulk("from cleaned semi join kept using (source_row) order by source_row")
        if not len(kept):
            raise NotApplicable(" ".join([f"No row of the sample meets the filter {self.filter}.", *doubts]))
        warn_about_rows(doubts)
        return kept

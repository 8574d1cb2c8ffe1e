"""Controls that are too many to fit, refused as they are read so that `check` and `run` agree."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records
from discrim_assets.platform.reading.text_sql import is_text
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.stats.additive import MOST_CLASSES
from discrim_assets.stats.gap_sample import MOST_CONTROL_COLUMNS


def require_room_for_controls(records: Records, roles: Sequence[str] = ("controls",)) -> None:
    """A label takes a column of the regression, and an amount takes one for each of its classes."""
    columns = [name for role in roles for name in records.columns_of(role)]
    if not columns:
        return
    with Database(records=records.rows) as database:
        widths = pd.Series({name: database.value(_width_sql(records, name)) for name in columns})
    if widths.sum() > MOST_CONTROL_COLUMNS:
        widest = str(widths.idxmax())
        raise InputError(
            f"[columns] {widest.partition(':')[0]}: these need {widths.sum():,} columns of a regression, and "
            f'at most {MOST_CONTROL_COLUMNS:,} can be fitted. "{records.sources[widest][0]}" takes '
            f"{widths.max():,}: group its values, or leave it out."
        )


def _width_sql(records: Records, column: str) -> str:
    if is_text(records.rows.schema.field(column).type):
        return f"select count(value) from (select distinct {identifier(column)} as value from records)"
    return f"select least(approx_count_distinct({identifier(column)}), {MOST_CLASSES}) from records"

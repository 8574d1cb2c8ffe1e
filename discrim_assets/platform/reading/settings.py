"""The keys of a study file's [data] table that settle what a file leaves ambiguous."""

import codecs
import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator

from discrim_assets.platform.errors import did_you_mean
from discrim_assets.platform.reading.labels import as_words

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " "}
_SHARED_BY_TABLES = (
    *("decimal", "missing", "not_missing", "totals_rows", "suppressed", "timezone"),
    *("private", "smallest_cell"),
)


def _as_texts(values: Any) -> Any:
    """Codes such as -99 are naturally written without quotes, and a lone one without brackets."""
    if isinstance(values, str | int | float):
        values = [values]
    if isinstance(values, list | tuple):
        return tuple(str(value) if isinstance(value, int | float) else value for value in values)
    return values


Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class FileKeys(BaseModel):
    """How to find the table in a file. Every key is optional: the reader stops and names the one it needs."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    encoding: str | None = Field(default=None, description='The text encoding, such as "cp1252".')
    delimiter: str | None = Field(default=None, description='What separates columns, such as ";" or "tab".')
    header_row: int | None = Field(default=None, ge=1, description="The row of column names, counted from 1.")
    sheet: str | int | None = Field(
        default=None, description="A workbook's sheet, by name or counted from 1."
    )
    table: str | None = Field(default=None, description="The object in an R file, or the file in an archive.")
    ragged_rows: Literal["drop", "pad"] | None = Field(
        default=None,
        description='"drop" rows with too few or too many values, or "pad" short ones with blanks.',
    )
    column_names: Texts = Field(
        default=(), description="The names of all the columns, for a file without a header."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "".encode(name)
        except LookupError:
            raise ValueError(f'"{name}" is not an encoding; try "utf-8", "cp1252" or "utf-16"') from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        text = _DELIMITER_NAMES.get(text.lower(), text)
        if len(text) != 1 or text in '"\r\n\0' or not text.isascii():
            raise ValueError('give one character, such as ";", or "tab"')
        return text


class ReadKeys(FileKeys):
    """Those, and how to read the table's rows and values."""

    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Whether 01/02/2024 has the day or the month first."
    )
    date_format: str | None = Field(default=None, description='The exact form of dates, such as "%d%m%Y".')
    missing: Texts = Field(default=(), description="More spellings of a missing value.")
    not_missing: Texts = Field(default=(), description='Spellings such as "NA" that are real labels.')
    categories: Texts = Field(default=(), description="Columns of codes that are labels, not amounts.")
    unused: Texts = Field(
        default=(), description="Columns left out on purpose, which the data check need not ask about."
    )
    totals_rows: Literal["drop", "keep"] | None = Field(
        default=None, description='What to do with rows labelled "Total".'
    )
    copies: Literal["drop", "keep"] | None = Field(
        default=None, description="What to do with rows that are exact copies of another."
    )
    suppressed: Literal["drop"] | Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = Field(
        default=None, description='For counts such as "<5": "drop" the row, or the number to use instead.'
    )
    count: str | None = Field(default=None, description="The column that says how many records a row is.")
    record: Texts = Field(default=(), description="Rows that share this column, or these, are one record.")
    file_column: str | None = Field(
        default=None, min_length=1, description="A new column, which holds the name of each row's file."
    )
    timezone: str | None = Field(
        default=None, description='Timestamps with an offset become local time here: "America/New_York".'
    )

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str | None) -> str | None:
        if name is not None and name not in (known := zoneinfo.available_timezones()):
            raise ValueError(f"this is not a time zone. {did_you_mean(name, sorted(known))}")
        return name


class ReadOptions(ReadKeys):
    """All that a study says about reading: those keys, its [derive] table, and what may be quoted."""

    derive: dict[str, str] = Field(default={}, description="New columns, each a formula on earlier ones.")
    private: tuple[str, ...] = Field(default=(), description="The columns whose values may name people.")
    smallest_cell: int = Field(default=1, description="A value that fewer records hold is not quoted.")

    def is_private(self, column: str) -> bool:
        return as_words(column) in map(as_words, self.private)

    def for_table(self, keys: FileKeys) -> "ReadOptions":
        """For another table of the study. It is found by its own keys, and its values are spelt alike."""
        own = {key: getattr(keys, key) for key in FileKeys.model_fields}
        return ReadOptions(**own, **{key: getattr(self, key) for key in _SHARED_BY_TABLES})


DEFAULT_OPTIONS = ReadOptions()

"""SQL that spells a value the same way whichever format stored it."""

from collections.abc import Iterable

import pyarrow as pa

from discrim_assets.platform.runtime.database import literal


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind))


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def is_instant(kind: pa.DataType) -> bool:
    """Whether this is a timestamp that carries a time zone."""
    return bool(pa.types.is_timestamp(kind) and kind.tz)


def as_text(value: str, kind: pa.DataType) -> str:
    if is_text(kind) or pa.types.is_integer(kind):
        return f"{value}::varchar"
    if is_numeric(kind):
        return (
            f"case when isnan({value}) then null "
            f"when {value} = trunc({value}) and abs({value}) < 1e18 then {value}::bigint::varchar "
            f"else {value}::varchar end"
        )
    if pa.types.is_timestamp(kind) and not is_instant(kind):
        return f"replace({value}::timestamp::varchar, ' 00:00:00', '')"
    return f"{value}::varchar"


def trimmed(text: str) -> str:
    """Without spaces of any kind at either end. Most values have none, and skip the costly pattern."""
    space = r"[\s\p{Z}\x{feff}\x{200b}]+"
    return (
        f"if(ascii({text}) between 33 and 126 and ascii(right({text}, 1)) between 33 and 126, {text}, "
        f"regexp_replace({text}, '^{space}|{space}$', '', 'g'))"
    )


def is_among(text: str, choices: Iterable[str]) -> str:
    listed = ", ".join(map(literal, sorted(choices)))
    return f"coalesce({text} in ({listed}), false)" if listed else "false"

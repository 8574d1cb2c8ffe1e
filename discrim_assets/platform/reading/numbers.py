"""Numbers and counts, however they are punctuated. The work stays in SQL, as most values are distinct."""

import re
from contextlib import suppress

import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.columns import Column, Typed, Value
from discrim_assets.platform.reading.labels import label_key, tidy
from discrim_assets.platform.reading.parts import number_text
from discrim_assets.platform.reading.text_sql import is_among, is_numeric, is_text
from discrim_assets.platform.runtime.database import literal

# These patterns are written in what Python's and DuckDB's regular expressions have in common.
_DECORATION = r'^="|"$|^\x27| ?[$€£¥] ?|^(?:USD|EUR|CAD|GBP) ?| ?(?:USD|EUR|CAD|GBP)$| ?%$'
_SPACES = "[\\s\u00a0\u202f\u2009\u200b\ufeff]+"
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_SUPPRESSED = re.compile(r"[<≤>≥]=? ?\d+|\d+ ?(?:-|–|to) ?\d+|\*+|[-–—]+|[xsc]|suppressed|redacted|masked")
# A band such as 5-24 or >74 is no slip. To pass over it would lose one end of the column.
_BAND = re.compile(r"[<≤>≥]=? ?\d|\d\+|\d%?[ _]?(?:-|–|to)[ _]?\d")
_MAX_ODD_VALUES = 2000
_NOT_GIVEN = "stands for a figure that is not given"
_BLANK_IT = 'Set [data] suppressed = "drop" to read it as missing. In an optional column, its row stays.'


def _pattern(mark: str) -> str:
    group = "[, '’]" if mark == "." else "[. '’]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    return rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?"


_WITH_MARK = {mark: _pattern(mark) for mark in ".,"}


def _bare(text: str) -> str:
    text = re.sub(_DECORATION, "", tidy(text)).replace("−", "-")
    return re.sub(r"^\((.*)\)$", r"-\1", text)


def _bare_sql(text: str) -> str:
    spaced = f"trim(regexp_replace({text}, {literal(_SPACES)}, ' ', 'g'))"
    plain = f"replace(regexp_replace({spaced}, {literal(_DECORATION)}, '', 'g'), '−', '-')"
    full = rf"regexp_replace({plain}, '^\((.*)\)$', '-\1')"
    return f"if(regexp_full_match({text}, '[-0-9.,]*'), {text}, {full})"


def _fits(text: str, mark: str) -> str:
    return f"regexp_full_match({text}, {literal(_WITH_MARK[mark])})"


def _marks(text: str) -> set[str]:
    """The decimal marks under which this is a number."""
    bare = _bare(text)
    return {mark for mark, pattern in _WITH_MARK.items() if re.fullmatch(pattern, bare, re.ASCII)}


def looks_numeric(text: str) -> bool:
    return bool(_marks(text))


def _mark_of_other_columns(column: Column) -> str | None:
    shown: set[str] = set()
    for name, values in column.reading.sample.items():
        if name != column.name and looks_numeric(next((v for v in values if not column.is_missing(v)), "")):
            marks = [_marks(value) for value in values if not column.is_missing(value)]
            if all(marks):
                shown.update(*(either for either in marks if len(either) == 1))
    return shown.pop() if len(shown) == 1 else None


def _marks_by_file(column: Column, bare: str, is_count: bool) -> list[str]:
    """Each file's own decimal mark. One that leaves it in doubt follows the files with its delimiter."""
    source = column.reading.source
    stored = source.stored_as_numbers.get(column.name, ())
    if len(source.files) < 2 or not (column.options.decimal or column.first(_is_marked(column))):
        return [_decimal_mark(column, bare, is_count)]
    marks = dict.fromkeys(stored, ".")
    shown: dict[str, set[str]] = {}  # by delimiter
    doubts = {}
    for index in (index for index in range(len(source.files)) if index not in stored):
        alone = Column(column.reading.of_file(index), column.name)
        try:
            marks[index] = _decimal_mark(alone, bare, is_count)
        except InputError as doubt:
            doubts[index] = doubt
            continue
        if alone.first(_is_marked(alone)):
            shown.setdefault(source.delimiters[index], set()).add(marks[index])
    for index, error in doubts.items():
        if len(alike := shown.get(source.delimiters[index], set())) != 1:
            raise error
        (marks[index],) = alike
    return [marks[index] for index in sorted(marks)]


def _is_marked(column: Column) -> str:
    return f"(contains({column.text}, '.') or contains({column.text}, ','))"


def _decimal_mark(column: Column, bare: str, is_count: bool) -> str:
    """The mark that the column shows, or else the file. A doubtful 1,234 or 1.234 stops the run."""
    if column.options.decimal:
        return column.options.decimal
    marked = _is_marked(column)
    if not column.first(marked):
        return "."
    point = column.first(f"{marked} and {_fits(bare, '.')} and not {_fits(bare, ',')}")
    if point and not column.first(f"contains({column.text}, ',')"):
        return "."
    comma = column.first(f"{marked} and {_fits(bare, ',')} and not {_fits(bare, '.')}")
    if point and comma:
        raise column.error(
            comma,
            f'has a decimal comma, but "{point.text}" has a decimal point',
            "Write all the numbers one way.",
        )
    if comma:
        return ","
    doubtful = None if point else column.first(f"{marked} and regexp_full_match({bare}, '{_EITHER_WAY}')")
    if doubtful is None:
        return "."
    is_point = "." in doubtful.text
    is_european = ";" in column.reading.source.delimiters
    if elsewhere := _mark_of_other_columns(column):
        if elsewhere == "," or not is_point:
            column.warn(f'Read with the decimal mark "{elsewhere}", which other columns use.')
        return elsewhere
    if is_point and not is_count and not is_european:
        # 950 beside 1.250 suggests thousands; 4.125 beside 5 does not.
        if not column.first(rf"regexp_full_match({bare}, '[-+]?\d{{3}}')"):
            return "."
    elif is_count and not is_point and not is_european:
        return "."
    raise column.error(
        doubtful,
        "may have a decimal mark or a thousands separator",
        'Say which mark is the decimal one: [data] decimal = "." or [data] decimal = ",".',
    )


def _coded(column: Column) -> dict[str, float | None] | None:
    """The numbers behind value labels, unless the labels are themselves numbers stored as text."""
    labels = [label for label in column.codes if not column.is_missing(label)]
    if not column.codes or sum(map(looks_numeric, labels)) > len(labels) / 2:
        return None
    mapping: dict[str, float | None] = {}
    for value in column.values():
        if column.is_missing(value.text) and label_key(value.text) != "none":
            continue
        try:
            mapping[value.text] = (
                column.codes[value.text] if value.text in column.codes else float(value.text)
            )
        except ValueError:
            raise column.unreadable(value, "a number, or a label with one code") from None
    if used := sorted((code, label) for label, code in column.codes.items() if label in mapping):
        examples = ", ".join(f'"{label}" as {number_text(code)}' for code, label in used[-3:])
        column.warn(
            f"Labelled values are read by their codes: {examples}. List non-answers in [data] missing."
        )
    return mapping


def _suppressed(column: Column, odd: list[Value], is_count: bool) -> list[str]:
    """Refuse text that is neither missing nor, where the study file allows it, suppressed."""
    suppressed = []
    for value in odd:
        key = label_key(value.text)
        if key in column.declared_missing or (column.is_missing(value.text) and not is_count):
            continue
        if _SUPPRESSED.fullmatch(key) and (is_count or key[0] in "<≤*"):
            if column.is_optional and column.options.suppressed == "drop":
                column.warn("Suppressed figures count as missing, and their rows stay.")
                continue
            if column.is_optional and column.options.suppressed is None and not _BAND.search(key):
                column.pass_over(value, column.error(value, _NOT_GIVEN, _BLANK_IT))
                continue
            if column.options.suppressed is None:
                raise column.error(
                    value,
                    _NOT_GIVEN,
                    'Set [data] suppressed = "drop" to leave such rows out, or give the number to use '
                    "instead, such as [data] suppressed = 0.",
                )
            suppressed.append(value)
        elif not column.is_missing(value.text) or key in ("none", "nil"):
            mark = column.options.decimal
            what = f'a number with the decimal mark "{mark}"' if mark else "a number"
            if _BAND.search(key):
                raise column.unreadable(value, what)
            column.pass_over(value, column.unreadable(value, what))
    if suppressed and column.options.suppressed != "drop":
        rows = sum(value.rows for value in suppressed)
        column.warn(f"{rows:,} suppressed figure(s) were set to {column.options.suppressed:g}.")
    return [value.text for value in suppressed]


def _with_mark(bare: str, mark: str) -> str:
    digits = f"regexp_replace({bare}, {literal('[^-+0-9eE' + mark + ']')}, '', 'g')"
    return f"if({_fits(bare, mark)}, try_cast(replace({digits}, ',', '.') as double), null)"


def _from_text(column: Column, is_count: bool) -> Typed:
    text = column.text
    number = f"try_cast({text} as double)"
    is_plain = f"coalesce(isfinite({number}) and not contains({text}, '_'), false)"
    odd = column.some_values(text, f"not {is_plain}", _MAX_ODD_VALUES)
    is_decorated = len(odd) == _MAX_ODD_VALUES or any(looks_numeric(value.text) for value in odd)
    bare = _bare_sql(text) if is_decorated else f"trim({text})"
    marks = _marks_by_file(column, bare, is_count)
    if is_decorated or "," in marks:
        number = _with_mark(bare, marks[0])
        if others := [column.reading.source.in_file(at) for at, mark in enumerate(marks) if mark != marks[0]]:
            other_mark = "," if marks[0] == "." else "."
            number = f"if({' or '.join(others)}, {_with_mark(bare, other_mark)}, {number})"
        odd = column.values(text, f"not coalesce(isfinite({number}), false)")
        if column.first(f"contains({text}, '%')"):
            if plain := column.first(f"{number} <> 0 and not contains({text}, '%')"):
                raise column.error(plain, "has no % sign, unlike other values", "Write them all one way.")
            column.warn("Percentages are read as fractions: 12% is 0.12.")
            number = f"({number} / 100)"
    suppressed = column.is_one_of(_suppressed(column, odd, is_count))
    number = f"if({column.is_one_of([value.text for value in odd])}, null, {number})"
    if isinstance(column.options.suppressed, float):
        return Typed(f"if({suppressed}, {column.options.suppressed!r}::double, {number})")
    return Typed(number, suppressed)


def _from_native(column: Column) -> Typed:
    # Through text, a single-precision 0.1 becomes 0.1 rather than 0.10000000149.
    number = f"{column.sql}{'::varchar' if pa.types.is_float32(column.type) else ''}::double"
    if not pa.types.is_floating(column.type):
        return Typed(number)
    if "inf" not in column.declared_missing and (infinite := column.first(f"isinf({column.sql})")):
        raise column.unreadable(infinite._replace(text="inf"), "a finite number")
    return Typed(f"if(isfinite({column.sql}), {number}, null)")


def number_sql(column: Column, is_count: bool = False) -> Typed:
    if is_numeric(column.type) or pa.types.is_boolean(column.type):
        number, is_suppressed = _from_native(column)
    elif (coded := _coded(column)) is not None:
        number, is_suppressed = Typed(column.lookup(coded, pa.float64()))
    else:
        number, is_suppressed = _from_text(column, is_count)
    if texts := [text for text in column.options.missing if looks_numeric(text)]:
        number = f"if({is_among(f'trim({column.text})', texts)}, null, {number})"
    for text in texts:
        with suppress(ValueError):
            number = f"nullif({number}, {float(text)!r}::double)"
    if not is_count:
        return Typed(number, is_suppressed)
    # The tolerance admits a spreadsheet's 56.99999999999999 and nothing that a person would type.
    is_bad = f"{number} not between 0 and 9e15 or abs({number} - round({number})) > 1e-9"
    if is_text(column.type) and not column.codes:
        is_bad = f"if(regexp_full_match({column.sql}, '[0-9]{{1,15}}'), false, {is_bad})"
    if bad := column.first(is_bad):
        raise column.unreadable(bad, "a count: a whole number, never negative")
    return Typed(f"round({number})::bigint", is_suppressed)

"""Labels, identifiers and yes/no flags, with the study file's recoding."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import pyarrow as pa

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading.columns import MISSING_LABELS, MISSING_VALUES, Column, Value
from discrim_assets.platform.reading.labels import label_key, label_text, tidy
from discrim_assets.platform.reading.list_cells import cells_that_are_lists
from discrim_assets.platform.reading.parts import number_text
from discrim_assets.platform.reading.text_sql import is_among, is_text, trimmed

_YES = ("1", "y", "yes", "t", "true", "oui", "vrai", "ja", "wahr", "si", "sí", "verdadero")
_NO = ("0", "n", "no", "f", "false", "non", "faux", "nein", "falsch", "falso")
FLAG_WORDS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)
# What a form says of someone whose group it does not know.
_NO_GROUP = re.compile(
    r"(?:(?:race|ethnicity|sex|gender|information|data)(?: is| was|[ /:-]*))*(?:"
    r"unk|unknown|missing|none given|no (?:answer|data|response)|[-?]+"
    r"|un(?:specified|disclosed|reported|recorded|available)"
    r"|(?:refus|declin|prefer(?:s|red)? not)\w*(?: to \w+)?"
    r"|(?:do not|don't) know|did not (?:answer|say|state)"
    r"|not (?:available|applicable|provided|stated|given|known|recorded|reported|specified|disclosed).*)"
)
_MOST_OFFERED = 5000  # values among which the nearest to a misspelt one is sought


class Recode:
    """One `[recode.<role>]` table, which remembers the old values that it never met."""

    def __init__(self, role: str, table: Mapping[str, Sequence[str]]) -> None:
        self.key = f"[recode.{role}]"
        self.targets = [tidy(str(new)) for new in table]
        self.new_by_old: dict[str, str] = {}
        self._unmet: dict[str, str] = {}
        self._columns: dict[str, Column] = {}
        for new, olds in zip(self.targets, table.values(), strict=True):
            for old in map(str, [olds] if isinstance(olds, str | int | float) else olds):
                if self.new_by_old.setdefault(label_key(old), new) != new:
                    raise InputError(
                        f'{self.key} lists "{old}" under both {self.new_by_old[label_key(old)]} and {new}. '
                        "Keep one."
                    )
                self._unmet[label_key(old)] = old

    def __bool__(self) -> bool:
        return bool(self.targets)

    @property
    def is_flag(self) -> bool:
        return bool(self) and {target.lower() for target in self.targets} <= {"yes", "no"}

    def new_value(self, column: Column, text: str) -> str | None:
        """An old value may be named by its label or, in a labelled file, by its code."""
        self._columns[column.name] = column
        code = [number_text(column.codes[text])] if text in column.codes else []
        for key in (label_key(text), *code):
            if key in self.new_by_old:
                self._unmet.pop(key, None)
                return self.new_by_old[key]
        return None

    def new_item(self, text: str) -> str | None:
        """The new value of text that is not a whole cell: an item of a list, or a crossed label."""
        self._unmet.pop(label_key(text), None)
        return self.new_by_old.get(label_key(text))

    def warnings(self) -> list[str]:
        """Call it while the columns can still be read."""
        if not self._unmet:
            return []
        columns = self._columns.values()
        if any(column.options.is_private(column.name) for column in columns):
            return [f"{self.key} lists {len(self._unmet):,} value(s) that never occur."]
        shown = [
            one
            for column in columns
            for one in column.some_values(column.text, "true", _MOST_OFFERED)
            if column.is_quotable(one)
        ]
        present = sorted({label_text(value.text) for value in shown} - {""})
        return [
            f'{self.key} lists "{old}", which never occurs. {did_you_mean(old, present)}'
            for old in self._unmet.values()
        ]


def is_missing_label(column: Column, text: str) -> bool:
    key = label_key(text)
    if key and key in map(label_key, column.options.not_missing):
        return False
    return key in MISSING_LABELS or key in column.declared_missing


def _is_no_group(column: Column, text: str) -> bool:
    key = label_key(text)
    is_real = key in map(label_key, column.options.not_missing)
    return column.role == "group" and not is_real and bool(_NO_GROUP.fullmatch(key))


def _check_na_among_codes(column: Column, value: Value, labels: set[str]) -> None:
    """Among codes such as W, B and H, NA is as likely to be Native American as missing, or it is Namibia."""
    spelling = tidy(value.text)
    among_codes = bool(labels) and all(re.fullmatch("[A-Za-z]{1,3}", label) for label in labels)
    among_codes &= not {label.upper() for label in labels} <= {"M", "F", "X", "U", "Y", "N", "YES", "NO"}
    if spelling.upper() == "NA" and among_codes and "na" not in column.declared_missing:
        others = (values for name, values in column.reading.sample.items() if name != column.name)
        if not any(spelling in values for values in others):
            raise column.error(
                value,
                "may be a label or a missing value",
                f'Set [data] not_missing = ["{spelling}"] or [data] missing = ["{spelling}"].',
            )


def _check_missing_spelling(column: Column, value: Value, labels: set[str]) -> None:
    spelling = tidy(value.text)
    if not spelling or label_key(spelling) in column.declared_missing:
        return
    _check_na_among_codes(column, value, labels)
    column.warn(
        f'"{spelling}" ({value.rows:,} rows) is read as missing. '
        f'If it is a label, set [data] not_missing = ["{spelling}"].'
    )


def _warn_of_lookalikes(column: Column, labels: set[str]) -> None:
    """Labels such as "White" and "White." are probably one, but that is the user's call."""
    seen: dict[str, str] = {}
    for label in sorted(labels):
        letters = re.sub(
            r"<[^>]+>|&nbsp;|[\s*_]|(?<!\d)[.,]|[.,]$|(?<=[a-z])-(?=[a-z])", "", label.casefold()
        )
        if (other := seen.setdefault(letters, label)) != label:
            column.warn(
                f'"{other}" and "{label}" are kept apart. If they are one label, merge them in [recode].'
            )
            return


def _codes_without_zeros(column: Column, code: str) -> dict[str, str]:
    """The full spelling of each code that one of the files holds without its leading zeros.

    Codes are kept apart, with a warning, if any one file has both spellings.
    """
    reading = column.reading
    files = range(len(reading.source.files)) if len(reading.source.files) > 1 else ()
    file = " ".join(f"when {reading.source.in_file(index)} then {index}" for index in files)
    codes = f"select distinct {code} as code, {f'case {file} end' if file else 0} as file from {reading.view}"
    query = (
        "select list(distinct code), count(distinct file) = count(*) "
        f"from ({codes}) where regexp_full_match(code, '\\d+') group by ltrim(code, '0') "
        "having count(distinct code) > 1 order by min(code)"
    )
    clashes = reading.db.connection.execute(query).fetchall()
    if not clashes:
        return {}
    example = " and ".join(f'"{one}"' for one in sorted(clashes[0][0]))
    differing = f"{len(clashes):,} code(s) differ from another only in leading zeros, as {example} do"
    if not all(are_apart for _, are_apart in clashes):
        column.warn(
            f"{differing}. They are kept apart. If they are one, derive the column with ltrim(x, '0')."
        )
        return {}
    column.warn(f"{differing}. No file has both spellings, so they are read as one.")
    return {one: max(spellings, key=len) for spellings, _ in clashes for one in spellings}


def label_sql(column: Column, recode: Recode) -> str:
    """Spellings that differ only in case or spacing become the commonest of them."""
    mapping: dict[str, str | None] = {}
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    missing = []
    plain = []
    for value in column.values():
        if (new := recode.new_value(column, value.text)) is not None:
            mapping[value.text] = new or None
        elif is_missing_label(column, value.text) or _is_no_group(column, value.text):
            missing.append(value)
        else:
            plain.append(value.text)
            spellings[label_key(value.text)][label_text(value.text)] += value.rows
    chosen = {
        key: min(counts, key=lambda text: (-counts[text], text.isupper(), text.islower(), text))
        for key, counts in spellings.items()
    }
    chosen |= {label_key(target): target for target in recode.targets}
    mapping |= {text: chosen[label_key(text)] for text in plain}
    if merged := sorted(key for key, counts in spellings.items() if len(counts) > 1):
        example = " and ".join(f'"{text}"' for text in sorted(spellings[merged[0]]))
        column.warn(
            f"{len(merged):,} label(s) had spellings that differ only in case or typography: "
            f'{example} became "{chosen[merged[0]]}".'
        )
    if any(re.fullmatch(r"0\d+", label_text(text)) for text in plain):
        padded = _codes_without_zeros(column, column.lookup(mapping, pa.string()))
        mapping = {text: padded.get(label or "", label) for text, label in mapping.items()}
    _warn_of_lookalikes(column, {label for label in mapping.values() if label})
    for value in sorted(missing):
        _check_missing_spelling(column, value, {label_text(text) for text in mapping} - {""})
    return column.lookup(mapping, pa.string())


def without_missing(column: Column, text: str, spellings: frozenset[str] = MISSING_LABELS) -> str:
    """SQL that turns the spellings of a missing value into nulls, without listing the column's values."""
    real = set(map(label_key, column.options.not_missing))
    return f"if({is_among(f'lower({text})', (spellings | column.declared_missing) - real)}, null, {text})"


def id_sql(column: Column) -> str:
    """Identifiers stay in SQL, because there may be millions. Their case is kept."""
    if not is_text(column.type):
        return f"if({is_among(column.text, column.declared_missing)}, null, {column.text})"
    if rounded := column.first(rf"regexp_full_match({column.sql}, ' *\d[.,]\d+E\+\d+ *')"):
        raise column.error(
            rounded, "is an identifier that a spreadsheet has rounded", "Export the column again as text."
        )
    text = column.sql
    if column.first(f"not regexp_full_match({text}, '[0-9A-Za-z_-]*')"):  # or else there is nothing to tidy
        text = f"replace({trimmed(text)}, chr(160), ' ')"  # a no-break space looks like any other
        text = rf"""if({text} like '%.0' or {text} like '="%"',
            regexp_replace({text}, '^(\d+)\.0$|^="(.*)"$', '\1\2'), {text})"""
    if column.first(f"{column.sql} <> lower({column.sql})") and column.first(
        f"{column.sql} <> upper({column.sql})"
    ):
        query = f"select count(distinct {text}) - count(distinct lower({text})) from {column.reading.view}"
        if clashes := column.reading.db.value(query):
            column.warn(f"{clashes:,} identifier(s) differ from another only in case, and are kept apart.")
    if column.first(f"regexp_full_match({text}, '0\\d+')") and (padded := _codes_without_zeros(column, text)):
        text = f"coalesce({column.lookup(padded, pa.string(), text)}, {text})"
    if is_missing_label(column, "NA") and (spelt := column.first(f"{column.sql} = 'NA'")):
        codes = {value.text for value in column.some_values(text, "true", _MOST_OFFERED)} - {"", "NA"}
        _check_na_among_codes(column, spelt, codes)
    return without_missing(column, text)


def is_flag_like(column: Column, values: Sequence[Value]) -> bool:
    keys = {label_key(value.text) for value in values if not is_missing_label(column, value.text)}
    if {FLAG_WORDS.get(key) for key in keys} >= {True, False}:
        keys -= {"none"}
    return bool(keys) and keys <= FLAG_WORDS.keys()


def _flag_of_list(items: Sequence[str], recode: Recode, unlisted: bool | None) -> bool | None:
    """Yes if any item is. None if no item is in the recode, or if one that decides the matter is not."""
    answers = [recode.new_item(item) for item in items]
    if not any(answers):
        return None
    flags = [unlisted if answer is None else answer.lower() == "yes" for answer in answers]
    if True in flags:
        return True
    return None if None in flags else False


def _warn_if_no_answer(column: Column, value: Value, flag: bool) -> None:
    """A recode of one side sweeps up words such as "Unknown" with the other."""
    doubtful = MISSING_VALUES if flag else MISSING_VALUES - {"none"}
    if label_key(value.text) in doubtful:
        column.warn(
            f'"{tidy(value.text)}" ({value.rows:,} rows) counts as {"yes" if flag else "no"}. '
            f'If it means no value, set [data] missing = ["{tidy(value.text)}"].'
        )


def _recoded_flags(column: Column, recode: Recode) -> dict[str, bool | None]:
    targets = {target.lower() for target in recode.targets}
    if not recode.is_flag:
        raise InputError(
            f"{recode.key} takes yes = [...], no = [...] or both, not {', '.join(recode.targets)}."
        )
    unlisted = None if len(targets) == 2 else "no" in targets  # what a value outside the recode means
    values = column.values()
    lists = cells_that_are_lists([value.text for value in values], known=recode.new_by_old)
    mapping: dict[str, bool | None] = {}
    read_as_lists = []
    for value in values:
        if (new := recode.new_value(column, value.text)) is not None:
            mapping[value.text] = new.lower() == "yes"
        elif is_missing_label(column, value.text):
            mapping[value.text] = None
        elif (flag := _flag_of_list(lists.get(value.text, ()), recode, unlisted)) is not None:
            mapping[value.text] = flag
            read_as_lists.append(value)
        elif unlisted is None:
            raise column.unreadable(value, f"listed in {recode.key}", "Otherwise add it to yes or no.")
        else:
            mapping[value.text] = unlisted
            _warn_if_no_answer(column, value, unlisted)
    if read_as_lists:
        column.warn(
            f"{sum(value.rows for value in read_as_lists):,} cell(s) such as "
            f'"{tidy(read_as_lists[0].text)}" are read as lists, which count as yes if any item does.'
        )
    return mapping


def _spelled_flags(column: Column) -> dict[str, bool | None]:
    values = column.values()
    present = [value for value in values if not column.is_missing(value.text)]
    mapping: dict[str, bool | None] = {value.text: None for value in values}
    # Labels come before codes, because surveys often code 1 = Yes, 2 = No.
    by_code = any(value.text in column.codes and label_key(value.text) not in FLAG_WORDS for value in present)
    by_code &= all(column.codes.get(value.text, 0) in (0, 1) for value in present)
    fix = f"To say which values mean yes, add [recode.{column.role}] with yes = [...]." if column.role else ""
    for value in sorted(
        present, key=lambda value: (value.text in column.codes, -value.rows, value.first_row)
    ):
        key = re.sub(r"^([01])\.0+$", r"\1", label_key(value.text))
        if key in FLAG_WORDS:
            mapping[value.text] = FLAG_WORDS[key]
        elif by_code and value.text in column.codes:
            mapping[value.text] = column.codes[value.text] == 1
            column.warn(f'"{value.text}" is read as {"yes" if mapping[value.text] else "no"}, by its code.')
        else:
            raise column.unreadable(value, "yes or no", fix)
    for value in values:
        key = label_key(value.text)
        may_mean_no = key in ("none", "nil", "-", "–", "—") and key not in column.declared_missing
        if may_mean_no and False not in mapping.values():
            raise column.unreadable(value, "clearly no or missing", fix)
    return mapping


def flag_sql(column: Column, recode: Recode, drops_missing: bool = False) -> str:
    """SQL for yes, no or null. With `drops_missing`, a column of only yeses and blanks is refused."""
    is_ready = (
        pa.types.is_boolean(column.type) and not recode and not column.declared_missing & FLAG_WORDS.keys()
    )
    if is_ready and column.first(f"not {column.sql}"):
        return column.sql
    mapping = _recoded_flags(column, recode) if recode else _spelled_flags(column)
    blank = next((value for value in column.values() if not tidy(value.text)), None)
    if blank and set(mapping.values()) == {True, None} and "" not in column.declared_missing and column.role:
        # A ticked-or-empty column would otherwise leave a sample in which everyone is a yes.
        ticks = ", ".join(sorted({f'"{label_text(text)}"' for text, flag in mapping.items() if flag}))
        fix = (
            f'If empty means no, add [recode.{column.role}] with yes = [{ticks}] and no = [""]. '
            'If it means unknown, set [data] missing = [""].'
        )
        if drops_missing:
            raise column.error(blank, "is empty, and every other value is a yes", fix)
        column.warn(f"Every value is a yes or empty, and empty is read as missing. {fix}")
    return column.lookup(mapping, pa.bool_())

"""How numbers are written in the tables. A gap is shown as the group minus the reference."""

from collections.abc import Callable

import pandas as pd

from discrim_assets.lending_decisions.estimands import ESTIMANDS
from discrim_assets.lending_decisions.results.words import Topic, digits_for
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value

Spelling = Callable[[float], str]
Columns = dict[str, tuple[str, str, Spelling]]  # heading: estimand, model, how to write a number
DATA = ["estimand", "model", "group", "estimate", "std_error", "lower", "upper", "n"]


def spelled(spec: str, scale: float = 1) -> Spelling:
    """Writes a number, times `scale`, in this format."""
    return lambda value: format_value(scale * value, spec)


PERCENT = spelled(".1%")
POINTS = spelled(".1f", 100)
RATIO = spelled(".2f")


def gap_spelling(topic: Topic, rows: pd.DataFrame) -> Spelling:
    """Points, or else as many decimals as these rows' intervals call for."""
    return POINTS if topic.verb else spelled(f",.{digits_for(0, (rows['upper'] - rows['lower']).median())}f")


def turned(rows: pd.DataFrame) -> pd.DataFrame:
    """Gaps as a reader meets them."""
    return rows.assign(estimate=-rows["estimate"], lower=-rows["upper"], upper=-rows["lower"])


def with_limits(rows: pd.DataFrame, spell: Spelling) -> pd.Series:
    """Such as "4.1 (2.0 to 6.2)"."""
    cells = [
        spell(estimate) + ("" if pd.isna(lower) else f" ({spell(lower)} to {spell(upper)})")
        for estimate, lower, upper in zip(rows["estimate"], rows["lower"], rows["upper"], strict=True)
    ]
    return pd.Series(cells, index=rows.index, dtype="str")


def sign_note(reference: str) -> str:
    return f"A gap is the group minus {reference}. The data file has it the other way round."


def by_group(rows: pd.DataFrame, groups: tuple[str, ...], columns: Columns, panel: str = "") -> Table:
    """A row for each group, and a column for each estimand and model that the rows have."""
    display = pd.DataFrame(index=pd.Index(groups, name="group"))
    shown = []
    for heading, (estimand, model, spell) in columns.items():
        own = rows[(rows["estimand"] == estimand) & (rows["model"] == model)]
        if len(own):
            facing = turned(own) if ESTIMANDS[estimand].kind == "gap" else own
            display[heading] = with_limits(facing.set_index("group"), spell)
            shown.append(own)
    display = display.reset_index().assign(**({"panel": panel} if panel else {}))
    data = (
        pd.concat([rows[:0], *shown]).reset_index(drop=True).drop_duplicates(["estimand", "model", "group"])
    )
    labels = [
        name for name in ("outcome", "grouping", "verdict") if name in data and data[name].notna().any()
    ]
    return Table(data[[*DATA, *labels]], display=display, caveats=gather_caveats(*data[CAVEATS]))


def joined(panels: list[Table], *notes: str) -> Table:
    """Tables from `by_group`, one below another."""
    panels = [one for one in panels if len(one.data)]
    if not panels:
        raise NotApplicable("The study has none of these estimates.")
    return Table(
        pd.concat([one.data for one in panels], ignore_index=True),
        display=pd.concat([one.display for one in panels], ignore_index=True),
        notes=("Brackets hold 95% intervals.", *notes),
        caveats=gather_caveats(*(one.caveats for one in panels)),  # type: ignore[arg-type]
    )

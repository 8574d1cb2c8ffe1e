"""A table as CSV, HTML and LaTeX. Whatever a user wrote stays text in each."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd
from markupsafe import Markup, escape

from discrim_assets.platform.exhibits.model import PANEL, Exhibit

_NUMBER = re.compile(r"[-+−]?(\d[\d,]*\.?\d*|\.\d+)(e[-+]?\d+)?%?", re.IGNORECASE)
_MOSTLY_NUMBER = re.compile(r"[-+−(\[<>≤≥$]*\s?\.?\d.*")
_LONGEST_UNSORTED = 5
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"},
    **{"−": "$-$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "²": "$^2$", "→": r"$\to$"},
    **{
        letter: f"$\\{name}$"
        for letter, name in zip(
            "αβγδεηθκλμπρστφχψΔΛΣΦ",
            "alpha beta gamma delta epsilon eta theta kappa lambda mu pi rho sigma tau phi chi psi "  # noqa: SIM905
            "Delta Lambda Sigma Phi".split(),
            strict=True,
        )
    },
}


def _inert(value: object) -> object:
    """A spreadsheet runs a cell that starts like a formula; a leading apostrophe makes it text."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return f"'{value}" if value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else value


def to_csv(frame: pd.DataFrame) -> str:
    safe = frame.copy()
    for position, (_, values) in enumerate(frame.items()):
        if not pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_datetime64_any_dtype(values):
            safe.isetitem(position, values.astype(object).map(_inert))
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def labelled(frame: pd.DataFrame, origin: str, caveats: Sequence[str]) -> pd.DataFrame:
    """With the columns by which a file that leaves its report still says what it is."""
    frame = frame.assign(origin=origin)
    if caveats:
        frame["exhibit_caveats"] = [" ".join(caveats), *["See the first row."] * len(frame)][: len(frame)]
    return frame


def with_true_minus(display: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet takes "-2 to 3" for a formula, and "−2 to 3" for text. A plain number stays one."""

    def shown(cell: str) -> str:
        is_figures = _MOSTLY_NUMBER.fullmatch(cell) and not _NUMBER.fullmatch(cell)
        return re.sub(r"(?<![^\s(\[])-(?=[\d.$])", "−", cell).removeprefix("+") if is_figures else cell

    return display.map(shown)


def _body(display: pd.DataFrame) -> pd.DataFrame:
    return display.drop(columns=PANEL, errors="ignore")


def _right_aligned(display: pd.DataFrame) -> list[bool]:
    filled = [[cell for cell in cells if cell] for _, cells in _body(display).items()]
    return [
        position > 0 and 2 * sum(bool(_MOSTLY_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)
        for position, cells in enumerate(filled)
    ]


def _rows(display: pd.DataFrame) -> Iterator[str | list[str]]:
    """Rows of cells, with a panel's heading wherever the panel changes."""
    panels = display[PANEL] if PANEL in display else [""] * len(display)
    current = ""
    for panel, cells in zip(panels, _body(display).to_numpy().tolist(), strict=True):
        if panel != current:
            yield (current := panel)
        yield cells


def is_sortable(display: pd.DataFrame) -> bool:
    """A list of like things, such as units. Panels, or errors under their estimates, fix the rows' order."""
    return len(display) > _LONGEST_UNSORTED and PANEL not in display and bool(display.iloc[:, 0].ne("").all())


def to_html(display: pd.DataFrame) -> Markup:
    classes = [' class="number"' if right else "" for right in _right_aligned(display)]

    def row(cells: list[str], tag: str) -> str:
        tags = [tag if cell else "td" for cell in cells]  # an empty heading is no heading to a screen reader
        inner = "".join(
            f"<{t}{c}>{escape(cell)}</{t}>" for t, cell, c in zip(tags, cells, classes, strict=True)
        )
        return f"<tr>{inner}</tr>"

    body = "\n".join(
        f'<tr class="panel"><th colspan="{len(classes)}">{escape(cells)}</th></tr>'
        if isinstance(cells, str)
        else row(cells, "td")
        for cells in _rows(display)
    )
    return Markup(f"<table><thead>{row(list(_body(display)), 'th')}</thead>\n<tbody>{body}</tbody></table>")


def _tex(text: str) -> str:
    return "".join(_LATEX.get(char, char) for char in text)


def to_latex(exhibit: Exhibit, display: pd.DataFrame) -> str:
    alignment = "".join("r" if right else "l" for right in _right_aligned(display))
    body = [
        rf"\multicolumn{{{len(alignment)}}}{{l}}{{\textit{{{_tex(cells)}}}}} \\"
        if isinstance(cells, str)
        else " & ".join(map(_tex, cells)) + r" \\"
        for cells in _rows(display)
    ]
    notes = [f"{exhibit.origin_label}.", *exhibit.notes, *(f"Caveat: {caveat}" for caveat in exhibit.caveats)]
    lines = [
        "% Needs the booktabs and longtable packages.",
        rf"\begin{{longtable}}{{{alignment}}}",
        rf"\caption*{{{_tex(exhibit.heading)}}} \\ \toprule",
        " & ".join(map(_tex, _body(display))) + r" \\ \midrule \endhead",
        *body,
        r"\bottomrule",
        r"\end{longtable}",
        rf"\noindent{{\footnotesize {_tex(' '.join(notes))}}}",
    ]
    return "\n".join(lines) + "\n"

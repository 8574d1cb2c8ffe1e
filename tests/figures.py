"""What every figure must have, and that a gap runs one way through a report."""

import re

import numpy as np
from matplotlib.colors import to_hex

from discrim_assets.platform.conclusions.verdicts import SIGNS

_NUMBER = re.compile(r"[-+−$]*\d[\d,]*\.?\d*")


def _names_its_ticks(axis):
    """An axis of categories or of dates explains itself, as does one with no ticks."""
    labels = [label.get_text().strip() for label in axis.get_ticklabels()]
    return not any(_NUMBER.fullmatch(label.rstrip("%×")) for label in labels)


def _is_labelled(axes, name):
    figure = axes.figure
    shared = getattr(axes, f"get_shared_{name}_axes")().get_siblings(axes)
    has_label = any(getattr(one, f"get_{name}label")() for one in shared)
    return (
        has_label
        or getattr(figure, f"get_sup{name}label")()
        or _names_its_ticks(getattr(axes, f"{name}axis"))
    )


def _colours(axes):
    """Of the data's marks. Greys are guides."""
    colours = [line.get_color() for line in axes.lines] + [patch.get_facecolor() for patch in axes.patches]
    colours += [colour for marks in axes.collections for colour in marks.get_facecolor()[:20]]
    return {colour for colour in map(to_hex, colours) if len({colour[1:3], colour[3:5], colour[5:]}) > 1}


def faults_of(figure, exhibit):
    drawn = [axes for axes in figure.axes if axes.axison and axes.get_visible() and axes.has_data()]
    panels = [axes for axes in drawn if axes.get_label() != "<colorbar>"]
    has_key = figure.legends or len(panels) < len(drawn) or any(axes.get_legend() for axes in figure.axes)
    faults = [f"no {name} label" for name in "xy" if not all(_is_labelled(axes, name) for axes in panels)]
    for axes in panels:
        is_named = axes.texts or any(
            axis.get_ticklabels()
            and _names_its_ticks(axis)
            and len(axis.get_ticklabels()) == len(_colours(axes))
            for axis in (axes.xaxis, axes.yaxis)
        )
        if len(_colours(axes)) > 1 and not (has_key or is_named):
            faults.append("no key")
    if not exhibit.notes:
        faults.append("no sentence on what to look for")
    return [f"{exhibit.heading[:60]}: {fault}" for fault in dict.fromkeys(faults)]


def _numbers(frame):
    texts = " ".join(frame.astype(str).fillna("").to_numpy().ravel())
    return np.array([float(re.sub("[$,]", "", one).replace("−", "-")) for one in _NUMBER.findall(texts)])


def turned_the_wrong_way(results):
    """The user's own exhibits that hold a clear gap, and do not show it as the group minus the reference."""
    gaps = [
        one for finding in results.findings for one in finding.answers if one.is_gap and SIGNS[one.verdict]
    ]
    contents = results._contents
    wrong = []
    for placed in contents.exhibits:
        if placed.section in ("main", "beyond") and not (
            contents.wording.replicates and placed.is_of_the_paper
        ):
            exhibit = placed.exhibit
            shown = next(one for one in (exhibit.display, exhibit.as_drawn, exhibit.data) if one is not None)
            stored = np.abs(exhibit.data.select_dtypes("float").to_numpy(float, na_value=np.nan))
            for gap in (gap for gap in gaps if (stored == abs(gap.estimate)).any()):
                sizes = -np.array([gap.estimate, 100 * gap.estimate, -100 * np.expm1(-min(gap.estimate, 9))])
                numbers = _numbers(shown)[:, None]
                is_shown, is_reversed = (
                    np.isclose(numbers, side * sizes, rtol=0.05).any() for side in (1, -1)
                )
                if is_reversed and not is_shown:
                    wrong.append((placed.name, gap.subject))
    return wrong

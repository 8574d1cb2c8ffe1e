"""Table 3, and the many tables that repeat it for another build."""

from collections.abc import Iterator, Mapping, Sequence

from discrim_assets.bail_decisions.exhibits.layout import Cell, cell, grid_table
from discrim_assets.bail_decisions.models.draws import SHARE_CAVEAT
from discrim_assets.bail_decisions.models.extrapolation import SHAPE_CAVEAT
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.mean_risk import MODELS
from discrim_assets.bail_decisions.models.support import require_outcome
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailStudy, Words
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, has_code
from discrim_assets.platform.exhibits import Table

Columns = Mapping[str, tuple[Fit, str]]  # a heading, and the fit and model under it
USUAL = (
    "mean_risk",
    "disparate_impact",
    "judge_impact_mean",
    "judge_impact_sd",
    "judge_impact_share_positive",
)


def panel_and_row(estimand: str, group: str, words: Words) -> tuple[str, str]:
    system = "Disparate impact in the whole system"
    judges = f"Disparate impact by {words.judge}"
    return {
        "mean_risk": ("Mean risk", words.members(group)),
        "disparate_impact": (system, "Mean across cases"),
        "impact_without_misconduct": (system, f"Without potential for {words.misconduct}"),
        "impact_with_misconduct": (system, f"With potential for {words.misconduct}"),
        "judge_impact_mean": (judges, f"Mean across {words.judges}"),
        "judge_impact_sd": (judges, "Standard deviation"),
        "judge_impact_share_positive": (judges, "Share positive"),
    }[estimand]


def direction(groups: Sequence[str], words: Words) -> str:
    reference, other = map(words.members, groups)
    return f"As in the paper, and unlike the findings, a positive disparity favours {reference} over {other}."


def by_model(fit: Fit) -> Columns:
    return {label: (fit, model) for model, label in MODELS.items()}


def _cells(columns: Columns, estimands: Sequence[str], words: Words) -> Iterator[Cell]:
    for heading, (fit, model) in columns.items():
        for estimand in estimands:
            rows = fit.results[(fit.results["model"] == model) & (fit.results["estimand"] == estimand)]
            for group, value, error in rows[["group", "estimate", "std_error"]].to_numpy():
                yield cell(*panel_and_row(estimand, group, words), heading, value, error)
    for heading, (fit, _) in columns.items():
        yield cell("Counts", words.judges, heading, fit.judge_count, spec=",d")
        yield cell("Counts", "Cases", heading, fit.cases, spec=",d")


def _caveats(columns: Columns, estimands: Sequence[str]) -> Iterator[str]:
    """Each column's own, named by its heading unless every column has it."""
    found: dict[Caveat, list[str]] = {}
    for heading, (fit, model) in columns.items():
        rows = fit.results[fit.results["model"] == model]
        own = list(gather_caveats(*rows.loc[rows["estimand"] == "disparate_impact", CAVEATS]))
        if USUAL[-1] in estimands and has_code(gather_caveats(*rows[CAVEATS]), SHARE_CAVEAT.code):
            own.append(SHARE_CAVEAT)
        for caveat in own:
            found.setdefault(caveat, []).append(heading)
    for caveat, headings in found.items():
        yield caveat if len(headings) == len(columns) else f"{'; '.join(headings)}: {caveat}"


def impact_table(
    columns: Columns,
    words: Words,
    estimands: Sequence[str] = USUAL,
    caveats: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Table:
    columns = {heading: pair for heading, pair in columns.items() if pair[0].has_outcome}
    require_outcome(bool(columns), words)
    groups = next(iter(columns.values()))[0].groups
    notes = [
        f"Bootstrap standard errors are in parentheses. {direction(groups, words)}",
        SHAPE_CAVEAT,
        *notes,
    ]
    return grid_table(
        list(_cells(columns, estimands, words)), notes, [*caveats, *_caveats(columns, estimands)]
    )


@exhibit("table_3", needs=[AN_OUTCOME])
def main_table(study: BailStudy, fit: Fit) -> Table:
    """Mean risk and disparate impact.

    Disparate impact is the gap in favourable decisions between people who would behave alike after one.
    These are the paper's extrapolations, on which no verdict rests.
    """
    words = study.options.labels
    require_outcome(fit.has_outcome, words)
    bounds = fit.row("disparate_impact", "bounds")
    notes = [
        f"Without extrapolation, disparate impact lies between {bounds['lower']:.3f} and "
        f"{bounds['upper']:.3f}."
    ]
    notes += [
        f"{MODELS[model]}: {count} bootstrap draws put mean risk outside 0 to 1 and are left out."
        for model, count in fit.failed_draws.items()
        if count
    ]
    return impact_table(by_model(fit), words, notes=notes)

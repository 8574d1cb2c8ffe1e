"""These results beside the paper's, and the two modes beside each other."""

from collections.abc import Iterator

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import labelled, table
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.intent_to_treat import MAIN
from discrim_assets.housing_audit.models.levels import rows_of_arm
from discrim_assets.housing_audit.paper.files.columns import PAIRS
from discrim_assets.housing_audit.paper.models.modes import ModeFits
from discrim_assets.housing_audit.study import NYC, AuditOptions
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study

# Fang, Guess and Humphreys (2019): the control arm's gaps from the article's text, and effects with their
# standard errors from Table A7.
_PUBLISHED = [
    ("baseline", "wb", "callback", 0.046, None),
    ("baseline", "wb", "offer", 0.020, None),
    ("baseline", "wh", "callback", 0.064, None),
    ("baseline", "wh", "offer", 0.049, None),
    ("monitoring vs control", "wb", "callback", -0.002, 0.045),
    ("monitoring vs control", "wb", "offer", -0.003, 0.036),
    ("monitoring vs control", "wh", "callback", -0.036, 0.043),
    ("monitoring vs control", "wh", "offer", -0.017, 0.034),
    ("punitive vs control", "wb", "callback", 0.019, 0.042),
    ("punitive vs control", "wb", "offer", 0.018, 0.035),
    ("punitive vs control", "wh", "callback", -0.066, 0.041),
    ("punitive vs control", "wh", "offer", -0.021, 0.034),
]
_MODES: tuple[Mode, Mode] = ("published", "corrected")
_SIMULATED = "These data are simulated, so neither agreement nor disagreement says anything about the paper."


def _baseline(fits: ModeFits, audit: Audit) -> pd.DataFrame:
    gaps = fits.levels.gaps
    return labelled(gaps[rows_of_arm(gaps, audit.control)]).assign(contrast="baseline")


@exhibit("published_comparison", needs=[NYC])
def published_table(study: Study[AuditOptions], audit: Audit, mode_fits: dict[str, ModeFits]) -> Table:
    """The headline estimates beside those that the paper published.

    Computed as the paper does, whatever the study's mode. The published baseline gaps are from the article's
    text and the effects from its Table A7, to three decimals.
    """
    fits = mode_fits["published"]
    published = pd.DataFrame(
        [(contrast, *PAIRS[code], *rest) for contrast, code, *rest in _PUBLISHED],
        columns=["contrast", "first", "group", "outcome", "published", "published_error"],
    )
    ours = pd.concat([_baseline(fits, audit), labelled(fits.effects[fits.effects["model"] == MAIN])])
    keys = ["contrast", "first", "group", "outcome"]
    rows = published.merge(ours[[*keys, "pair", "estimate", "std_error"]], on=keys)
    rows["difference"] = rows["estimate"] - rows["published"]
    columns = ["pair", "outcome", "published", "estimate", "difference", "published_error", "std_error"]
    headings = {"estimate": "These data", "published_error": "Published SE", "std_error": "SE here"}
    return table(
        rows, columns, "contrast", headings, notes=[_SIMULATED] if study.origin == "simulated" else []
    )


def _in_mode(
    fits: ModeFits, audit: Audit, mode: Mode, adjusted: Adjusted | None
) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Baseline gaps (Figure 1)", _baseline(fits, audit)
    effects = labelled(fits.effects)
    yield "Main effects (Table A7)", effects[effects["model"] == MAIN]
    yield "All arms in one fit (Table A10)", effects[effects["model"] == "three_arm"]
    yield "Blocked differences (Figure 1)", effects[effects["model"] == "blocked"]
    if fits.compliers is not None:
        compliers = labelled(fits.compliers)
        yield "Complier effects (Table A14)", compliers[compliers["bound"] != "lower"]
    if fits.posterior is not None:
        posterior = labelled(fits.posterior)
        yield (
            "Posterior probability below zero (Figure 2)",
            posterior.assign(estimate=posterior["below_zero"]),
        )
    if adjusted is not None:
        rows = labelled(adjusted.effects)
        error = rows["sandwich_error" if mode == "published" else "bootstrap_error"]
        title = "Adjusted effects, on this study's covariate sets (Table A15)"
        yield title, rows[["contrast", "pair", "first", "outcome", "estimate"]].assign(std_error=error)


@exhibit("modes", section="beyond", inherit_caveats=False)
def modes_table(audit: Audit, mode_fits: dict[str, ModeFits], adjusted: Adjusted | None) -> Table:
    """The paper's procedures beside the corrected ones, on these data.

    The corrected mode uses robust errors, the stated tail for every test, and every block that holds both
    arms. The lasso's candidates and rule differ too; run the other mode to see its covariate sets.
    """
    keys = ["result", "contrast", "pair", "outcome"]
    numbers = ["estimate", "std_error", "lower", "upper", "p_value"]
    published, corrected = (
        pd.concat(
            [rows.assign(result=name) for name, rows in _in_mode(mode_fits[mode], audit, mode, adjusted)]
        )
        .set_index(keys)[numbers]
        .add_suffix(f"_{mode}")
        for mode in _MODES
    )
    rows = published.reset_index().merge(corrected.reset_index(), on=keys)
    words = {"estimate": "Estimate", "std_error": "SE", "p_value": "P-value"}
    headings = {f"{name}_{mode}": f"{word}, {mode}" for name, word in words.items() for mode in _MODES}
    whole = table(rows, [*keys[1:], *headings], "result", headings)
    brief = table(rows[rows["outcome"] == audit.outcomes[0]], [*keys[1:], *headings], "result", headings)
    notes = ("The first outcome is shown; the data file has them all.",) if len(audit.outcomes) > 1 else ()
    return Table(whole.data, display=brief.display, notes=notes)


@exhibit("randomisation_check", section="diagnostics")
def randomisation_table(randomisation: pd.DataFrame) -> Table:
    """Whether covariates predict the arm.

    A multinomial logit is fitted to the real assignment and to reassignments within blocks. A small corrected
    p-value means that the arms differ more than randomisation explains.
    """
    note = (
        "The published version counts the fits that are worse, on complete cases only, and cannot detect "
        "imbalance."
    )
    return table(
        randomisation,
        formats={"log_likelihood": ".1f"},
        notes=[note] if "published" in set(randomisation["mode"]) else [],
    )

"""Figures of how the testers felt that they were treated."""

from dataclasses import replace

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.figures import quadrants
from discrim_assets.housing_audit.exhibits.testers import tester_figure
from discrim_assets.housing_audit.models.panels import Panels
from discrim_assets.housing_audit.models.testers import TesterFits
from discrim_assets.housing_audit.paper.choices import follows_errata
from discrim_assets.housing_audit.paper.files.columns import ITEMS, PAIRS
from discrim_assets.housing_audit.study import NYC, AuditOptions
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Figure
from discrim_assets.platform.studies.study import Study


def _with_first_pair_twice(blocked: pd.DataFrame) -> pd.DataFrame:
    """The paper's Figure A3 draws the White − Black values again where White − Hispanic belongs."""
    blocked = blocked.copy()
    pairs = pd.Series(list(zip(blocked["first"], blocked["group"], strict=True)), index=blocked.index)
    source, target = (pairs.isin([PAIRS[code]]) for code in ("wb", "wh"))
    if source.any() and target.any():
        columns = ["estimate", "std_error", "lower", "upper", "p_two_sided"]
        blocked.loc[target, columns] = blocked.loc[source, columns].to_numpy()
    return blocked


@exhibit("figure_a3", section="appendix", needs=[NYC])
def figure_a3(study: Study[AuditOptions], audit: Audit, index_panels: Panels) -> Figure:
    """Levels, gaps and effects for the subjective index.

    Filled markers at lower right use the net index, which exists only where both testers were met. All else
    uses the tester index, which is zero for a tester who was not met. Their scales differ.
    """
    if follows_errata(study) and index_panels.blocked is not None:
        index_panels = replace(index_panels, blocked=_with_first_pair_twice(index_panels.blocked))
    return quadrants({"tester index": index_panels}, audit, "tester index")


@exhibit("figure_a4c", section="appendix", needs=[NYC])
def figure_a4c(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on praise of qualifications."""
    return tester_figure(testers, audit, ITEMS["qualpraise"])


@exhibit("figure_a4d", section="appendix", needs=[NYC])
def figure_a4d(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on sales effort."""
    return tester_figure(testers, audit, ITEMS["sales"])


@exhibit("figure_a4e", section="appendix", needs=[NYC])
def figure_a4e(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on positive commentary."""
    return tester_figure(testers, audit, ITEMS["posedit"])


@exhibit("figure_a4f", section="appendix", needs=[NYC])
def figure_a4f(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on warmth about background."""
    return tester_figure(testers, audit, ITEMS["posbg"])


@exhibit("figure_a4g", section="appendix", needs=[NYC])
def figure_a4g(audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on professionalism."""
    return tester_figure(testers, audit, ITEMS["prof"])

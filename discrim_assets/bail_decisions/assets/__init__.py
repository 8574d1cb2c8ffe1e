"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.bail_decisions.estimands import ESTIMANDS
from discrim_assets.platform.assets import Assets

assets = Assets("bail_decisions", ESTIMANDS)
assets.declare_from(__name__, ["data", "fits", "hierarchical", "judge_regressions"])
assets.add_exhibits("discrim_assets.bail_decisions.exhibits", "discrim_assets.bail_decisions.paper.exhibits")

"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.platform.assets import Assets

assets = Assets("bail_decisions")
assets.declare_from(__name__, ["data", "fits", "hierarchical", "judge_regressions", "exhibits", "appendix"])

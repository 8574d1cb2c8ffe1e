"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.housing_audit.estimands import ESTIMANDS
from discrim_assets.platform.assets import Assets

assets = Assets("housing_audit", ESTIMANDS)
assets.declare_from(__name__, ["data", "fits", "paper_fits"])
assets.add_exhibits("discrim_assets.housing_audit.exhibits", "discrim_assets.housing_audit.paper.exhibits")

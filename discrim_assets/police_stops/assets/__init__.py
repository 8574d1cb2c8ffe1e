"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.platform.assets import Assets
from discrim_assets.police_stops.estimands import ESTIMANDS

assets = Assets("police_stops", ESTIMANDS)
assets.declare_from(__name__, ["data", "fits"])
assets.add_exhibits("discrim_assets.police_stops.exhibits", "discrim_assets.police_stops.paper.exhibits")

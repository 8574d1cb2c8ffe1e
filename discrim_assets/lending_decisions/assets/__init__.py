"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.lending_decisions.estimands import ESTIMANDS
from discrim_assets.platform.assets import Assets

assets = Assets("lending_decisions", ESTIMANDS)
assets.declare_from(__name__, ["data", "fits"])
assets.add_exhibits("discrim_assets.lending_decisions.exhibits")

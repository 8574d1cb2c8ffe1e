"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.platform.assets import Assets
from discrim_assets.speeding_penalties.estimands import ESTIMANDS

assets = Assets("speeding_penalties", ESTIMANDS)
assets.declare_from(__name__, ["data", "fits"])
assets.add_exhibits(
    "discrim_assets.speeding_penalties.exhibits", "discrim_assets.speeding_penalties.paper.exhibits"
)

"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.mortgage_credit.estimands import ESTIMANDS
from discrim_assets.platform.assets import Assets

assets = Assets("mortgage_credit", ESTIMANDS)
assets.declare_from(__name__, ["data", "fits", "results"])
assets.add_exhibits(
    "discrim_assets.mortgage_credit.exhibits", "discrim_assets.mortgage_credit.paper.exhibits"
)

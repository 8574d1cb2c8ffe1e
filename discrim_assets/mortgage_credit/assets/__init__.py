"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.platform.assets import Assets

assets = Assets("mortgage_credit")
assets.declare_from(__name__, ["data", "fits", "results", "exhibits"])

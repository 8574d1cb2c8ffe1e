"""The method's assets: thin steps that load, call a plain function and return."""

from discrim_assets.platform.assets import Assets

assets = Assets("housing_audit")
assets.declare_from(__name__, ["data", "fits", "exhibit_fits", "exhibits", "nyc_exhibits"])

"""What to say of a gap between groups that hardly overlap."""

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.stats.held_equal import HeldEqual

_LITTLE = 0.25


def overlap_caveat(alike: HeldEqual) -> Caveat | None:
    """None unless the controls all but tell the groups apart."""
    if alike.overlap >= _LITTLE:
        return None
    return Caveat(
        "little_overlap",
        f"The groups hardly overlap: what is held equal explains {percent(1 - alike.overlap, 0)} of who "
        "belongs to which. The gap describes only the few cases that have a like in the other group.",
    )

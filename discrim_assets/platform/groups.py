"""Which groups a study compares, and which one is the reference."""

from collections.abc import Mapping
from dataclasses import dataclass

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import match_label
from discrim_assets.platform.studies.settings import Options

MAX_GROUPS = 100


@dataclass(frozen=True)
class Groups:
    reference: str
    others: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def all(self) -> tuple[str, ...]:
        return (self.reference, *self.others)


def choose_groups(sizes: Mapping[str, float], options: Options, at_least: int = 2) -> Groups:
    """Apply `groups` and `reference_group` to the data's labels. The default reference is the largest."""
    if not sizes:
        raise InputError("No row is left to analyse. Check [columns], [recode] and [data] filter.")
    present = kept = sorted(sizes)
    if options.groups is not None:
        kept = sorted({match_label(label, present, "[options] groups") for label in options.groups})
    if len(kept) < at_least:
        raise InputError(
            f"A comparison needs {at_least} groups, and the sample has only: {', '.join(kept) or 'none'}. "
            "Check [columns] group and [options] groups."
        )
    if len(kept) > MAX_GROUPS:
        raise InputError(
            f'The group column has {len(kept):,} labels, such as "{kept[0]}", and the limit is {MAX_GROUPS}. '
            "Check [columns] group, merge labels with [recode.group], or choose some with [options] groups."
        )
    notes: tuple[str, ...] = ()
    if options.reference_group is not None:
        reference = match_label(options.reference_group, present, "[options] reference_group")
        if reference not in kept:
            raise InputError(
                f'[options] reference_group = "{reference}" is not among [options] groups. Add it.'
            )
    else:
        reference = max(kept, key=sizes.__getitem__)
        if len(kept) > 1:
            notes = (
                f'The reference group is the largest, "{reference}". [options] reference_group changes it.',
            )
    return Groups(reference, tuple(label for label in kept if label != reference), notes)

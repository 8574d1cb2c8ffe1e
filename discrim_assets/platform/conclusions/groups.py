"""Which groups a study compares, and which one is the reference."""

from collections.abc import Mapping
from dataclasses import dataclass

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import match_label
from discrim_assets.platform.studies.settings import Options

MAX_GROUPS = 100


@dataclass(frozen=True)
class Groups:
    """`smallest_cell` is the fewest records of a group whose figures may be shown."""

    reference: str
    others: tuple[str, ...]
    notes: tuple[str, ...] = ()
    smallest_cell: int = 1

    @property
    def all(self) -> tuple[str, ...]:
        return (self.reference, *self.others)


def choose_groups(
    sizes: Mapping[str, float], options: Options, at_least: int = 2, counts_records: bool = False
) -> Groups:
    """Apply `groups` and `reference_group` to the data's labels. The default reference is the largest.

    If `sizes` count records about people, a group smaller than `smallest_cell` is left out altogether, so
    that no total holds it either.
    """
    if not sizes:
        raise InputError("No row is left to analyse. Check [columns], [recode] and [data] filter.")
    present = kept = sorted(sizes)
    if options.groups is not None:
        kept = sorted({match_label(label, present, "[options] groups") for label in options.groups})
    tiny = [label for label in kept if counts_records and sizes[label] < options.smallest_cell]
    notes: tuple[str, ...] = ()
    if tiny and len(kept) <= MAX_GROUPS:
        notes = (
            f"Groups of fewer than {options.smallest_cell} records are left out, to protect the people in "
            f"them: {len(tiny)} in all, which `discrim check` names. [options] smallest_cell changes that.",
        )
        kept = [label for label in kept if label not in tiny]
    if len(kept) < at_least:
        raise InputError(
            f"A comparison needs {at_least} groups, and the sample has only: {', '.join(kept) or 'none'}. "
            + " ".join([*notes, "Check [columns] group and [options] groups."])
        )
    if len(kept) > MAX_GROUPS:
        raise InputError(
            f'The group column has {len(kept):,} labels, such as "{kept[0]}", and the limit is {MAX_GROUPS}. '
            "Check [columns] group, merge labels with [recode.group], or choose some with [options] groups."
        )
    if options.reference_group is not None:
        reference = match_label(options.reference_group, present, "[options] reference_group")
        if reference in tiny:
            raise InputError(f'[options] reference_group = "{reference}" is too small. {notes[0]}')
        if reference not in kept:
            raise InputError(
                f'[options] reference_group = "{reference}" is not among [options] groups. Add it.'
            )
    else:
        reference = max(kept, key=sizes.__getitem__)
        if len(kept) > 1:
            notes += (
                f'The reference group is the largest, "{reference}". [options] reference_group changes it.',
            )
    others = tuple(label for label in kept if label != reference)
    return Groups(reference, others, notes, options.smallest_cell if counts_records else 1)

"""What a reader calls things: the people stopped, a search, and each model."""

from dataclasses import dataclass
from itertools import product

from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.models.darkness import MODELS as DARKNESS_MODELS
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.police_stops.threshold.variants import TITLES

_RATE_MODELS = (
    {"benchmark": "Per stop", "outcome": "Per search", "residents": "Per resident"},
    {"": "", "_discretionary": ", chosen searches only"},
    {"": "", "_within_units": ", within units", "_like_stops": ", among like stops"},
    {"": "", "_clustered": ", clustered"},
)
MODEL_NAMES = {
    "all_models": "All fitted models",
    **TITLES,
    "robust_outcome": "Robust outcome test",
    "raw": "Unadjusted",
    "adjusted": "Adjusted for the circumstances",
    **DARKNESS_MODELS,
    **{
        "".join(key for key, _ in parts): "".join(name for _, name in parts)
        for parts in product(*(choices.items() for choices in _RATE_MODELS))
    },
}


@dataclass(frozen=True)
class Words:
    """The nouns and verbs of one study. `event` is what a row of its records is."""

    reference: str
    people: str = "drivers"
    search: str = "search"
    find: str = "contraband"
    event: str = "stop"

    @property
    def searches(self) -> str:
        return plural(self.search)

    @property
    def searched(self) -> str:
        return f"{self.search}ed"

    @property
    def others(self) -> str:
        return self.of(self.reference)

    def of(self, group: object) -> str:
        """Such as "Black drivers"."""
        label = str(group)
        if label.casefold() in ("other", "unknown"):
            return f'{self.people} recorded as "{label}"'
        return label if label.casefold().endswith(("drivers", "people", "men")) else f"{label} {self.people}"


def plural(noun: str) -> str:
    """Of "search", "frisk" or "stop"."""
    return f"{noun}es" if noun.endswith("ch") else f"{noun}s"


def words_for(sample: Sample, options: PoliceOptions) -> Words:
    """A frisk is a pat-down for weapons, so its finds are called that."""
    people = "drivers" if options.setting == "traffic" and sample.has_stops else "people"
    if "frisked" in sample.roles:
        return Words(sample.groups.reference, people, "frisk", "a weapon")
    if not sample.has_stops:
        return Words(sample.groups.reference, people, find="something", event="search")
    return Words(sample.groups.reference, people)

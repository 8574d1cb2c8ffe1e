"""What a reader calls things: the people stopped, a search, and each estimand and model."""

from dataclasses import dataclass
from itertools import product

from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.models.darkness import MODELS as DARKNESS_MODELS
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.police_stops.threshold.variants import TITLES

_RATE_MODELS = (
    {"benchmark": "Per stop", "outcome": "Per search", "residents": "Per resident"},
    {"": "", "_discretionary": ", chosen searches only"},
    {"": "", "_within_units": ", within units"},
    {"": "", "_clustered": ", clustered"},
)
NAMES = {
    "search_rate": "Search rate",
    "search_rate_gap": "Gap in search rates",
    "search_rate_ratio": "Ratio of searches per resident",
    "hit_rate": "Hit rate",
    "hit_rate_gap": "Gap in hit rates",
    "threshold": "Evidence needed for a search",
    "threshold_gap": "Gap in the evidence needed for a search",
    "darkness_effect": "Change after dark, in log odds",
    "outcome_rate": "Share of stops with the outcome",
    "outcome_gap": "Gap in what follows a stop",
    "stop_rate": "Stops per resident",
    "stop_rate_gap": "Gap in stops per resident",
    "stop_rate_ratio": "Ratio of stops per resident",
    "units_with_lower_bar": "Units with a lower bar for the group",
    "units_with_higher_bar": "Units with a higher bar for the group",
    "units_with_fewer_after_dark": "Units that stop fewer of the group after dark",
    "units_with_more_after_dark": "Units that stop more of the group after dark",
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

"""What a reader calls things: the people stopped, a search, and each model."""

from dataclasses import dataclass, replace
from itertools import product

from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.models.darkness import MODELS as DARKNESS_MODELS
from discrim_assets.police_stops.models.like_searches import LIKE_STOPS, WITH_PERSON, WITH_REASON
from discrim_assets.police_stops.models.rate_gaps import CLUSTERED, POOLED, WITHIN_UNITS
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.police_stops.threshold.variants import TITLES

_RATE_MODELS = (
    {"benchmark": "Per stop", "outcome": "Per search", "residents": "Per resident"},
    {"": "", "_discretionary": ", chosen searches only"},
    {
        POOLED: "",
        WITHIN_UNITS: ", within units",
        CLUSTERED: ", within units that differ",
        LIKE_STOPS: ", among like stops",
        WITH_PERSON: ", at the same age and sex too",
        WITH_REASON: ", for the same reason too",
    },
)
MODEL_NAMES = {
    "all_models": "All fitted models",
    **TITLES,
    "robust_outcome": "Robust outcome test",
    "raw": "Unadjusted",
    "adjusted": "Adjusted for the circumstances",
    "like_stops": "Among like stops",
    "within_officers": "Within each officer's stops",
    "beside_peers": "Beside other officers' like stops",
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
    residents: str = "residents"

    @property
    def searches(self) -> str:
        return plural(self.search)

    @property
    def searched(self) -> str:
        return f"{self.search}ed"

    @property
    def resident(self) -> str:
        return "resident" if self.residents == "residents" else f"head of {self.residents}"

    @property
    def others(self) -> str:
        return self.of(self.reference)

    def of(self, group: object) -> str:
        """Such as "Black drivers"."""
        label = str(group)
        if label.casefold() in ("other", "unknown"):
            return f'{self.people} recorded as "{label}"'
        return label if label.casefold().endswith(("drivers", "people", "men")) else f"{label} {self.people}"

    def subject(self, group: str, outcome: object) -> str:
        """Tells an answer from its question's others."""
        return f"{group}, {outcome.replace('_', ' ') if isinstance(outcome, str) else self.search}"

    def happening(self, outcome: object) -> str:
        """What a stop ended in, such as "a search", from the column `outcome` of the estimates."""
        return f'"{outcome.replace("_", " ")}"' if isinstance(outcome, str) else f"a {self.search}"


def plural(noun: str) -> str:
    """Of "search", "frisk" or "stop"."""
    return f"{noun}es" if noun.endswith("ch") else f"{noun}s"


def words_for(sample: Sample, study: Study[PoliceOptions]) -> Words:
    """A frisk is a pat-down for weapons, so its finds are called that."""
    people = "drivers" if study.options.setting == "traffic" and sample.has_stops else "people"
    words = Words(sample.groups.reference, people)
    if study.benchmark:
        words = replace(words, residents=study.benchmark.name)
    if "frisked" in sample.roles:
        return replace(words, search="frisk", find="a weapon")
    return words if sample.has_stops else replace(words, find="something", event="search")

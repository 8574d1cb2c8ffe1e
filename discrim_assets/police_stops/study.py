"""Roles, layouts, options and built-in subsamples."""

import datetime
import zoneinfo
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Clues, Naming, Role
from discrim_assets.platform.reading.roles import Kind
from discrim_assets.platform.stan import SamplerOptions
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Label, Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.police_stops.threshold.variants import VariantName

_UNIT = Role(
    "unit",
    "label",
    "The department, district or other unit that made the stop",
    aliases=(
        "police_department",
        "department",
        "agency",
        "district",
        "precinct",
        "location_variable",
        "county",
    ),
    naming=Naming("Officer", unit_noun="Unit"),
)
_GEOGRAPHY = Role(
    "geography", "label", "The state or city that the unit lies in", required=False, aliases=("state",)
)
_GROUP = Role(
    "group",
    "label",
    "The stopped person's group",
    aliases=("driver_race", "subject_race", "race", "ethnicity"),
)


def _optional(name: str, kind: Kind, description: str, *aliases: str) -> Role:
    return Role(name, kind, description, required=False, missing="keep", aliases=aliases)


_POPULATION = _optional(
    "population", "number", "The residents of this row's unit who are of its group", "residents"
)
COUNT_ROLES = (
    _UNIT,
    _GROUP,
    Role("stops", "count", "The number of stops", aliases=("num_stops", "n_stops", "total_stops")),
    Role("searches", "count", "The number of searches", aliases=("num_searches", "n_searches", "searched")),
    _optional(
        "hits", "count", "Searches that found contraband", "num_hits", "n_hits", "finds", "contraband_found"
    ),
    _GEOGRAPHY,
    _optional(
        "period", "label", "Tells apart rows of one unit and group, which are added up", "year", "month"
    ),
    _POPULATION,
)
STOP_ROLES = (
    replace(_UNIT, required=False, missing="keep"),
    _GROUP,
    Role(
        "searched",
        "flag",
        "Whether there was a search",
        aliases=("search_conducted", "driver_searched", "search"),
        clues=Clues(kin=("searched", "frisk")),
    ),
    Role(
        "hit",
        "flag",
        "Whether the search found contraband",
        required=False,
        missing="keep",
        aliases=("contraband_found", "contraband", "found"),
        seen_when="searched",
        clues=Clues(
            kin=("contrab", "found", "seiz", "weapon", "firearm", "pistol", "knife", "drugs"),
            sure_kin=("contrab", "found"),
            is_main=True,
        ),
    ),
    _optional("date", "date", "The day of the stop", "stop_date"),
    _optional("time", "time", "The local clock time of the stop", "stop_time"),
    _optional("age", "auto", "The person's age, in years or in bands", "driver_age", "subject_age"),
    _optional("sex", "label", "The person's sex: male or female", "driver_gender", "subject_sex", "gender"),
    replace(
        _optional(
            "basis",
            "label",
            "The ground for the search; an arrest, an inventory or a warrant marks it as not chosen",
            "search_basis",
        ),
        seen_when="searched",
    ),
    replace(
        _optional(
            "discretionary",
            "flag",
            "Whether the officer chose to search, unlike on arrest, for an inventory or under a warrant",
        ),
        seen_when="searched",
    ),
    _optional("reason", "label", "Why the stop was made", "reason_for_stop", "stop_reason", "stop_purpose"),
    replace(
        _optional("outcomes", "flag", "What followed the stop, such as an arrest or a ticket"), many=True
    ),
    replace(
        _optional("officer", "id", "Who made the stop", "officer_id", "officer_id_hash"),
        naming=Naming("Officer"),
    ),
    replace(
        _optional("controls", "auto", "What else was settled before the stop, such as the beat or the shift"),
        many=True,
    ),
    _POPULATION,
    _optional("latitude", "number", "Where the stop was, in degrees north", "lat"),
    _optional("longitude", "number", "Where the stop was, in degrees east", "lng", "lon"),
    _GEOGRAPHY,
)
SEARCH_ROLES = tuple(
    replace(role, seen_when="", required=role.name in ("group", "hit"))
    for role in STOP_ROLES
    if role.name not in ("searched", "latitude", "longitude")
)

LAYOUTS = {
    "counts": Layout("One row per unit and group.", COUNT_ROLES),
    "stops": Layout("One row per stop.", STOP_ROLES),
    # Stops whose search column has an odd name look just like this, so it is chosen only by a sure sign.
    "searches": Layout(
        "One row per search, with no record of stops that led to none.",
        SEARCH_ROLES,
        signature=("Object of search", "Outcome"),
    ),
    "open_policing": Layout(
        "A file of the Stanford Open Policing Project, 2017 or 2020.",
        STOP_ROLES,
        signature=("search_conducted", "raw_row_number|driver_race_raw"),
        people=("officer_id_hash", "officer_id"),
    ),
    "nc_archive": Layout("North Carolina's five fixed-width tables, as an archive or a folder."),
}

_FIND_THEIR_COLUMNS = ("nc_archive", "open_policing")
ARCHIVE = needs.layout("nc_archive")
ONE_TABLE = needs.layout("counts", "stops", "searches", "open_policing")
THRESHOLDS = (
    needs.need(
        lambda study: study.layout != "searches",
        "These data record only searches, and not the stops that led to none.",
    ),
    needs.need(
        lambda study: study.layout in _FIND_THEIR_COLUMNS or {"hit", "hits"} & set(study.columns),
        "These data do not record whether searches found contraband.",
    ),
)
DARKNESS = needs.need(
    lambda study: study.options.darkness, "The veil-of-darkness test needs [options.darkness]."
)
OUTCOMES = needs.role("outcomes", "what followed each stop, such as an arrest", _FIND_THEIR_COLUMNS)
RESIDENTS = needs.need(
    lambda study: study.benchmark or study.columns.get("population"),
    "This needs each group's residents, from [benchmark] or [columns] population.",
)
OFFICERS = needs.role("officer", "who made each stop", ("open_policing",))
DATES = needs.role("date", "the day of each stop", _FIND_THEIR_COLUMNS)
REASONS = needs.role("reason", "the reason for each stop", _FIND_THEIR_COLUMNS)
BASES = needs.role("basis", "the basis of each search", _FIND_THEIR_COLUMNS)
PERIODS = needs.need(
    lambda study: DATES.is_met(study, None) or study.columns.get("period"),
    "This needs the day of each stop, named by [columns] date, or counts by [columns] period.",
)
BREAKDOWNS = needs.need(
    lambda study: any(need.is_met(study, None) for need in (DATES, REASONS, BASES)),
    "This needs [columns] date, reason or basis.",
)


def checks(what: str, *kinds: str) -> needs.Need:
    """For a step that shows the refits of some kinds of model check."""
    reason = f"This check needs {what}, and its name in [options] checks."
    return needs.some_subsample(lambda subsample: subsample.kind in kinds, reason)


Setting = Literal["traffic", "street"]
Check = Literal[
    "sex",
    "year",
    "age",
    "time",
    "probable_cause",
    "all_searches",
    "placebo",
    "held_out",
    "noise",
    "variants",
    "modes",
]
NOISE_LEVELS = (0.0, 0.01, 0.02, 0.03, 0.04, 0.05)
_ABOUT_THE_PAPER = ("noise", "variants", "modes")  # they test the paper, and say nothing of a study's data
_AGE_BANDS = ((16, 20), (21, 30), (31, 40), (41, 50), (51, 105))
_DEFAULT_YEARS = {"nc_archive": range(2009, 2015), "open_policing": range(2011, 2019)}
_ROLES_NEEDED = {  # any one of them
    "sex": {"sex"},
    "year": {"date"},
    "age": {"age"},
    "time": {"time"},
    "probable_cause": {"basis"},
    "all_searches": {"discretionary", "basis"},
    "placebo": {"date"},
}


class Darkness(Settings):
    """The veil-of-darkness test. Without a position here, each unit's comes from its stops."""

    timezone: str = Field(description='The zone of the clock times, such as "America/New_York".')
    latitude: float | None = Field(None, ge=-90, le=90, description="Degrees north.")
    longitude: float | None = Field(None, ge=-180, le=180, description="Degrees east; negative in America.")

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name not in zoneinfo.available_timezones():
            raise ValueError('not a time zone; write one like "America/New_York"')
        return name

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        return self


class PoliceOptions(Options):
    setting: Setting = Field("traffic", description='"street" for stops of people on foot.')
    models: tuple[VariantName, ...] = Field(
        ("beta_paper", "fast_free"),
        min_length=1,
        description="The threshold models to fit. A verdict needs two or more, which must all agree.",
    )
    checks: tuple[Check, ...] | None = Field(
        None,
        description='The model checks to run; [] for none. By default all, less "noise", '
        '"variants" and "modes" unless the layout is nc_archive or the mode is published; and none where a '
        "fault in the records withholds the verdicts.",
    )
    check_model: VariantName | None = Field(
        None,
        description="The model that the checks refit. By default fast_free, if it is among `models` and "
        "the mode is corrected, and otherwise the first of them.",
    )
    change_date: datetime.date | None = Field(
        None, description="The first day of a reform. The stops from then on are compared with those before."
    )
    years: tuple[Annotated[int, Field(ge=1900, le=2200)], ...] | None = Field(
        None,
        description="The years to refit one by one. By default 2009 to 2014 for nc_archive, 2011 to "
        "2018 for open_policing, and otherwise none.",
    )
    max_units: int = Field(
        100,
        ge=1,
        le=5000,
        description="The threshold test keeps this many of the largest units in each geography.",
    )
    focus_unit: Label | None = Field(
        None, description='The unit of Figure 6, or "unit, geography". By default, the largest.'
    )
    darkness: Darkness | None = Field(None, description="Turns on the veil-of-darkness test.")
    brief_fits: bool = Field(
        False, description="Whether the main fits, like the refits, draw only what their diagnostics need."
    )
    sampler: SamplerOptions = Field(SamplerOptions(), description="Changes to the sampler's settings.")

    @field_validator("models")
    @classmethod
    def _each_once(cls, models: tuple[VariantName, ...]) -> tuple[VariantName, ...]:
        return tuple(dict.fromkeys(models))

    def refitted_model(self) -> VariantName:
        """The model that the checks refit. The paper refits its own, which is slower and less precise."""
        is_free = "fast_free" in self.models and self.mode == "corrected"
        return self.check_model or ("fast_free" if is_free else self.models[0])

    def local_timezone(self) -> str | None:
        """The veil-of-darkness test reads clock times in its own zone."""
        return self.darkness.timezone if self.darkness else None


class Dials(Settings):
    """The simulator. The paper's size is `departments = 100` and `stops = 9_500_000`."""

    departments: int = Field(14, ge=2, le=999, description="Local departments.")
    stops: int = Field(400_000, ge=1000, description="Stops in all, the state patrol's included.")
    messy: bool = Field(
        True, description="Whether it has the real archive's faults, such as missing months and ethnicities."
    )
    thresholds: dict[
        Literal["White", "Black", "Hispanic", "Asian"], Annotated[float, Field(gt=0, lt=0.6)]
    ] = Field({}, description="Thresholds in the typical department, in place of 20%, 12%, 10% and 20%.")


def asks_only_about_stops(study: Study[PoliceOptions], roles: Collection[str]) -> bool:
    """Whether the study has a question that needs no record of searches, and none that does."""
    if {"hit", "hits"} & set(roles):
        return False
    return bool(study.options.darkness or study.benchmark or {"outcomes", "population"} & set(roles))


def chosen_checks(study: Study[PoliceOptions]) -> Collection[Check]:
    """By default, all of them for a replication, and otherwise those that bear on the study's data."""
    if study.options.checks is not None:
        return study.options.checks
    is_replication = study.layout == "nc_archive" or study.options.mode == "published"
    return [check for check in get_args(Check) if is_replication or check not in _ABOUT_THE_PAPER]


def _checks(study: Study[PoliceOptions]) -> Iterator[Subsample]:
    for sex in ("male", "female"):
        yield Subsample(sex, sex.title(), kind="sex", settings={"sex": sex})
    years = study.options.years
    for year in sorted(set(_DEFAULT_YEARS.get(study.layout, ()) if years is None else years)):
        yield Subsample(f"year_{year}", str(year), kind="year", settings={"year": year})
    for young, old in _AGE_BANDS:
        yield Subsample(
            f"age_{young}_{old}", f"{young}–{old}", kind="age", settings={"youngest": young, "oldest": old}
        )
    for hour in range(0, 24, 4):
        hours = {"first_hour": hour, "last_hour": hour + 3}
        yield Subsample(f"time_{hour:02}_{hour + 4:02}", f"{hour}–{hour + 4} h", kind="time", settings=hours)
    yield Subsample(
        "probable_cause", "Probable cause only", kind="probable_cause", settings={"probable_cause": True}
    )
    if study.options.mode == "corrected":
        yield Subsample(
            "all_searches",
            "All searches, chosen or not",
            kind="all_searches",
            settings={"all_searches": True},
        )
    for name in ("weekday", "season"):
        yield Subsample(
            f"placebo_{name}", f"The {name} in place of the group", kind="placebo", settings={"placebo": name}
        )
    for level in NOISE_LEVELS:
        yield Subsample(
            f"noise_{100 * level:.0f}",
            f"Threshold noise of {level:.0%}",
            kind="noise",
            settings={"sd": level},
        )
    for model in ("fast_frisk", "fast_national"):
        yield Subsample(model, f"The model {model}", kind="variants", settings={"model": model})
    for scale in (0.5, 1.0, 1.5):
        settings = {"model": "fast_2020", "prior_scale": scale}
        yield Subsample(
            f"prior_scale_{scale:g}",
            f"fast_2020 with prior scale {scale:g}",
            kind="variants",
            settings=settings,
        )


def model_checks(study: Study[PoliceOptions]) -> list[Subsample]:
    """The chosen checks that the study's columns allow."""
    if not all(need.is_met(study, None) for need in THRESHOLDS):  # every check refits that test
        return []
    has_every_role = study.layout in _FIND_THEIR_COLUMNS
    return [
        check
        for check in _checks(study)
        if check.kind in chosen_checks(study)
        and (
            has_every_role
            or check.kind not in _ROLES_NEEDED
            or _ROLES_NEEDED[check.kind] & set(study.columns)
        )
    ]

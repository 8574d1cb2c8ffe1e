"""Roles, layouts, options and built-in subsamples."""

from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Labels, Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

QUEBEC_POLICY_DATE = date(2008, 4, 1)
SEXES = ("Male", "Female")

Season = Literal["month", "weekday"]
Errors = Literal["cautious", "month", "date", "independent"]
Weekday = Literal["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"]

COUNT_ROLES = (
    Role(
        "date",
        "date",
        "The day, or the first day of the week, month or year that the row covers",
        aliases=("day", "month", "week", "period", "dinf", "year"),
    ),
    Role(
        "exposure",
        "number",
        "What events are divided by, in any unit, such as driver-days or population",
        required=False,
        aliases=("driver_days", "licensed_driver_days", "person_days", "population", "trials", "n"),
    ),
    Role(
        "events",
        "count",
        "The number of events; a list of columns is added up. An amount goes in outcome instead",
        many=True,
        aliases=("tickets", "offences", "offenses", "violations", "crashes", "deaths", "cases", "count"),
    ),
    Role("group", "label", "Groups to fit separately", required=False, aliases=("sex", "gender", "race")),
    Role("controls", "auto", "Other things to hold constant", required=False, many=True),
    Role("outcome", "number", "A rate or amount, in place of events", required=False),
    Role("unit", "id", "The area, where only some had the policy or they began apart", required=False),
    Role("policy", "flag", "Whether the policy was in force", required=False, aliases=("treated", "post")),
)

LAYOUTS = {
    "counts": Layout("One row per date, or per date and area or group, with its events.", COUNT_ROLES),
    "saaq": Layout(
        "A folder of yearly ticket files, the driver file and the annual licence counts, as in Quebec.",
        signature=("seq", "pddobt|sxz"),
    ),
}


SAAQ = needs.layout("saaq")
UNITS = needs.role("unit", "comparison units")
PAPERS_MODELS = needs.some_subsample(
    lambda subsample: subsample.kind != "filter",
    "The paper's models need events, exposure and one policy date.",
)


def _rising(edges: tuple[int, ...]) -> tuple[int, ...]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("list each band's lowest value once, in rising order")
    return edges


Edges = Annotated[tuple[Annotated[int, Field(ge=1, le=120)], ...], AfterValidator(_rising)]


class HighPoints(Settings):
    """Who counts as a high-point driver in Table 5."""

    balance: int = Field(default=6, ge=1, le=120, description="The balance that a driver must have reached.")
    years: int = Field(default=4, ge=1, le=30, description="The years before the window in which to look.")


class Representative(Settings):
    """The driver and day at which representative marginal effects are taken."""

    age: int = Field(default=20, ge=0, le=120, description="Age in years.")
    balance: int = Field(default=4, ge=0, le=150, description="Demerit points held.")
    month: int = Field(default=7, ge=1, le=12, description="Calendar month.")
    weekday: Weekday = Field(default="Monday", description="Day of the week.")


class Tolerate(Settings):
    """Faults in ticket records that stop the run unless allowed here. Each is then counted and flagged."""

    unknown_drivers: bool = Field(
        default=False, description="Drop tickets whose driver is not in the driver file."
    )
    short_history: bool = Field(
        default=False, description="Go on although early balances lack older tickets."
    )
    negative_remainder: bool = Field(
        default=False, description="Go on where known drivers outnumber licences."
    )


class SpeedingOptions(Options):
    policy_date: date | None = Field(None, description="The policy's first day. For saaq, 2008-04-01.")
    policy_end: date | None = Field(None, description="The last day of a policy that ended.")
    trend: bool | None = Field(
        None, description="Allow for a trend and a wandering level. By default, in corrected mode only."
    )
    window: tuple[date, date] | None = Field(
        None, description="The first and last day. By default all the counts, or two years each way for saaq."
    )
    seasonality: tuple[Season, ...] | None = Field(
        None, description="Calendar controls; [] for none. By default, those that the dates can support."
    )
    errors: Errors | None = Field(
        None, description='For the logit and linear model: "cautious", or "independent" in published mode.'
    )
    placebo_date: date | None = Field(
        None, description="The false policy date of Table 6. By default a year early, or else midway."
    )
    event_months: int = Field(12, ge=1, le=60, description="Periods with an effect of their own, each way.")
    stacks: tuple[Labels, ...] | None = Field(
        None, min_length=1, max_length=2, description="The event columns or points of Figures 1 and 2."
    )
    expiry_days: int = Field(730, ge=2, le=7300, description="Points lapse at the start of this day.")
    points_from: Literal["offence", "conviction"] = Field(
        "offence", description="The date from which a ticket's points count."
    )
    age_bands: Edges = Field(
        (16, 20, 25, 35, 45, 55, 65), description="The lowest age of each band above the first."
    )
    balance_bands: Edges = Field(
        (1, 4, 7, 10), min_length=1, description="The lowest balance of each band above the first."
    )
    baseline_age: int = Field(
        0, ge=0, le=120, description="An age in the band that others are compared with."
    )
    high_points: HighPoints = Field(HighPoints(), description="Who counts as a high-point driver.")
    representative: Representative = Field(Representative(), description="The representative driver.")
    tolerate: Tolerate = Field(Tolerate(), description="Faults in ticket records to allow.")

    @field_validator("window")
    @classmethod
    def _in_order(cls, window: tuple[date, date] | None) -> tuple[date, date] | None:
        if window and window[0] >= window[1]:
            raise ValueError("the first day must come before the last")
        return window


TICKET_OPTIONS = (
    *("expiry_days", "points_from", "age_bands", "balance_bands"),
    *("baseline_age", "high_points", "representative", "tolerate"),
)


class Dials(Settings):
    """The simulator. The paper's size is `drivers = 5_000_000`."""

    drivers: int = Field(80_000, ge=2000, le=20_000_000, description="Licence holders at the policy date.")
    male_effect: float = Field(-0.11, ge=-2, le=1, description="The policy's effect on men's daily log odds.")
    female_effect: float = Field(-0.03, ge=-2, le=1, description="The same for women.")
    rate: float = Field(1.0, gt=0, le=3, description="Multiplies everyone's odds of a ticket.")
    monthly_shock: float = Field(
        0.0, ge=0, le=0.5, description="Standard deviation of a shock to log odds that a month's days share."
    )
    driver_risk: float = Field(
        0.0, ge=0, le=1, description="Standard deviation of a lasting difference in log odds between drivers."
    )


_SAMPLES = {
    "main": "the main window, each outcome",
    "high_points": "high-point drivers, each outcome",
    "placebo": "a false policy date, before the real one",
    "events": "the effect month by month",
    "points": "the effect by point balance",
}


def paper_samples(study: Study[SpeedingOptions]) -> list[Subsample]:
    """The paper's five sets of models for each sex, or the three that a plain table of counts allows."""
    if study.layout == "counts":
        if {"outcome", "unit", "policy"} & set(study.columns) or study.options.policy_end:
            return []
        return [
            Subsample(kind, _SAMPLES[kind].capitalize(), kind=kind) for kind in ("main", "placebo", "events")
        ]
    return [
        Subsample(f"{sex.lower()}_{kind}", f"{sex} drivers: {words}", kind=kind, settings={"group": sex})
        for sex in SEXES
        for kind, words in _SAMPLES.items()
    ]

"""Roles, layouts, options and built-in subsamples."""

from collections.abc import Callable
from datetime import date
from itertools import pairwise
from numbers import Integral
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer, field_validator, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Clues, Naming, Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Labels, Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

QUEBEC_POLICY_DATE = date(2008, 4, 1)
SEXES = ("Male", "Female")
# Numbered periods are held as years far ahead, so that they have no seasons and a year is one period.
PERIOD_NUMBERS = range(-999, 1900)
PERIOD_ZERO = 5000

Season = Literal["month", "weekday"]
Errors = Literal["cautious", "month", "date", "independent"]
Estimator = Literal["imputation", "synthetic", "two_way", "trend", "level"]
Weekday = Literal["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"]

COUNT_ROLES = (
    Role(
        "date",
        "date",
        "The day, or the first day of the week, month or year that the row covers; or its period's number",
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
    Role(
        "outcome",
        "number",
        "A rate or amount, in place of events",
        required=False,
        clues=Clues(is_main=True, in_place_of="events"),
    ),
    Role(
        "unit",
        "id",
        "The area, where only some had the policy or they began apart",
        required=False,
        naming=Naming("Unit", unit_noun="Unit"),
    ),
    Role(
        "policy",
        "flag",
        "Whether the policy was in force",
        required=False,
        aliases=("treated", "post"),
        clues=Clues(switches_on=True),
    ),
    Role(
        "adopted",
        "date",
        "When the unit's policy began, in place of policy; blank or 0 is never",
        required=False,
        missing="keep",
        blanks=("0", "inf", "never"),
    ),
    Role(
        "cluster",
        "id",
        "The level at which the policy was set, such as the state, if that is above the unit",
        required=False,
        naming=Naming("Cluster", unit_noun="Cluster"),
    ),
)

LAYOUTS = {
    "counts": Layout("One row per date, or per date and area or group, with its events.", COUNT_ROLES),
    "saaq": Layout(
        "A folder of yearly ticket files, the driver file and the annual licence counts, as in Quebec.",
        signature=("seq", "pddobt|sxz"),
    ),
}


SAAQ = needs.layout("saaq")
UNITS = needs.need(
    lambda study: {"unit", "cluster"} & set(study.columns),
    "This needs comparison units, named by [columns] unit.",
)
PAPERS_MODELS = needs.some_subsample(
    lambda subsample: subsample.kind != "filter",
    "The paper's models need events, exposure and one policy date.",
)


def period_number(day: date) -> int | None:
    """The numbered period that a date stands for, if it stands for one."""
    return day.year - PERIOD_ZERO if day.year - PERIOD_ZERO in PERIOD_NUMBERS else None


def _as_day(value: Any) -> Any:
    is_number = isinstance(value, Integral) and int(value) in PERIOD_NUMBERS
    return date(PERIOD_ZERO + int(value), 1, 1) if is_number else value


def _as_written(day: date, as_date: Callable[[date], Any]) -> Any:
    number = period_number(day)
    return as_date(day) if number is None else number


Day = Annotated[date, BeforeValidator(_as_day), WrapSerializer(_as_written)]  # or a period's number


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
    policy_date: Day | None = Field(None, description="The policy's first day. For saaq, 2008-04-01.")
    policy_end: Day | None = Field(None, description="The last day of a policy that ended.")
    effect_lasts: bool = Field(
        False, description="The effect may outlast the policy, so periods after it are no comparison."
    )
    anticipation: int = Field(
        0, ge=0, le=1000, description="Periods before the policy in which it may already act; left out."
    )
    estimator: Estimator | None = Field(
        None, description="The model that gets the verdict. By default, the one that suits the design."
    )
    absent_dates: Literal["zero", "missing"] | None = Field(
        None, description="Whether a date without a row had no events, or was not observed."
    )
    trend: bool | None = Field(
        None, description="Allow for a trend and a wandering level. By default, in corrected mode only."
    )
    window: tuple[Day, Day] | None = Field(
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

    @model_validator(mode="after")
    def _agree_on_trend(self) -> Self:
        if self.trend is not None and self.wants_trend != self.trend:
            raise ValueError(f'trend contradicts estimator = "{self.estimator}". Remove one')
        return self

    @property
    def wants_trend(self) -> bool | None:
        """Whether one series' headline allows for a trend. None leaves that to the mode."""
        return {"trend": True, "level": False}.get(self.estimator or "", self.trend)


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
        if {"outcome", "unit", "cluster", "policy", "adopted"} & set(
            study.columns
        ) or study.options.policy_end:
            return []
        return [
            Subsample(kind, _SAMPLES[kind].capitalize(), kind=kind) for kind in ("main", "placebo", "events")
        ]
    return [
        Subsample(f"{sex.lower()}_{kind}", f"{sex} drivers: {words}", kind=kind, settings={"group": sex})
        for sex in SEXES
        for kind, words in _SAMPLES.items()
    ]

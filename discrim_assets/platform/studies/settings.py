"""The tables of a study file, as pydantic models. Unknown keys are errors."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PositiveFloat

from discrim_assets.platform.reading.settings import FileKeys, ReadKeys, ReadOptions
from discrim_assets.platform.studies.watching import Watchable

Origin = Literal["observed", "simulated"]
Mode = Literal["corrected", "published"]


def _as_label(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Label = Annotated[str, BeforeValidator(_as_label)]  # a code such as 1 needs no quotes
Labels = Annotated[tuple[Label, ...], BeforeValidator(_as_list)]  # a lone one needs no brackets


class Settings(BaseModel):
    """Base of every table in a study file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Options(Watchable, Settings):
    """The options that all methods take. Each method extends them."""

    reference_group: Label | None = Field(None, description="The group that the others are compared with.")
    groups: Labels | None = Field(None, description="The groups to keep. By default, all of them.")
    mode: Mode = Field(
        "corrected", description='"published" follows the paper, slips included; "corrected" mends them.'
    )
    seed: int = Field(1, ge=0, lt=2**31, description="Fixes every random draw.")
    smallest_cell: int = Field(5, ge=1, description="Figures for fewer records than this are hidden.")
    show_names: bool = Field(False, description="Whether testers, judges and officers appear by name.")
    units_are: Literal["institutions", "people"] | None = Field(
        None, description='"institutions" lets departments, lenders and firms appear by name.'
    )
    margin: dict[str, PositiveFloat] = Field(
        {}, description="By estimand, in its units: the largest gap that would not matter."
    )

    def in_own_words(self, text: str) -> str:
        """One of the method's fixed texts, such as a caption, in the words that the study prefers."""
        return text

    def local_timezone(self) -> str | None:
        """The zone in which these options take clock times to be. `[data] timezone` defaults to it."""
        return None


class DataTable(ReadKeys):
    layout: str = Field(description="How the files are arranged; each method lists its layouts.")
    path: Labels = Field((), description="A file, a folder, a pattern such as `*.csv`, or a list of them.")
    filter: str | None = Field(None, description="Keeps only the rows where this condition holds.")
    origin: Origin | None = Field(None, description='"simulated" labels every result as such.')
    url: str | None = Field(None, description="Where to download the first `path` from when it is absent.")
    sha256: str | None = Field(None, pattern="^[0-9a-f]{64}$", description="The download's checksum.")
    credit: str = Field("", description="Who made the data; printed in the report.")
    licence: str = Field("", description="The data's licence; printed in the report.")

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{key: getattr(self, key) for key in ReadKeys.model_fields})


class OtherTable(FileKeys):
    path: Labels = Field(min_length=1, description="A file, a folder, a pattern, or a list of them.")


class JoinTable(OtherTable):
    on: Labels | dict[str, str] = Field(
        min_length=1, description='The columns that match rows, or { ours = "theirs" } if their names differ.'
    )

    @property
    def keys(self) -> dict[str, str]:
        return self.on if isinstance(self.on, dict) else {name: name for name in self.on}


class BenchmarkTable(OtherTable):
    """Who could have been in the records."""

    unit: str | None = Field(None, description="The column of areas. Without it, the whole place is one.")
    group: str = Field(description="The column of groups.")
    size: str = Field(description="The column that counts people.")
    name: str = Field("residents", min_length=1, description="What these people are called.")


class Published(Settings):
    """A published figure, which the report sets beside the matching estimate."""

    estimand: str = Field(description="What it estimates.")
    value: float = Field(description="The figure, in the units and direction of the estimates table.")
    source: str = Field(description="Where it was published.")
    model: str | None = Field(None, description="The model to compare it with. By default, every one.")
    group: Label | None = Field(None, description="The group that it is about.")
    where: dict[str, Label] = Field({}, description="Further columns of the estimates to match.")


class Schedule(Settings):
    cron: str = Field(description="When to refresh the study, in cron's five fields.")
    timezone: str = Field("UTC", description='A zone such as "America/New_York".')


class StudyFile(Settings):
    method: str
    title: str = ""
    data: DataTable
    join: dict[str, JoinTable] = {}
    benchmark: BenchmarkTable | None = None
    derive: dict[str, str] = {}
    columns: dict[str, Label | tuple[Label, ...]] = {}
    recode: dict[str, dict[str, Labels]] = {}
    options: dict[str, Any] = {}
    simulation: dict[str, Any] | None = None
    subsamples: dict[str, str] = {}
    schedule: Schedule | None = None
    published: tuple[Published, ...] = ()

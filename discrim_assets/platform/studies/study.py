"""One data set analysed by one method."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic_core import to_jsonable_python

from discrim_assets.platform.reading import ReadOptions
from discrim_assets.platform.studies.settings import (
    BenchmarkTable,
    JoinTable,
    Options,
    Origin,
    OtherTable,
    Published,
    Schedule,
    Settings,
)
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.platform.studies.watching import EVERYTHING, Watchable, watch

OptionsT = TypeVar("OptionsT", bound=Options, covariant=True)


@dataclass(frozen=True)
class Study(Watchable, Generic[OptionsT]):
    """A study file, checked, with its paths resolved."""

    name: str
    method: str
    layout: str
    options: OptionsT
    origin: Origin = "observed"
    title: str = ""
    folder: Path = Path()
    paths: tuple[str, ...] = ()
    joins: Mapping[str, JoinTable] = field(default_factory=dict)
    benchmark: BenchmarkTable | None = None
    filter: str | None = None
    url: str | None = None
    sha256: str | None = None
    credit: str = ""
    licence: str = ""
    read_options: ReadOptions = field(default_factory=ReadOptions)
    columns: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    recode: Mapping[str, Mapping[str, tuple[str, ...]]] = field(default_factory=dict)
    simulation: Settings | None = None
    subsamples: Mapping[str, Subsample] = field(default_factory=dict)
    schedule: Schedule | None = None
    published: tuple[Published, ...] = ()
    own_subsamples: int = field(
        init=False
    )  # a setting of its own, so that an edit to one leaves the rest fresh

    def __post_init__(self) -> None:
        count = sum(one.kind == "filter" for one in self.subsamples.values())
        object.__setattr__(self, "own_subsamples", count)

    def other_tables(self) -> dict[str, OtherTable]:
        """By the name of each one's table in the study file."""
        tables: dict[str, OtherTable] = {f"join.{name}": join for name, join in self.joins.items()}
        return tables | ({"benchmark": self.benchmark} if self.benchmark else {})

    def every_path(self) -> list[str]:
        """As the study file writes them."""
        return [*self.paths, *(path for table in self.other_tables().values() for path in table.path)]


def settings_of(study: Study) -> dict[str, Any]:
    """Every setting as JSON, under the names that `watched` reports."""
    values = {item.name: getattr(study, item.name) for item in fields(study) if item.name != "options"}
    values |= {f"options.{name}": value for name, value in study.options}
    return to_jsonable_python(values)


def partition_settings(study: Study, subsample: str) -> dict[str, Any]:
    return settings_of(study) | {"subsample": to_jsonable_python(study.subsamples.get(subsample))}


@contextmanager
def watched(study: Study) -> Iterator[tuple[Study, set[str]]]:
    """A private copy of the study, and a set that afterwards holds the settings read from it."""
    private = replace(study, options=copy.copy(study.options))
    read: set[str] = set()
    with watch(private) as top, watch(private.options) as options:
        yield private, read
    for name in settings_of(study):
        table, _, key = name.rpartition(".")
        if {key, EVERYTHING} & (options if table else top):
            read.add(name)

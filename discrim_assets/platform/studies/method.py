"""What a method tells the platform about itself, and how methods are found."""

import importlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from discrim_assets.platform.assets import Assets
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading import Role
from discrim_assets.platform.runtime.programs import PACKAGE
from discrim_assets.platform.studies.settings import Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

DEMO_FILE = "demo.toml"


@dataclass(frozen=True)
class Layout:
    """An arrangement of raw files. A general layout has roles; a paper's own layout has fixed columns."""

    description: str
    roles: tuple[Role, ...] = ()
    signature: tuple[str, ...] = ()  # columns that mark a file as in this layout; `a|b` means either
    people: tuple[str, ...] = ()  # columns that name people, which the layout reads without being told to


@dataclass(frozen=True)
class Method:
    title: str
    paper: str
    layouts: Mapping[str, Layout]
    options: type[Options]
    simulation: type[Settings]
    simulated_layouts: tuple[str, ...]
    assets: Assets
    headline: tuple[str, ...]  # the estimands that a report tabulates first
    subsamples: Callable[[Study], Sequence[Subsample]] = lambda study: ()
    models: Mapping[str, str] = field(default_factory=dict)  # what a reader calls each
    paper_models: tuple[str, ...] = ()  # among the main estimates only in `published` mode, or with a verdict
    takes_benchmark: bool = False
    replicates: bool = True  # or else its paper only inspired it, and its exhibits are its own

    @property
    def name(self) -> str:
        return self.assets.method

    @property
    def names(self) -> dict[str, str]:
        """What a reader calls each estimand and model."""
        return {name: one.label for name, one in self.assets.estimands.items()} | dict(self.models)


def _installed() -> dict[str, str]:
    names = sorted(demo.parent.name for demo in PACKAGE.glob(f"*/{DEMO_FILE}"))
    return {name: f"{PACKAGE.name}.{name}.method" for name in names}


@dataclass(frozen=True)
class Methods:
    """Method names and the modules that hold their `METHOD`. Each is imported when first needed."""

    modules: Mapping[str, str] = field(default_factory=_installed)

    def __getitem__(self, name: str) -> Method:
        if name not in self.modules:
            raise InputError(f'There is no method called "{name}". {did_you_mean(name, self.modules)}')
        return importlib.import_module(self.modules[name]).METHOD

    def catalogue(self) -> dict[str, Path]:
        """The study files of public data that each method keeps in its `catalogue` folder."""
        return {
            file.stem: file
            for name in self.modules
            for file in sorted(PACKAGE.glob(f"{name}/catalogue/*.toml"))
        }

    def demonstrations(self) -> dict[str, Path]:
        files = {f"{name}_demo": PACKAGE / name / DEMO_FILE for name in self.modules}
        return {name: file for name, file in files.items() if file.exists()}

"""How a method declares its assets: typed functions whose parameters name the assets they read.

    assets = Assets("my_method", ESTIMANDS)

    @assets.table("clean/counts")
    def counts(study: Study, source: SourceTable) -> pd.DataFrame:
        '''One row per unit and group.'''

`study` and `subsample` are supplied; taking `subsample` partitions the asset by study and subsample.
Any other parameter is an earlier function of the same method. When that one is outside the study's plan, or
was not applicable, so is this one, unless the annotation allows `None` or `NotApplicable`. A study's asset
that reads a subsample's asset gets a dictionary by subsample name. The return annotation is the type through
which the stored value is read back.
"""

import importlib
import inspect
import pkgutil
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal, TypeVar, get_args

from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.needs import Need

Kind = Literal[
    "raw", "bulk", "table", "model", "posterior", "check", "estimates", "findings", "exhibit", "report"
]
Section = Literal["main", "beyond", "appendix", "diagnostics"]
Function = TypeVar("Function", bound=Callable[..., Any])
Decorator = Callable[[Function], Function]

QUERYABLE_KINDS = ("table", "estimates", "exhibit")


@dataclass(frozen=True)
class Input:
    name: str
    step: "Step"
    when_absent: Literal["decline", "none", "reason", "handle"]


@dataclass(frozen=True, eq=False)
class Step:
    """One asset: where it sits in the graph and the function that makes it."""

    method: str
    path: str
    kind: Kind
    function: Callable[..., Any] = field(repr=False)
    description: str
    inputs: tuple[Input, ...] = field(repr=False)
    parameters: frozenset[str] = frozenset()
    returns: Any = field(default=Any, repr=False)
    needs: tuple[Need, ...] = field(default=(), repr=False)
    label: str = ""
    section: Section = "main"
    inherit_caveats: bool = True
    estimands: Estimands = field(default_factory=Estimands, repr=False)

    @property
    def key(self) -> str:
        return f"{self.method}/{self.path}"

    @property
    def by_subsample(self) -> bool:
        return "subsample" in self.parameters

    def gathers(self, source: Input) -> bool:
        """Whether this is a study's step that reads every subsample of that input."""
        return source.step.by_subsample and not self.by_subsample

    @property
    def is_of_the_paper(self) -> bool:
        """Whether an exhibit has the paper's number, or serves only the replication."""
        return bool(self.label) or self.section == "appendix" or ".paper." in self.function.__module__

    @property
    def title(self) -> str:
        return " ".join(self.description.split("\n\n")[0].split())

    @property
    def explanation(self) -> str:
        return " ".join(self.description.partition("\n\n")[2].split())


def with_ancestors(steps: Iterable[Step]) -> set[Step]:
    found = set()
    pending = list(steps)
    while pending:
        if (step := pending.pop()) not in found:
            found.add(step)
            pending.extend(source.step for source in step.inputs)
    return found


def follows_subsamples(step: Step) -> bool:
    return not step.by_subsample and any(other.by_subsample for other in with_ancestors([step]))


def _mentions(annotation: Any, wanted: Any) -> bool:
    return annotation is wanted or any(_mentions(part, wanted) for part in get_args(annotation))


def _when_absent(annotation: Any) -> Literal["decline", "none", "reason"]:
    if _mentions(annotation, NotApplicable):
        return "reason"
    return "none" if type(None) in get_args(annotation) else "decline"


@dataclass(frozen=True)
class _Exhibit:
    name: str
    label: str
    section: Section
    needs: Sequence[Need]
    inherit_caveats: bool

    @property
    def place(self) -> tuple[str, int, bool, str]:
        """By the appendix's letter and the number, with a table before the figure of its number."""
        if not (number := re.fullmatch(r"(\w+) ([A-Z]?)\.?(\d+)(.*)", self.label)):
            return "", 0, False, ""
        return number[2], int(number[3]), number[1] != "Table", number[4]


_EXHIBITS: dict[Callable[..., Any], _Exhibit] = {}


def exhibit(
    name: str,
    label: str = "",
    section: Section = "main",
    needs: Sequence[Need] = (),
    inherit_caveats: bool = True,
) -> Decorator:
    """Makes an asset of a function that returns a `Table` or `Figure`, once `add_exhibits` finds it.

    `label` is the paper's number, by default read from a name like `table_a7`. The docstring's first
    paragraph is the caption, and the rest tells a reader how to read the exhibit.
    """
    if not label and (number := re.fullmatch(r"(table|figure)_([a-z]?\d+)([a-z]?)", name)):
        label = f"{number[1].title()} {number[2].upper()}{number[3]}"

    def mark(function: Function) -> Function:
        _EXHIBITS[function] = _Exhibit(name, label, section, needs, inherit_caveats)
        return function

    return mark


def _with_submodules(names: Iterable[str]) -> Iterator[ModuleType]:
    for module in map(importlib.import_module, names):
        yield module
        inner = pkgutil.iter_modules(getattr(module, "__path__", []), f"{module.__name__}.")
        yield from _with_submodules(one.name for one in inner)


class Assets:
    """A method's steps, upstream first. `needs` limits a step to the studies that meet them."""

    def __init__(self, method: str, estimands: Estimands) -> None:
        self.method = method
        self.estimands = estimands
        self._steps: list[Step] = []
        self._by_function: dict[str, Step] = {}

    def __iter__(self) -> Iterator[Step]:
        return iter(self._steps)

    def declare_from(self, package: str, modules: Sequence[str]) -> None:
        """Import the modules of `package`, upstream first. One that is left out is an error."""
        present = {module.name for module in pkgutil.iter_modules(sys.modules[package].__path__)}
        if left_out := sorted(present - set(modules)):
            raise TypeError(f"{package} must list every module of its folder, and lacks {left_out}.")
        for module in modules:
            importlib.import_module(f"{package}.{module}")

    def raw(self, path: str, needs: Sequence[Need] = ()) -> Decorator:
        """Files as delivered or simulated, and the columns that are read from them. Never previewed."""
        return self._declare(path, "raw", needs)

    def bulk(self, path: str, needs: Sequence[Need] = ()) -> Decorator:
        """Large tables, and anything with rows about people. Never previewed."""
        return self._declare(path, "bulk", needs)

    def table(self, path: str, needs: Sequence[Need] = ()) -> Decorator:
        """Aggregates that people query: previewed in the UI, and a view in the catalog."""
        return self._declare(path, "table", needs)

    def model(self, path: str, needs: Sequence[Need] = ()) -> Decorator:
        """A fitted model. Its `caveats` reach an asset check and every exhibit downstream."""
        return self._declare(path, "model", needs)

    def posterior(self, path: str, needs: Sequence[Need] = ()) -> Decorator:
        """A model whose field `draws` holds each variable's draws, shaped (chain, draw, ...)."""
        return self._declare(path, "posterior", needs)

    def data_check(self) -> Decorator:
        """Returns the `DataCheck` behind `discrim check` and the report. Nothing upstream may fit."""
        return self._declare("data_check", "check")

    def estimates(self, path: str = "estimates", needs: Sequence[Need] = ()) -> Decorator:
        """Returns rows of the estimates table. The one at `estimates` is the headline."""
        return self._declare(path, "estimates", needs)

    def findings(self) -> Decorator:
        """Returns the `Finding`s that open the report."""
        return self._declare("findings", "findings")

    def add_exhibits(self, *modules: str) -> None:
        """Declare each `@exhibit` in these modules or packages. Those with numbers go last, in order."""
        functions = [
            function
            for module in _with_submodules(modules)
            for function in vars(module).values()
            if inspect.isfunction(function)
            and function in _EXHIBITS
            and function.__module__ == module.__name__
        ]
        for function in sorted(functions, key=lambda one: _EXHIBITS[one].place):
            made = _EXHIBITS[function]
            details = {"label": made.label, "section": made.section, "inherit_caveats": made.inherit_caveats}
            self._declare(f"exhibits/{made.name}", "exhibit", made.needs, **details)(function)

    def _declare(self, path: str, kind: Kind, needs: Sequence[Need] = (), **details: Any) -> Decorator:
        def register(function: Function) -> Function:
            signature = inspect.signature(function, eval_str=True)
            parameters = signature.parameters
            inputs = tuple(
                Input(name, self._earlier(name, path), _when_absent(parameter.annotation))
                for name, parameter in parameters.items()
                if name not in ("study", "subsample")
            )
            description = inspect.getdoc(function) or ""
            step = Step(
                self.method,
                path,
                kind,
                function,
                description,
                inputs,
                frozenset(parameters),
                signature.return_annotation,
                tuple(needs),
                estimands=self.estimands,
                **details,
            )
            self._check(step)
            self._steps.append(step)
            if kind != "exhibit":  # no step of a method reads one
                self._by_function[function.__name__] = step
            return function

        return register

    def _earlier(self, name: str, reader: str) -> Step:
        if name not in self._by_function:
            raise TypeError(f"{reader} takes `{name}`, but no earlier asset's function has that name.")
        return self._by_function[name]

    def _check(self, step: Step) -> None:
        if not step.description:
            raise TypeError(f"{step.key} needs a docstring: it is the asset's description.")
        if step.kind != "exhibit" and step.function.__name__ in self._by_function:
            raise TypeError(f"{step.key}: the function name {step.function.__name__} is taken.")
        for other in self:
            if f"{other.path}/".startswith(f"{step.path}/") or step.path.startswith(f"{other.path}/"):
                raise TypeError(f"{step.key} and {other.key} would be stored in one folder.")
        if step.by_subsample and any(follows_subsamples(source.step) for source in step.inputs):
            raise TypeError(
                f"{step.key} is a subsample's asset, so it cannot read one that gathers subsamples."
            )
        if step.by_subsample and step.kind == "exhibit":
            raise TypeError(f"{step.key}: an exhibit belongs to a study. Gather the subsamples instead.")
        if step.path in ("estimates", "data_check") and (step.by_subsample or follows_subsamples(step)):
            raise TypeError(f"{step.key} and everything upstream of it must be partitioned by study.")

"""Each method's headline analysis on a data frame, and a study's stored results, for notebooks."""

import re
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.status import stored_results
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.notebook.results import Results, gathered
from discrim_assets.platform.project import Project
from discrim_assets.platform.starting.names import best_layout
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.loading import parse_study

_FRAME = "The data frame"  # the name of its file, and so what messages call it
_FRAME_KEYS = (
    *("filter", "count", "record", "timezone", "decimal", "date_order", "date_format"),
    *("missing", "not_missing", "categories", "unused", "totals_rows", "copies", "suppressed"),
)


def analyze(
    method: str,
    data: pd.DataFrame,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    *,
    layout: str | None = None,
    origin: str = "observed",
    recode: Mapping[str, Mapping[str, Sequence[str]]] | None = None,
    derive: Mapping[str, str] | None = None,
    join: Mapping[str, Mapping[str, Any]] | None = None,
    benchmark: pd.DataFrame | Mapping[str, Any] | None = None,
    exhibits: bool = False,
    **options: Any,
) -> Results:
    """Run a method's headline analysis on a frame, storing nothing.

    `columns`, `recode`, `derive` and the options are those of a study file. The keys of `[data]` that
    apply to a frame, such as `filter`, `count` and `timezone`, are given among the options. Without
    `layout`, it is the one that best fits the roles in `columns`. Bad input raises `InputError`.

    With `exhibits`, it builds all that a report holds, which takes longer.

    Each table of `join`, and `benchmark`, has a study file's keys, with a frame as `data` in place of `path`.
    A `benchmark` whose columns are `unit`, `group` and `size` may be given as the frame alone.
    """
    data_keys = {key: options.pop(key) for key in _FRAME_KEYS if key in options}
    with tempfile.TemporaryDirectory(prefix="discrim-") as temporary:
        folder = Path(temporary).resolve()
        project = Project(Home(folder / "home"))
        data = _storable(data)
        data.to_parquet(folder / _FRAME, index=False)
        names = [str(name) for name in columns or [*data.columns, *(derive or ())]]
        layout = layout or best_layout(project.methods[method], names)
        document = {
            "method": method,
            "data": {"layout": layout, "path": _FRAME, "origin": origin, **data_keys},
            "join": {
                name: _saved(table, folder, f"joined as {name}") for name, table in (join or {}).items()
            },
            "benchmark": None
            if benchmark is None
            else _saved(_as_table(benchmark), folder, "of the benchmark"),
            "derive": derive or {},
            "columns": columns or {},
            "recode": recode or {},
            "options": options,
        }
        try:
            study = parse_study(document, "data", folder, project.methods)
            for target in (None,) if exhibits else ("data_check", "estimates", "findings"):
                raise_first(
                    Builder(project, launch_directly, needs_catalog=False).build(study, target).failures
                )
        except InputError as error:  # here these keys are arguments
            raise InputError(re.sub(r"\[(?:data|options)\] (?=[a-z])", "", str(error))) from None
        stored = list(project.store.contents(study.name))
        return replace(gathered(project, stored, [], study), report=None)


def load_results(study: str, home: str | Path | None = None) -> Results:
    """Open what `discrim run` stored for a study. Warns if it is stale."""
    project = Project() if home is None else Project(Home(Path(home).expanduser().resolve()))
    name = project.stored_name(study)
    stored, staleness = stored_results(project, name)
    for message in staleness:
        warnings.warn(message, stacklevel=2)
    return gathered(project, stored, staleness, None if staleness else project.study(name))


def raise_first(failures: Sequence[Failure]) -> None:
    for failure in failures:
        raise (InputError if failure.is_bad_input else RuntimeError)(failure.message)


def _as_table(benchmark: pd.DataFrame | Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(benchmark, pd.DataFrame):
        return benchmark
    unit = {"unit": "unit"} if "unit" in [*benchmark.columns, *benchmark.index.names] else {}
    return {"data": benchmark, "group": "group", "size": "size", **unit}


def _saved(table: Mapping[str, Any], folder: Path, purpose: str) -> dict[str, Any]:
    """The keys of a study file for another frame, which is written to the folder."""
    if not isinstance(table, Mapping) or not isinstance(table.get("data"), pd.DataFrame):
        raise InputError(f'Give the table {purpose} as a dictionary of its keys, with the frame as "data".')
    name = re.sub(r"[^\w ]", "_", f"The frame {purpose}")
    _storable(table["data"]).to_parquet(folder / name, index=False)
    return {key: value for key, value in table.items() if key != "data"} | {"path": name}


def _storable(data: pd.DataFrame) -> pd.DataFrame:
    """Plain columns, with any named index among them. A period becomes its first day."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"The data must be a pandas data frame, and not a {type(data).__name__}.")
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    data = data.reset_index(levels) if levels else data
    if data.columns.has_duplicates:
        raise InputError(f'The frame has two columns called "{data.columns[data.columns.duplicated()][0]}".')
    return pd.DataFrame({str(name): _plain(values.reset_index(drop=True)) for name, values in data.items()})


def _plain(values: pd.Series) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype | pd.SparseDtype):
        values = values.astype(object).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    # Parquet needs one type for a column, so mixed objects are read as a text file's would be.
    is_mixed = pd.api.types.infer_dtype(values).startswith(("mixed", "interval"))
    return values.astype("str") if is_mixed else values

"""The reader: a large CSV file with derived columns, a large tally, and a very wide file."""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import duckdb

from benchmarks.harness import Measurement, Timing, isolated, timed
from discrim_assets.platform.reading import ReadOptions, Records, Role, read_table, select_roles
from discrim_assets.platform.runtime.scratch import scratch_under

_DERIVE = {
    "who": "case when ethnicity = 'H' then 'Hispanic' else race end",
    "found": "contraband <> 'None'",
}
_ROLES = (Role("group", "label", "The group"), Role("hit", "flag", "Whether anything was found"))
_REPEATS = 3


def _write_stops(file: Path, rows: int) -> None:
    """Simulated stops, in no order that would compress unusually well."""
    duckdb.sql(
        f"""select
            i as id,
            'Unit ' || hash(i, 1) % 100 as unit,
            ['White', 'Black', 'Asian'][(hash(i * 7) % 3 + 1)::int] as race,
            if(hash(i * 11) % 6 = 0, 'H', 'N') as ethnicity,
            hash(i * 13) % 17 = 0 as searched,
            ['Drugs', 'Alcohol', 'None'][least(hash(i * 17) % 40 + 1, 3)::int] as contraband,
            date '2010-01-01' + (hash(i * 19) % 2000)::int as date,
            16 + hash(i * 23) % 60 as age
        from range({rows}) t(i)"""
    ).write_csv(str(file))


def _plain_copy(file: Path) -> None:
    duckdb.read_csv(str(file), all_varchar=True).write_parquet(str(file.with_suffix(".parquet")))


def _read(file: Path, options: ReadOptions) -> Records:
    return select_roles(read_table([file], options), _ROLES, {"group": "who", "hit": "found"}, options)


def _fastest(*works: Callable[[], object]) -> list[Timing]:
    """Each one's best time. They take turns, so that a busy spell falls on all of them."""
    rounds = [[timed(work) for work in works] for _ in range(_REPEATS)]
    return [
        Timing(None, min(run.wall_seconds for run in runs), min(run.cpu_seconds for run in runs))
        for runs in zip(*rounds, strict=True)
    ]


def _large_file(folder: Path, rows: int) -> Iterator[Measurement]:
    file = folder / "stops.csv"
    _write_stops(file, rows)
    peer, table, derived = _fastest(
        lambda: _plain_copy(file),
        lambda: read_table([file]),
        lambda: _read(file, ReadOptions(derive=_DERIVE)),
    )
    for name, ours, target in (
        (f"{rows:,} rows of CSV", table, ""),
        ("The same, with two derived columns typed as roles", derived, "within 1.5 times the copy"),
    ):
        peer_name = "a plain DuckDB copy"
        yield Measurement(name, ours.wall_seconds, "s", peer.wall_seconds, peer_name, target=target)
        yield Measurement(name, ours.cpu_seconds, "CPU s", peer.cpu_seconds, peer_name, target=target)


def _read_tally(file: Path) -> int:
    with scratch_under(file.parent):
        return len(_read(file, ReadOptions(derive=_DERIVE, count="n")).rows)


def _tally(folder: Path, records: int) -> Measurement:
    file = folder / "tally.csv"
    half = records // 2
    file.write_text(f"race,ethnicity,contraband,n\nWhite,N,None,{half}\nBlack,H,Drugs,{half}\n")
    timing = isolated(_read_tally, file)
    note = f"peak memory {timing.peak_gb:.2f} GB"
    return Measurement(f"A tally of {timing.value:,} records", timing.cpu_seconds, "CPU s", note=note)


def _wide_file(folder: Path, columns: int) -> Measurement:
    file = folder / "wide.csv"
    others = range(columns - 3)
    header = ",".join(["race,ethnicity,contraband", *(f"x{at}" for at in others)])
    lines = (",".join(["White,H,None", *(str((row + at) % 7) for at in others)]) for row in range(200))
    file.write_text("\n".join([header, *lines]) + "\n")
    timing = timed(_read, file, ReadOptions(derive=_DERIVE))
    return Measurement(f"{columns:,} columns of 200 rows", timing.cpu_seconds, "CPU s")


def run(quick: bool) -> Iterator[Measurement]:
    with tempfile.TemporaryDirectory() as name, scratch_under(Path(name)):
        folder = Path(name)
        yield from _large_file(folder, 100_000 if quick else 10_000_000)
        yield _tally(folder, 100_000 if quick else 50_000_000)
        for columns in (200,) if quick else (2_000, 10_000):
            yield _wide_file(folder, columns)

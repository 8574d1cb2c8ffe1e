"""Smaller stand-ins for large files, so that `init` answers in seconds."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import pyarrow.parquet as pq

from discrim_assets.platform.reading import ReadOptions
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.tables import find_files
from discrim_assets.platform.runtime.scratch import scratch_folder

LARGE_BYTES = 64 << 20
_SAMPLE_BYTES = 16 << 20
_STRETCHES = 16


def sampled(paths: Sequence[Path], options: ReadOptions) -> list[Path] | None:
    """Stretches from all through each text or Parquet file. None if the files are small enough to read."""
    files = find_files(paths, options)
    sizes = [_size(file) for file in files]
    if sum(sizes) <= LARGE_BYTES:
        return None
    budget = max(1 << 18, _SAMPLE_BYTES // len(files))
    samples = []
    for file, size in zip(files, sizes, strict=True):
        target = scratch_folder() / Path(file.name).name
        if size > budget and file.format == "parquet":
            _sample_parquet(file.path, target, budget / size)
        elif not (size > budget and file.format == "text" and _sample_text(file.path, target, budget)):
            target = file.path
        samples.append(target)
    return samples


def _size(file: DataFile) -> int:
    """Parquet takes far less room than its text would."""
    if file.format != "parquet":
        return file.path.stat().st_size
    try:
        metadata = pq.read_metadata(file.path)
    except (OSError, ValueError) as error:
        raise file.damaged(error) from error
    return int(4 * metadata.num_rows * metadata.num_columns)


def _sample_parquet(path: Path, target: Path, share: float) -> None:
    with pq.ParquetFile(path) as file, pq.ParquetWriter(target, file.schema_arrow) as writer:
        groups = range(0, file.num_row_groups, -(-file.num_row_groups // _STRETCHES))
        rows = max(1, int(share * file.metadata.num_rows / len(groups)))
        for group in groups:
            for batch in islice(file.iter_batches(rows, [group]), 1):
                writer.write_batch(batch)


def _sample_text(path: Path, target: Path, budget: int) -> bool:
    """False where lines cannot be told by their bytes, as in UTF-16."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(budget // _STRETCHES) + file.readline(budget)
        if b"\0" in head or not head.endswith(b"\n"):
            return False
        stretches = [head]
        for start in range(size // _STRETCHES, size, size // _STRETCHES + 1):
            file.seek(max(start, file.tell()))
            file.readline()
            stretches.append(file.read(budget // _STRETCHES) + file.readline())
        if any(line.count(b'"') % 2 for stretch in stretches for line in stretch.splitlines()):
            # A quoted value spans lines, so only from the top is it clear where a row starts.
            file.seek(0)
            stretches = [file.read(budget) + file.readline()]
            quotes = stretches[0].count(b'"')
            while quotes % 2 and (line := file.readline()):
                stretches.append(line)
                quotes += line.count(b'"')
    target.write_bytes(b"".join(stretches))
    return True

"""DuckDB 2.0 can crash in a `group by`, but only when its blocks of memory lie 4 GiB apart.

That is rare by chance, so these tests run under an allocator that always places them so.
"""

import json
import signal
import subprocess
import sys

import pandas as pd
import pytest

from tests.processes import environment, program

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the allocator is replaced through LD_PRELOAD"),
]

# The long names are the linker's, for duckdb::Allocator's three default functions.
ALLOCATOR = """
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#define ALLOCATE _ZN6duckdb9Allocator15DefaultAllocateEPNS_20PrivateAllocatorDataEm
#define FREE _ZN6duckdb9Allocator11DefaultFreeEPNS_20PrivateAllocatorDataEPhm
#define REALLOCATE _ZN6duckdb9Allocator17DefaultReallocateEPNS_20PrivateAllocatorDataEPhmm
#define BLOCK (1 << 18)
static uint64_t blocks;
void *ALLOCATE(void *data, size_t size) {
    if (size != BLOCK) return malloc(size);
    uint64_t n = __atomic_fetch_add(&blocks, 1, __ATOMIC_RELAXED);
    uint64_t place = (1ULL << 44) + (n % 16001 << 32) + n % 997 * BLOCK;
    return mmap((void *)place, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}
void FREE(void *data, void *memory, size_t size) {
    if (size == BLOCK) munmap(memory, size); else free(memory);
}
void *REALLOCATE(void *data, void *memory, size_t old, size_t size) {
    void *moved = memcpy(ALLOCATE(data, size), memory, old < size ? old : size);
    FREE(data, memory, old);
    return moved;
}
"""
# With many threads, DuckDB keeps a few groups in a single block.
PRELUDE = """
import os, resource
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
"""
FORMULA = "case when ethnicity = 'H' then 'Hispanic' else race end"
RACES = [f"People of the {place} kind" for place in ("first", "second", "third", "fourth")]
RUN, REPEATS = 4096, 10


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run Python beside a file that is sorted, so that the formula is constant over long stretches."""
    folder = tmp_path_factory.mktemp("far_apart")
    people = pd.DataFrame(
        [(race, mark) for race in RACES for mark in "NH"] * REPEATS, columns=["race", "ethnicity"]
    )
    people.loc[people.index.repeat(RUN)].to_parquet(
        folder / "people.parquet", index=False, row_group_size=1 << 17
    )
    compiler = [program("cc"), "-shared", "-fPIC", "-xc", "-", "-o", "allocator.so"]
    subprocess.run(compiler, input=ALLOCATOR, text=True, cwd=folder, check=True)
    preloading = environment(folder, LD_PRELOAD=str(folder / "allocator.so"))

    def run(code):
        command = [sys.executable, "-c", PRELUDE + code]
        return subprocess.run(command, capture_output=True, text=True, cwd=folder, env=preloading)

    query = f"select {FORMULA}, count(*), min(file_row_number) from 'people.parquet' group by 1"
    if run(f"import duckdb; duckdb.execute({query!r}).fetchall()").returncode != -signal.SIGSEGV:
        pytest.skip("this DuckDB does not crash on the plain query")
    return run


@pytest.mark.parametrize("kind", ["label", "auto"])
def test_a_derived_column_of_a_sorted_file_is_read(run, kind):
    done = run(f"""
from pathlib import Path
from discrim_assets.platform.reading import ReadOptions, Role, read_table, select_roles
options = ReadOptions(derive={{"both": {FORMULA!r}}})
source = read_table([Path("people.parquet")], options)
records = select_roles(source, [Role("x", {kind!r}, "a column")], {{"x": "both"}}, options)
print(records.rows.frame()["x"].value_counts().to_json())
""")
    assert done.returncode == 0, done.stderr
    each = RUN * REPEATS
    assert json.loads(done.stdout) == dict.fromkeys(RACES, each) | {"Hispanic": each * len(RACES)}

"""Saves a small simulated home in the present storage format: `python -m tests.product.stored_homes.make`.

Run it once for each new format. Never replace an existing archive: it stands for what users have stored.
"""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

from discrim_assets.platform.home import STORAGE_FORMAT
from discrim_assets.police_stops.threshold import GroupTruth, simulate_counts
from tests.processes import environment

STUDY = """method = "police_stops"
[data]
layout = "counts"
path = "counts.csv"
origin = "simulated"
[columns]
hits = "hits"
[options]
reference_group = "a"
models = ["fast_nc"]
checks = []
sampler = { chains = 2, warmup = 100, draws = 25 }
[subsamples]
large = "stops > 5000"
"""


def anonymous(member):
    is_history = member.name.startswith("home/dagster/") and not member.name.endswith(".yaml")
    return None if is_history else member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    home = Path(f"/tmp/format_{STORAGE_FORMAT}/home")  # manifests record it, so it must be nobody's own
    (home / "studies").mkdir(parents=True)
    groups = {name: GroupTruth(threshold=0.2, phi=0.07, shape=1.0) for name in "abc"}
    simulate_counts(groups, seed=1, units=5, family="normal").counts.to_csv(
        home / "studies/counts.csv", index=False
    )
    (home / "studies/kept.toml").write_text(STUDY)
    for command in (["run", "kept"], ["results", "kept", "--format", "json"]):
        printed = subprocess.check_output(
            [sys.executable, "-m", "discrim_assets", *command], env=environment(home)
        )
    (home / "expected.json").write_text(json.dumps(json.loads(printed)))
    with tarfile.open(Path(__file__).with_name(f"format_{STORAGE_FORMAT}.tar.xz"), "x:xz") as archive:
        archive.add(home, "home", filter=anonymous)


if __name__ == "__main__":
    main()

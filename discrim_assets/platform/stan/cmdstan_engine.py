"""The CmdStan engine. A supervising process compiles and samples, and ends its chains when we end."""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from discrim_assets.platform.errors import Unusable
from discrim_assets.platform.runtime.programs import cache_folder
from discrim_assets.platform.runtime.progress import progress as notices
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.platform.stan.engine import STATISTICS, Request, kept_variables

_ITERATION = re.compile(r"Chain \[(\d+)\] Iteration:\s*(\d+)")

_COMPILING = "discrim: compiling"  # the supervisor prints this, and exits with this status if it fails
_CANNOT_BUILD = 3


class CannotBuild(Unusable):
    """The C++ toolchain fails on a program that Stan's own compiler accepts."""


def installed_cmdstan() -> Path | None:
    """A CmdStan that can compile, found where cmdstanpy looks. Some wheels ship one that cannot."""
    if named := os.environ.get("CMDSTAN"):
        folders = [Path(named)]
    else:
        folders = sorted(
            (Path.home() / ".cmdstan").glob("cmdstan-*"),
            key=lambda folder: [int(part) for part in re.findall(r"\d+", folder.name)],
        )
    if folders and (folders[-1] / "src/cmdstan/main.cpp").is_file() and any(folders[-1].glob("bin/stanc*")):
        return folders[-1]
    return None


def why_unusable(cmdstan: Path) -> str | None:
    """cmdstanpy 2 refuses an older CmdStan, but only after minutes of compiling."""
    makefile = cmdstan / "makefile"
    text = makefile.read_text(encoding="utf-8", errors="replace") if makefile.is_file() else ""
    found = re.search(r"CMDSTAN_VERSION\s*:=\s*(\d+)\.(\d+)", text) or re.search(
        r"-(\d+)\.(\d+)", cmdstan.name
    )
    needs_newer = int(version("cmdstanpy").partition(".")[0]) >= 2
    if found and needs_newer and (int(found[1]), int(found[2])) < (2, 37):
        return (
            f"The CmdStan in {cmdstan} is version {found[1]}.{found[2]}, and cmdstanpy "
            f"{version('cmdstanpy')} needs 2.37 or later."
        )
    return None


def _failure_note() -> Path:
    """Where it is noted that this CmdStan cannot build with this compiler. Finding out takes minutes."""
    compiler = os.environ.get("CXX") or shutil.which("g++")
    digest = hashlib.sha256(f"{installed_cmdstan()}\n{compiler}".encode()).hexdigest()
    return cache_folder() / "stan" / f"{digest[:20]}.cannot-build"


def has_failed_to_build() -> bool:
    return _failure_note().exists()


def _build_folder(source: str) -> Path:
    """Executables are cached by content."""
    digest = hashlib.sha256(f"{installed_cmdstan()}\n{source}".encode()).hexdigest()
    return cache_folder() / "stan" / digest[:20]


def run(
    request: Request, progress: Callable[[int, int], None], executable: Path | None = None
) -> dict[str, np.ndarray]:
    """Kept variables and sampler statistics, each shaped (chain, draw, ...).

    `executable` is the program already compiled; without it the installed CmdStan compiles the source.
    """
    settings = request.settings
    folder = scratch_folder()
    job: dict[str, Any] = {
        "source": request.source,
        "stan_file": str(_build_folder(request.source) / f"{request.name}.stan"),
        "executable": executable and str(executable),
        "inverse_metric": request.inverse_metric,
        "keep": request.keep,
        "arguments": {
            "data": dict(request.data),
            "inits": request.inits and [dict(init) for init in request.inits],
            "chains": settings.chains,
            "parallel_chains": request.parallel_chains,
            "seed": settings.seed,
            "iter_warmup": settings.warmup,
            "iter_sampling": settings.draws,
            "adapt_delta": settings.target_accept,
            "max_treedepth": settings.max_depth,
            "metric": settings.metric,
            "refresh": request.refresh,
        },
    }
    if request.step_size is not None:
        job["arguments"] |= {"step_size": request.step_size, "adapt_engaged": False, "adapt_delta": None}
    try:
        (folder / "job.json").write_text(json.dumps(job, default=lambda value: value.tolist()), "utf-8")
        _supervise(folder, request.name, progress)
        if executable is None:
            _failure_note().unlink(missing_ok=True)
        declared = json.loads((folder / "variables.json").read_text("utf-8"))
        with np.load(folder / "draws.npz") as arrays:
            return {name: arrays[name] for name in (*kept_variables(request.keep, declared), *STATISTICS)}
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _supervise(folder: Path, name: str, progress: Callable[[int, int], None]) -> None:
    last_lines: deque[str] = deque(maxlen=40)
    script = Path(__file__).with_name("cmdstan_supervisor.py")
    # Leaving the block closes the supervisor's input, as our death would; that is its signal to stop.
    with subprocess.Popen(
        [sys.executable, "-u", "-P", str(script), str(folder)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    ) as supervisor:
        for line in supervisor.stdout or ():
            if line.startswith(_COMPILING):
                notices.warning("CmdStan is compiling %s.stan. That takes a few minutes, once.", name)
            reports = _ITERATION.findall(line)  # two chains' threads can print on one line
            for chain, iteration in reports:
                progress(int(chain), int(iteration))
            if not reports:
                last_lines.append(line)
        status = supervisor.wait()
    if status == _CANNOT_BUILD:
        with suppress(OSError):
            _failure_note().touch()
        output = "".join(list(last_lines)[-8:])
        raise CannotBuild(
            f"The CmdStan in {installed_cmdstan()} cannot build {name}.stan. If conda installed it, activate "
            f'its environment. Otherwise set engine = "stanli". Its last output:\n{output}'
        )
    if status:
        raise RuntimeError(f"CmdStan failed. Its last output:\n{''.join(last_lines)}")

"""A script that runs one CmdStan job, and kills its own process group when its parent has gone.

The parent holds the other end of standard input, which closes however the parent ends.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any


def _stop_with_parent() -> None:
    while os.read(0, 1):
        pass
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(os.getpid())], check=False)
    else:
        os.killpg(os.getpid(), signal.SIGKILL)


def _model(job: dict[str, Any]) -> Any:
    from cmdstanpy import CmdStanModel
    from filelock import FileLock

    if job["executable"]:
        return CmdStanModel(exe_file=job["executable"])
    stan_file = Path(job["stan_file"])
    stan_file.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(stan_file.with_suffix(".lock")):
        if not stan_file.exists() or stan_file.read_text("utf-8") != job["source"]:
            stan_file.write_text(job["source"], "utf-8")
        if not any(stan_file.with_suffix(suffix).exists() for suffix in ("", ".exe")):
            print("discrim: compiling", flush=True)
        try:
            return CmdStanModel(stan_file=stan_file)
        except ValueError as error:
            if "Compiling C++ code" not in str(error):  # Stan refused the program itself
                raise
            print(error, flush=True)
            sys.exit(3)


def main(folder: Path) -> None:
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    import numpy as np

    job = json.loads((folder / "job.json").read_text("utf-8"))
    arguments = job["arguments"]
    if job["inverse_metric"] is not None:
        arguments["inv_metric"] = np.array(job["inverse_metric"])
    fit = _model(job).sample(
        **arguments,
        output_dir=folder,
        sig_figs=17,
        show_console=True,
        show_progress=False,
        force_one_process_per_chain=True,
    )
    declared = list(fit.metadata.stan_vars)
    arrays = {name: values.T for name, values in fit.method_variables().items()}
    for name in declared:
        if job["keep"] is None or name in job["keep"]:
            values = fit.stan_variable(name)
            arrays[name] = values.reshape(fit.chains, -1, *values.shape[1:])
    (folder / "variables.json").write_text(json.dumps(declared), "utf-8")
    np.savez(folder / "draws.npz", **arrays)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""`discrim ui`."""

import os
import signal
import socket
import subprocess
import sys

from discrim_assets.platform.commands.output import say
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.store import Store

_LOOPBACK = "127.0.0.1"


def serve(port: int) -> int:
    """Becomes `dagster dev`, which runs the web server and the daemon and stops both on Ctrl-C."""
    home = Home.from_environment()
    Store(home).prepare()
    try:
        socket.create_server((_LOOPBACK, port)).close()
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Choose another with --port."
        ) from None
    say(f"Starting the Dagster UI at http://{_LOOPBACK}:{port} for {home.root}")
    say("To build a whole study: Jobs, build_study, Launchpad, pick the study, Launch Run.")
    environment = os.environ | {
        "DISCRIM_HOME": str(home.root),
        "DAGSTER_HOME": str(home.dagster),
        "DAGSTER_DISABLE_TELEMETRY": "1",
    }
    command = [
        "-m",
        "dagster",
        "dev",
        "-m",
        "discrim_assets.definitions",
        "--host",
        _LOOPBACK,
        "--port",
        str(port),
    ]
    # A shell's background job ignores Ctrl-C, and Dagster would then ignore `kill` as well.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform == "win32":
        return _wait_for([sys.executable, *command], environment, home)
    os.chdir(home.root)
    return os.execve(sys.executable, [sys.executable, *command], environment)


def _wait_for(command: list[str], environment: dict[str, str], home: Home) -> int:
    """Windows cannot replace a process. Its console sends Ctrl-C to the child too, which then stops."""
    signal.signal(signal.SIGINT, lambda *_: None)
    return subprocess.run(command, env=environment, cwd=home.root, check=False).returncode

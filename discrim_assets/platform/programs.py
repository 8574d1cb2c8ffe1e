"""Where the SQL and Stan programs are: inside an installed wheel, or at the top of a checkout."""

import os
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
_ROOT = PACKAGE / "_programs" if (PACKAGE / "_programs").is_dir() else PACKAGE.parent
SQL_FOLDER = _ROOT / "sql"
STAN_FOLDER = _ROOT / "stan"


def cache_folder() -> Path:
    """For what can always be worked out again. It is outside the package, which may be read-only."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / PACKAGE.name  # noqa: PTH111 (Path's raises without a home)

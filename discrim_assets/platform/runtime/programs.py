"""Where the SQL and Stan programs are: inside an installed wheel, or at the top of a checkout."""

from pathlib import Path

from platformdirs import user_cache_path

PACKAGE = Path(__file__).resolve().parents[2]
_ROOT = PACKAGE / "_programs" if (PACKAGE / "_programs").is_dir() else PACKAGE.parent
SQL_FOLDER = _ROOT / "sql"
STAN_FOLDER = _ROOT / "stan"


def cache_folder() -> Path:
    """For what can always be worked out again. It is outside the package, which may be read-only."""
    return user_cache_path(PACKAGE.name, appauthor=False)

"""Where the SQL and Stan programs are: inside an installed wheel, or at the top of a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
_ROOT = PACKAGE / "_programs" if (PACKAGE / "_programs").is_dir() else PACKAGE.parent
SQL_FOLDER = _ROOT / "sql"
STAN_FOLDER = _ROOT / "stan"

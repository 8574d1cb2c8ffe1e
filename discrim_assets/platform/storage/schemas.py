"""The results that users keep, which open in every later release without the method that made them.

A change to one of these types that a stored result would not fit needs a new version here, and a migration.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.results import DataCheck, Finding
from discrim_assets.platform.exhibits.model import Exhibit


@dataclass(frozen=True)
class Schema:
    version: int
    type: Any


# By the kind of step. The estimates' columns are `ESTIMATE_COLUMNS`, and any that the method adds.
SCHEMAS = {
    "estimates": Schema(1, pd.DataFrame),
    "findings": Schema(1, tuple[Finding, ...]),
    "check": Schema(1, DataCheck),
    "exhibit": Schema(1, Exhibit),
    "posterior": Schema(1, Any),  # a fit of any type, with the field `draws`
}
Draws = dict[str, np.ndarray]  # by variable; the first two axes are the chain and the draw

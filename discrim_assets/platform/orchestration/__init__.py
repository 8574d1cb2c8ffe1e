"""The Dagster side: assets, IO managers, jobs, schedules and runs. Only this package imports Dagster."""

import os
import warnings

os.environ.setdefault("DAGSTER_DISABLE_TELEMETRY", "1")

# Two features that Dagster still labels as unfinished. The version is pinned and both are tested.
warnings.filterwarnings("ignore", message=r"Parameter `data_version` of .* is currently in beta")
warnings.filterwarnings("ignore", message=r"Specifying a partitions_def on an AssetCheckSpec")

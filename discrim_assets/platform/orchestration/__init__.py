"""The Dagster side: assets, IO managers, jobs, schedules and runs. Only this package imports Dagster."""

import os
import warnings

os.environ.setdefault("DAGSTER_DISABLE_TELEMETRY", "1")

# Features that Dagster still labels as unfinished. The version is pinned and each is tested.
warnings.filterwarnings("ignore", message=r"Parameter `data_version` of .* is currently in beta")
warnings.filterwarnings("ignore", message=r"Specifying a partitions_def on an AssetCheckSpec")
warnings.filterwarnings(
    "ignore", message=r".*`(observable_source_asset|DataVersionsByPartition)[.\w]*`.* beta"
)

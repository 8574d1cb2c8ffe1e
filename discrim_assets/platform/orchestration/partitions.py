"""Partition keys: `study`, and `study/subsample` for refits."""

from collections.abc import Sequence

import dagster as dg

from discrim_assets.platform.assets import Step
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

BUILD_TAG = "discrim/build"  # names the partition, on runs that keep a result if it is still fresh


def asset_key(step: Step) -> dg.AssetKey:
    return dg.AssetKey.from_user_string(step.key)


def partition_key(study: str, subsample: str) -> str:
    return study if subsample == WHOLE_SAMPLE else f"{study}/{subsample}"


def split_key(key: str) -> tuple[str, str]:
    study, _, subsample = key.partition("/")
    return study, subsample or WHOLE_SAMPLE


class Partitions:
    """Those of one method's studies."""

    def __init__(self, studies: Sequence[Study]) -> None:
        refits = {s.name: [partition_key(s.name, name) for name in s.subsamples] for s in studies}
        self.by_study = dg.StaticPartitionsDefinition(list(refits))
        self._by_subsample = dg.StaticPartitionsDefinition([key for keys in refits.values() for key in keys])
        self._fan_out = dg.StaticPartitionMapping(refits)

    def of(self, step: Step) -> dg.StaticPartitionsDefinition:
        return self._by_subsample if step.by_subsample else self.by_study

    def from_study(self, step: Step) -> dg.PartitionMapping | None:
        """How the step's partitions read an asset that is partitioned by study."""
        return self._fan_out if step.by_subsample else None

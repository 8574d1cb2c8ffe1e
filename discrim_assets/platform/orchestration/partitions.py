"""Partition keys: `study`, and `study/subsample` for refits."""

from collections.abc import Sequence

import dagster as dg

from discrim_assets.platform.assets import Step
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE


def partition_key(study: str, subsample: str) -> str:
    return study if subsample == WHOLE_SAMPLE else f"{study}/{subsample}"


def split_key(key: str) -> tuple[str, str]:
    study, _, subsample = key.partition("/")
    return study, subsample or WHOLE_SAMPLE


class Partitions:
    """Those of one method's studies."""

    def __init__(self, studies: Sequence[Study]) -> None:
        refits = {s.name: [partition_key(s.name, name) for name in s.subsamples] for s in studies}
        self._by_study = dg.StaticPartitionsDefinition(list(refits))
        self._by_subsample = dg.StaticPartitionsDefinition([key for keys in refits.values() for key in keys])
        self._fan_out = dg.StaticPartitionMapping(refits)
        self._fan_in = dg.StaticPartitionMapping({key: name for name, keys in refits.items() for key in keys})

    def of(self, step: Step) -> dg.StaticPartitionsDefinition:
        return self._by_subsample if step.by_subsample else self._by_study

    def mapping(self, upstream: Step, downstream: Step) -> dg.PartitionMapping | None:
        if upstream.by_subsample == downstream.by_subsample:
            return None
        return self._fan_in if upstream.by_subsample else self._fan_out

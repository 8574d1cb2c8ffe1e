"""Partition keys: `study`, and `study/subsample` for refits. An asset has those of its studies' plans."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.plan import Plan
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE, partition_key


def asset_key(step: Step) -> dg.AssetKey:
    return dg.AssetKey.from_user_string(step.key)


def split_key(key: str) -> tuple[str, str]:
    study, _, subsample = key.partition("/")
    return study, subsample or WHOLE_SAMPLE


class _PlannedPartitions(dg.StaticPartitionsDefinition):
    """Some of a method's partition keys.

    A Dagster run takes only assets whose partitions definitions are equal. All of a method's therefore count
    as equal, so that one run can select a report with its ancestors. Those that lack its key do nothing.
    """

    def __init__(self, keys: Sequence[str], studies: dg.StaticPartitionsDefinition, known: set[str]) -> None:
        super().__init__(keys)
        self._studies = studies
        self._known = known

    def __eq__(self, other: object) -> bool:
        return self._studies == (other._studies if isinstance(other, _PlannedPartitions) else other)

    def __hash__(self) -> int:
        return hash(self._studies)

    def validate_partition_key(self, partition_key: str, context: Any) -> None:
        if partition_key not in self._known:
            super().validate_partition_key(partition_key, context)


class Partitions:
    """Those of one method's studies."""

    def __init__(self, plans: Sequence[Plan]) -> None:
        self.plans = plans
        self.by_study = dg.StaticPartitionsDefinition([plan.study.name for plan in plans])
        self._known = {partition_key(plan.study.name, part) for plan in plans for _, part in plan.parts()}

    def keys(self, step: Step) -> list[str]:
        return [partition_key(plan.study.name, part) for plan in self.plans for part in plan.partitions(step)]

    def of(self, step: Step) -> dg.StaticPartitionsDefinition:
        return _PlannedPartitions(self.keys(step), self.by_study, self._known)

    def mapping(self, upstream: Step, step: Step) -> dg.StaticPartitionMapping:
        """Which of the step's partitions read each of the upstream step's."""
        readers: dict[str, set[str]] = {}
        for plan in self.plans:
            name = plan.study.name
            for subsample in plan.partitions(step):
                for source, part in plan.reads(step, subsample):
                    if source.step is upstream:
                        readers.setdefault(partition_key(name, part), set()).add(
                            partition_key(name, subsample)
                        )
        return dg.StaticPartitionMapping(readers)

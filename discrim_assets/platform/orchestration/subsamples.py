"""`<method>/subsamples/all`: the step from a study's partition to those of its subsamples, and back.

One Dagster run takes one kind of partition. Exhibits and the report therefore depend on this asset, which
is partitioned by study and starts a run for each stale subsample, and not on the subsamples' own assets.
"""

import hashlib
from collections.abc import Callable, Sequence

import dagster as dg

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.orchestration.partitions import BUILD_TAG, asset_key
from discrim_assets.platform.orchestration.sources import source_keys
from discrim_assets.platform.progress import showing_progress
from discrim_assets.platform.project import Project
from discrim_assets.platform.studies.study import Study


def gatherer_key(method: str) -> dg.AssetKey:
    return dg.AssetKey([method, "subsamples", "all"])


def gatherer(
    project: Project,
    method: str,
    refits: Sequence[Step],
    studies: dg.StaticPartitionsDefinition,
    study_of: Callable[[dg.AssetExecutionContext], Study],
) -> dg.AssetsDefinition:
    """`refits` are the method's steps that are partitioned by subsample."""
    upstream = {source.step for step in refits for source in step.inputs if not source.step.by_subsample}

    @dg.asset(
        key=gatherer_key(method),
        description=f"Builds what is stale of {', '.join(step.path for step in refits)}, in every subsample.",
        group_name=f"{method}/subsamples",
        partitions_def=studies,
        deps=[*sorted(map(asset_key, upstream)), *source_keys(method)],
    )
    def all_subsamples(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        from discrim_assets.platform.orchestration.runs import dagster_builder  # which runs this asset too

        study = study_of(context)
        if BUILD_TAG not in context.run.tags:
            builder: Builder = dagster_builder(project)
            with showing_progress(context.log.info):
                failures = builder.build(study, [step.path for step in refits]).failures
            if failures:
                raise dg.Failure("\n\n".join(map(str, failures)))
        found = [
            project.store.find(step.key, study.name, part) for step in refits for part in study.subsamples
        ]
        versions = " ".join(stored.manifest.data_version for stored in found if stored)
        return dg.MaterializeResult(
            data_version=dg.DataVersion(hashlib.sha256(versions.encode()).hexdigest()[:32]),
            metadata={
                "subsamples": list(study.subsamples),
                **{step.path: dg.MetadataValue.asset(asset_key(step)) for step in refits},
            },
        )

    return all_subsamples

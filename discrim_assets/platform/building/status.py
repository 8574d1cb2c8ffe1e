"""What a home holds for each study, and whether it can be trusted as current."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.building.freshness import MISSING, UNREADABLE, UPSTREAM, Freshness
from discrim_assets.platform.conclusions.caveats import with_caveats_as_text
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE


def asset_states(project: Project, study: Study) -> pd.DataFrame:
    """One row per result in the plan: fresh, not applicable, stale or missing, and why."""
    freshness = Freshness(project, study)
    rows = []
    for step, subsample, reason in freshness.reasons():
        stored = freshness.stored(step, subsample)
        if stored is None:
            state = "stale" if reason == UNREADABLE else "missing"
        elif reason:
            state = "stale"
        else:
            reason = stored.manifest.not_applicable
            state = "fresh" if reason is None else "not applicable"
        rows.append((step.key, subsample, state, reason or ""))
    return pd.DataFrame(rows, columns=["asset", "subsample", "state", "reason"])


@dataclass(frozen=True)
class Summary:
    state: str  # fresh, stale, incomplete, not built or broken
    detail: str = ""


def summarise(project: Project, name: str) -> Summary:
    try:
        study = project.study(name)
    except InputError as error:
        return Summary("broken", str(error))
    if name not in project.store.studies():
        return Summary(MISSING)
    states = asset_states(project, study)
    counts = Counter(states["state"])
    tally = ", ".join(f"{count} {state}" for state, count in counts.items())
    if counts["stale"]:
        causes = states[(states["state"] == "stale") & (states["reason"] != UPSTREAM)]
        first = "" if causes.empty else f"; {causes['asset'].iloc[0]}: {causes['reason'].iloc[0]}"
        return Summary("stale", tally + first)
    return Summary("incomplete" if counts["missing"] else "fresh", tally)


def stored_results(project: Project, name: str) -> tuple[list[Stored], list[str]]:
    """What is stored for a study, and warnings. It opens even when the study file no longer does.

    A fresh headline is never mixed with results left over from older data.
    """
    known = [*project.study_files(), *project.store.studies()]
    if name not in known:
        raise InputError(f'There is no study called "{name}". {did_you_mean(name, known)}')
    stored = list(project.store.contents(name))
    unreadable = [
        folder for folder in project.store.result_folders(name) if project.store.is_unreadable(folder)
    ]
    damage = [
        f"The manifest in {folder} cannot be read. Mend it with: discrim run {name}" for folder in unreadable
    ]
    if not any(map(_is_headline, stored)):
        raise InputError(
            " ".join(damage) or f"{name} has no estimates yet. Build them with: discrim run {name}"
        )
    current, staleness = _current(project, name, stored)
    return current, [*staleness, *damage]


def _current(project: Project, name: str, stored: list[Stored]) -> tuple[list[Stored], list[str]]:
    try:
        states = asset_states(project, project.study(name))
    except InputError as error:
        return stored, [f"These are the last stored results, and may be stale: {error}"]
    current = states[states["state"].isin(["fresh", "not applicable"])]
    partitions = set(zip(current["asset"], current["subsample"], strict=True))
    fresh = [found for found in stored if (found.manifest.key, found.manifest.subsample) in partitions]
    advice = f"To bring them up to date: discrim run {name}"
    if not any(map(_is_headline, fresh)):
        return stored, [f"These results are STALE: the data, options or code have changed. {advice}"]
    return fresh, [] if len(fresh) == len(stored) else [f"Some stale results are left out. {advice}"]


def _is_headline(stored: Stored) -> bool:
    return stored.manifest.key.partition("/")[2] == "estimates"


def estimates_among(results: Sequence[Stored]) -> pd.DataFrame:
    """The headline first, then the whole sample's other estimates, then the subsamples'."""
    stored = [found for found in results if found.manifest.kind == "estimates"]
    stored.sort(key=lambda found: (not _is_headline(found), found.manifest.subsample != WHOLE_SAMPLE))
    frames = [frame for frame in (found.load() for found in stored) if isinstance(frame, pd.DataFrame)]
    if not frames:
        raise InputError(f"{stored[0].manifest.study} has no estimates: {stored[0].manifest.not_applicable}")
    return pd.concat(map(with_caveats_as_text, frames), ignore_index=True)

"""Matched files: each denied applicant of a group, beside the reference group's most alike approved ones."""

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.loading import find_rows, with_columns
from discrim_assets.lending_decisions.data.outcomes import DENIALS, controls_for
from discrim_assets.lending_decisions.data.roles import own_name
from discrim_assets.lending_decisions.estimands import DENIED
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading.source import Source
from discrim_assets.stats.additive import is_number

MATCHES = 3
_BLANK_RANK = -1.0  # as far from every value as the two ends are from each other


def nearest_files(controls: pd.DataFrame, is_denied: np.ndarray, is_candidate: np.ndarray) -> pd.DataFrame:
    """Pairs of positions, `denied` and `match`, with their `distance` in the amounts' percentile ranks.

    Labels must agree. Where no candidate's do, the labels listed last are given up first, and counted in
    `unmatched`.
    """
    from scipy.spatial import KDTree

    amounts = [name for name in controls if is_number(controls[name])]
    labels = [name for name in controls if name not in amounts]
    ranks = controls[amounts].rank(pct=True).fillna(_BLANK_RANK).assign(_constant=0).to_numpy(float)
    is_waiting = is_denied.copy()
    pairs = []
    for kept in range(len(labels), -1, -1):
        keys = [np.zeros(len(controls)), *(pd.factorize(controls[name])[0] for name in labels[:kept])]
        strata = controls.groupby(keys).ngroup().to_numpy()
        for stratum in np.intersect1d(strata[is_waiting], strata[is_candidate]):
            denied, candidates = (
                np.flatnonzero(one & (strata == stratum)) for one in (is_waiting, is_candidate)
            )
            count = min(MATCHES, len(candidates))
            distances, nearest = KDTree(ranks[candidates]).query(ranks[denied], list(range(1, count + 1)))
            found = {"denied": denied.repeat(count), "match": candidates[nearest].ravel()}
            pairs.append(pd.DataFrame(found).assign(distance=distances.ravel(), unmatched=len(labels) - kept))
            is_waiting[denied] = False
    return pd.concat(pairs, ignore_index=True)


def _identifiers(frame: pd.DataFrame, source: Source) -> pd.DataFrame:
    """The role `application`, or else the data row, counted from the first below its file's header."""
    if "application" in frame:
        return frame[["application"]].astype("str")
    rows = frame["source_row"].to_numpy()
    if source.row_ends is not None:
        ends = source.row_ends.frame().sort_values("last_row")
        rows = ends["file_row"].to_numpy()[np.searchsorted(ends["last_row"], rows)]
    if len(source.files) < 2:
        return pd.DataFrame({"row": rows})
    files = np.searchsorted(source.file_ends, rows)
    return pd.DataFrame(
        {"file": np.array(source.files)[files], "row": rows - np.append(0, source.file_ends)[files]}
    )


def matched_files(applications: Applications, source: Source) -> pd.DataFrame:
    """Sets of rows: a denied applicant, then up to three matches. The closest sets come first."""
    controls = controls_for(applications, DENIALS)
    if not controls.held:
        raise NotApplicable("Matching needs [columns] controls.")
    shown = [*controls.held, *applications.columns_of("reason")]
    columns = ["source_row", *applications.columns_of("application"), *shown]
    frame = with_columns(applications, find_rows(applications, DENIALS, controls.needed), columns)
    is_reference = (frame["group"] == applications.groups.reference).to_numpy()
    is_denied = frame[DENIED].to_numpy() & ~is_reference
    is_candidate = ~frame[DENIED].to_numpy() & is_reference
    if not is_denied.any() or not is_candidate.any():
        raise NotApplicable("Matching needs denials outside the reference group, and approvals within it.")

    pairs = nearest_files(frame[list(controls.held)], is_denied, is_candidate)
    pairs = pairs.sort_values(["unmatched", "distance", "denied"], kind="stable")
    pairs["set"] = pd.factorize(pairs["denied"])[0] + 1
    heads = pairs.drop_duplicates("set")[["set", "denied"]].rename(columns={"denied": "match"})
    listed = pd.concat([heads, pairs]).sort_values("set", kind="stable", ignore_index=True)
    files = frame.iloc[listed["match"]].reset_index(drop=True)
    about = {"distance": listed["distance"], "labels_given_up": listed["unmatched"].astype("Int64")}
    parts = [listed[["set"]], _identifiers(files, source), files[["group", DENIED]].assign(**about)]
    taken = {name for part in parts for name in part}
    names = {name: name if own_name(name) in taken else own_name(name) for name in controls.held}
    return pd.concat([*parts, files[shown].rename(columns=names)], axis=1)

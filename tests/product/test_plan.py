"""A study builds only what its plan has, and Dagster hears only of what was computed."""

from collections import Counter

import dagster as dg
import pytest


def materializations(home):
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        return Counter(
            key.to_user_string()
            for key in instance.get_asset_keys()
            for _ in instance.fetch_materializations(key, limit=10).records
        )


@pytest.mark.slow
def test_a_small_audit_builds_few_assets_and_a_new_title_only_its_report(case, discrim):
    folder = case("platform/title-edit-rematerializes")
    discrim("run", "pairs.toml")
    first = materializations(folder / "home")
    assert 10 < first.total() <= 35

    study = folder / "pairs.toml"
    study.write_text(study.read_text().replace("A hiring audit", "Another title"))
    discrim("run", "pairs.toml")
    assert materializations(folder / "home") - first == {"housing_audit/report": 1, "all_studies/index": 1}

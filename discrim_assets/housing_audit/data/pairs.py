"""From one row per pair of testers, or larger team, to one row per contact."""

from dataclasses import replace

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records
from discrim_assets.platform.runtime.database import BulkTable

OUTCOME = "response"


def contacts_from_pairs(records: Records) -> Records:
    """Each column of `outcomes` becomes a group of its name. A blank outcome is a contact not made."""
    outcomes = records.columns_of("outcomes")
    testers = records.columns_of("testers")
    if len(outcomes) < 2:
        raise InputError('[columns] outcomes needs a column for each group, such as ["white", "black"].')
    if testers and len(testers) != len(outcomes):
        raise InputError(
            f"[columns] testers lists {len(testers)} and outcomes lists {len(outcomes)}. Give a column of "
            "testers for each group, in the same order."
        )
    wide = records.rows.frame()
    shared = wide.drop(columns=[*outcomes, *testers])
    if "case" not in shared:
        shared["case"] = shared["source_row"].astype("str")
    parts = []
    for place, column in enumerate(outcomes):
        own = shared.assign(group=column.partition(":")[2], outcome=wide[column])
        parts.append(own.assign(tester=wide[testers[place]]) if testers else own)
    contacts = pd.concat(parts, ignore_index=True).dropna(subset="outcome")
    attrition = records.attrition
    if unanswered := len(wide) - contacts["source_row"].nunique():
        attrition = attrition.drop("No outcome for any group", unanswered)
    return replace(records, rows=BulkTable.from_frame(contacts), attrition=attrition)

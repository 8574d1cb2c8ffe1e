"""Every asset key and study-file key of version 0.1 is still there. See also test_demonstrations."""

import json
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from discrim_assets.platform.studies.method import Methods
from discrim_assets.platform.studies.settings import DataTable

RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text())


def keys_of(model, table):
    for name, field in model.model_fields.items():
        yield f"{table}.{name}"
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from keys_of(kind, f"{table}.{name}")


@pytest.mark.parametrize("name", RELEASED)
def test_no_asset_key_layout_role_or_option_has_gone(name):
    method = Methods()[name]
    keys = {*keys_of(DataTable, "data"), *keys_of(method.options, "options")}
    keys |= set(keys_of(method.simulation, "simulation"))
    for label, layout in method.layouts.items():
        keys |= {f"{label}:", *(f"{label}:{role.name}" for role in layout.roles)}
    assert set(RELEASED[name]["keys"]) - keys == set()
    assert set(RELEASED[name]["assets"]) - {step.path for step in method.assets} == set()

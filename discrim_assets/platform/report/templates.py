"""The Jinja environment. It escapes everything, so a user's text cannot become markup."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from discrim_assets.platform.exhibits.model import origin_label
from discrim_assets.platform.exhibits.tables import is_sortable, to_html
from discrim_assets.platform.report.chart import chart_of
from discrim_assets.platform.report.summary import for_readers


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["table"] = to_html
    environment.filters["chart"] = chart_of
    environment.filters["origin"] = origin_label
    environment.filters["for_readers"] = for_readers
    environment.tests["sortable"] = is_sortable
    return environment


def render_page(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)

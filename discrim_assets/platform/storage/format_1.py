"""All that is known of storage format 1, and its migration to format 2.

Format 1 kept each value in `value.json`, with the module and name of every dataclass. Its folders and pages
bore no stamp, and it made nothing private. Each step below can be repeated, so a kill loses nothing.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from discrim_assets.platform.runtime.progress import progress
from discrim_assets.platform.storage.codec import VALUE_FILE
from discrim_assets.platform.storage.files import make_private, write_atomically
from discrim_assets.platform.storage.home import STORAGE_FORMAT, Home
from discrim_assets.platform.storage.manifest import MANIFEST_FILE, FileRecord, Manifest, file_hash
from discrim_assets.platform.storage.ownership import is_generated, is_stamped, stamp

OLD_VALUE_FILE = "value.json"
_IN_EVERY_PAGE = b".origin.simulated { background: #ffe3c4; color: var(--warn); }"
# The fields that version 0.2 renamed, by their class in version 0.1.
_RENAMED_FIELDS = {
    "bail_decisions.cases:Cases": {"doubts": "general_caveats", "outcome_doubts": "outcome_caveats"},
    "housing_audit.audit:Audit": {"warnings": "general_caveats"},
    "housing_audit.inference:Estimate": {"value": "estimate"},
    "mortgage_credit.decomposition:Decomposition": {"doubts": "model_caveats"},
    "mortgage_credit.metrics:Estimate": {"value": "estimate"},
    "mortgage_credit.predictions:Predictions": {"doubts": "model_caveats"},
    "mortgage_credit.robustness:GroupPrediction": {"doubts": "model_caveats"},
    "police_stops.rate_tests:RateTests": {"is_doubtful": "is_withheld"},
}


def needs_migration(home: Home) -> bool:
    marker = home.marker()
    return marker.get("storage_format") == 1 or "is_migrating" in marker


def read_tree(folder: Path) -> Any:
    """A value of format 1, as format 2 would describe it."""
    return json.loads((folder / OLD_VALUE_FILE).read_bytes(), object_hook=_without_class)


def _without_class(node: dict[str, Any]) -> dict[str, Any]:
    if set(node) != {"class", "fields"} or not isinstance(node["class"], str):
        return node
    renamed = _RENAMED_FIELDS.get(node["class"].removeprefix("discrim_assets."), {})
    return {"fields": {renamed.get(name, name): value for name, value in node["fields"].items()}}


def study_folders(home: Home) -> list[Path]:
    """Those in `store/` that hold a result of their study, or at least the remains of its first step."""

    def is_ours(folder: Path) -> bool:
        manifests = map(_manifest, (folder / "all").rglob(MANIFEST_FILE))
        has_first_step = (folder / "all/raw/files" / OLD_VALUE_FILE).exists()
        return has_first_step or any(one and one.study == folder.name for one in manifests)

    return [folder for folder in sorted(home.store.glob("*/")) if is_stamped(folder) or is_ours(folder)]


def migrate(home: Home) -> None:
    """Bring a home to format 2. Its results keep their words and numbers."""
    with home.lock("store"):
        if not needs_migration(home):
            return
        progress.warning("Upgrading the home at %s to storage format %s.", home.root, STORAGE_FORMAT)
        if "is_migrating" not in home.marker():  # from here on, an earlier release refuses the home
            facts = {"shares_folder": _holds_other_files(home), "adopted_pages": _pages(home)}
            home.write_marker(is_migrating=True, **facts)
        studies = study_folders(home)
        own_values = [file.parent for file in home.root.glob(f"assets/*/*/*/{OLD_VALUE_FILE}")]
        own_values = [folder for folder in own_values if is_generated(home.root, folder)]
        _protect(home, [*studies, *{folder.parents[1] for folder in own_values}])
        for study in studies:
            for manifest in sorted(study.rglob(MANIFEST_FILE)):
                _migrate_result(home, manifest.parent)
        for folder in own_values:
            if _convert_value(folder):
                (folder / OLD_VALUE_FILE).unlink()
        _move_catalog_record(home)
        home.write_marker(**{name: home.marker()[name] for name in ("shares_folder", "adopted_pages")})


def _manifest(file: Path) -> Manifest | None:
    try:
        return Manifest.model_validate_json(file.read_bytes())
    except (OSError, ValidationError):
        return None


def _files(top: Path) -> Iterator[Path]:
    for folder, _, names in os.walk(top):
        yield from (Path(folder, name) for name in names if name != ".DS_Store")


def _holds_other_files(home: Home, top: Path | None = None) -> bool:
    return not all(is_generated(home.root, file) for file in _files(top or home.root))


def _pages(home: Home) -> list[str]:
    pages = [home.root / "index.html", *sorted(home.root.glob("reports/*.html"))]
    return [file_hash(page) for page in pages if page.is_file() and _IN_EVERY_PAGE in page.read_bytes()]


def _protect(home: Home, folders: list[Path]) -> None:
    """A home in the user's own folder leaves that folder's mode alone, and hides none of their files."""
    for folder in folders:
        stamp(folder)
    if not home.marker()["shares_folder"]:
        whole = [home.root]
    elif home.dagster.is_dir() and not _holds_other_files(home, home.dagster):
        whole = [*folders, home.dagster]
    else:
        whole = [*folders, *home.dagster.glob("history/")]
    for folder in whole:
        make_private(folder)
        stamp(folder)


def _convert_value(folder: Path) -> bool:
    """A value that cannot be read is left as it is."""
    try:
        tree = read_tree(folder)
    except (FileNotFoundError, ValueError):
        return False
    write_atomically(folder / VALUE_FILE, json.dumps(tree))
    return True


def _migrate_result(home: Home, folder: Path) -> None:
    """The new value is written first, then the manifest that lists it, and only then does the old one go."""
    if (manifest := _manifest(folder / MANIFEST_FILE)) is None:
        return
    old, new = ((folder / name).relative_to(home.root).as_posix() for name in (OLD_VALUE_FILE, VALUE_FILE))
    if manifest.storage_format == 1:
        record = manifest.files.get(old)
        if record and record.describes(home.root / old) and _convert_value(folder):
            del manifest.files[old]
            manifest.files[new] = FileRecord.of(home.root / new)
        manifest.storage_format = STORAGE_FORMAT
        write_atomically(folder / MANIFEST_FILE, manifest.model_dump_json(indent=1))
    if new in manifest.files:
        (folder / OLD_VALUE_FILE).unlink(missing_ok=True)


def _move_catalog_record(home: Home) -> None:
    record = home.root / "catalog.json"
    with suppress(OSError, ValueError, TypeError):
        if set(json.loads(record.read_bytes())) == {"catalog", "tables"}:
            home.tables.mkdir(exist_ok=True)
            record.replace(home.catalog_record)

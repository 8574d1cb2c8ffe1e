"""Finding the three files among whatever the user has: a folder, a list, or the archive's zip."""

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.raw import RawFiles
from discrim_assets.platform.reading import unpack
from discrim_assets.platform.runtime.scratch import scratch_folder

CASE_FILE = "dat_c_xs"
AUDIT_FILE = "dat_c_as"
TESTER_FILE = "dat_ct_xs"
_STEMS = (CASE_FILE, AUDIT_FILE, TESTER_FILE)
_ARCHIVES = ("*.zip", "*.tar", "*.tar.gz", "*.tgz")


def with_archives_opened(files: RawFiles) -> RawFiles:
    """Archives are opened only when the case file is not already at hand."""
    if files.matching(f"{CASE_FILE}.*").paths:
        return files
    members = [
        path for archive in files.matching(*_ARCHIVES).paths for path in unpack(archive, scratch_folder())
    ]
    wanted = RawFiles(tuple(members)).matching(*(f"{stem}.*" for stem in _STEMS))
    return RawFiles((*files.paths, *wanted.paths))


def study_file(files: RawFiles, stem: str) -> RawFiles:
    """One copy of the file: Dataverse offers each as both .csv and .tab. A lone file is the case file."""
    for suffix in ("csv", "tab", "*"):
        if found := files.matching(f"{stem}.{suffix}").paths:
            return RawFiles(found[:1])
    if stem != CASE_FILE:
        raise NotApplicable(f"This needs the file {stem}.csv or {stem}.tab, which [data] path does not give.")
    is_another = files.matching(*_ARCHIVES, *(f"{other}.*" for other in _STEMS)).paths
    return (
        RawFiles(files.paths)
        if len(files.paths) == 1 and not is_another
        else files.require(f"{stem}.csv", f"{stem}.tab")
    )

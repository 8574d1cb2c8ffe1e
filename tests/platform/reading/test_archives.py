import gzip
import io
import stat
import tarfile
import zipfile

import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits, unpack


def make_tar(path, names, mode="w:gz", kind=tarfile.REGTYPE):
    with tarfile.open(path, mode) as archive:
        for name in names:
            info = tarfile.TarInfo(name)
            info.type, info.linkname, info.size = kind, "elsewhere", 4 * (kind == tarfile.REGTYPE)
            archive.addfile(info, io.BytesIO(b"data"))
    return path


def make_zip(path, names):
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            archive.writestr(name, "data")
    return path


@pytest.mark.parametrize("make", [make_tar, make_zip])
def test_files_are_unpacked_and_listed(make, tmp_path):
    files = unpack(make(tmp_path / "a", ["./d/b.txt", "a.txt"]), tmp_path / "out")
    assert files == [tmp_path / "out/a.txt", tmp_path / "out/d/b.txt"]
    assert [file.read_text() for file in files] == ["data", "data"]


@pytest.mark.parametrize("make", [make_tar, make_zip])
@pytest.mark.parametrize("name", ["../escaped", "d/../../escaped", "..\\escaped", "{tmp}/escaped"])
def test_nothing_is_written_outside_or_left_behind(make, name, tmp_path):
    archive = make(tmp_path / "a", ["fine.txt", name.format(tmp=tmp_path)])
    with pytest.raises(InputError, match="outside its folder"):
        unpack(archive, tmp_path / "out")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a", "out"]


def test_links_are_refused(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = stat.S_IFLNK << 16
    for archive in (
        make_tar(tmp_path / "soft", ["link"], kind=tarfile.SYMTYPE),
        make_tar(tmp_path / "hard", ["link"], kind=tarfile.LNKTYPE),
        make_zip(tmp_path / "zip", [link]),
    ):
        with pytest.raises(InputError, match="is a link"):
            unpack(archive, tmp_path / "out")


def test_a_link_already_in_the_folder_is_not_followed(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/d").symlink_to(tmp_path)
    with pytest.raises(InputError, match="through a link"):
        unpack(make_zip(tmp_path / "a", ["d/escaped"]), tmp_path / "out")
    assert not (tmp_path / "escaped").exists()


@pytest.mark.parametrize(("mode", "kept"), [("w", 1024), ("w:gz", -5)])
def test_a_truncated_tar_is_refused(mode, kept, tmp_path):
    archive = make_tar(tmp_path / "a", ["one", "two"], mode)
    archive.write_bytes(archive.read_bytes()[:kept])
    with pytest.raises(InputError, match="cut short"):
        unpack(archive, tmp_path / "out")


def test_the_unpacked_size_is_limited(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 6)
    with pytest.raises(InputError, match="unpacks to more than"):
        unpack(make_zip(tmp_path / "a", ["one", "two"]), tmp_path / "out")
    with pytest.raises(InputError, match="unpacks to more than"):
        read(gzip.compress(b"a,b\n1,2\n"), "a.csv.gz")

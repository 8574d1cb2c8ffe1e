import gzip
import io
import stat
import tarfile
import zipfile
from contextlib import suppress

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
def test_nothing_is_written_outside(make, name, tmp_path):
    archive = make(tmp_path / "a", ["fine.txt", name.format(tmp=tmp_path)])
    with suppress(InputError):  # a name is either refused or kept inside the folder
        unpack(archive, tmp_path / "out")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "out"]


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE])
def test_a_link_to_a_file_outside_is_refused(tmp_path, kind):
    (tmp_path / "private").write_text("private")
    link = tarfile.TarInfo("link")
    link.type, link.linkname = kind, "../private"
    with tarfile.open(tmp_path / "a", "w") as archive:
        archive.addfile(link)
    with pytest.raises(InputError, match="outside its folder"):
        unpack(tmp_path / "a", tmp_path / "out")


def test_a_link_in_a_zip_becomes_a_plain_file(tmp_path):
    link = zipfile.ZipInfo("link")
    link.external_attr = stat.S_IFLNK << 16
    (file,) = unpack(make_zip(tmp_path / "zip", [link]), tmp_path / "out")
    assert not file.is_symlink()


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

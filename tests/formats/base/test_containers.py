import errno
import gzip
import io
import os
import random
import stat
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.containers import is_container, unpack
from co2watch.formats.base.options import ReadOptions

MTIME = 1_577_836_800  # 2020-01-01 UTC
FILES = [("a/one.h5", random.Random(0).randbytes(3000)), ("two.csv", b"1,2\n" * 200)]


def tar(files, **fields):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in files:
            info = tarfile.TarInfo(name)
            for field, value in {"size": len(content), "mtime": MTIME, **fields}.items():
                setattr(info, field, value)
            archive.addfile(info, io.BytesIO(content))
    return buffer.getvalue()


def tar_gz(files):
    return gzip.compress(tar(files), mtime=0)


def zipped(files, mode=0o644, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files:
            info = zipfile.ZipInfo(name, (2020, 1, 1, 0, 0, 0))
            info.external_attr = mode << 16
            archive.writestr(info, content, method)
    return buffer.getvalue()


def flipped(data, index):
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


every_kind = pytest.mark.parametrize("pack", [tar, tar_gz, zipped])


@pytest.fixture
def run(tmp_path):
    def run(data, **limits):
        path, folder = tmp_path / "input", Path(tempfile.mkdtemp(dir=tmp_path))
        path.write_bytes(data)
        os.utime(path, ns=(7, 7))
        members = []
        try:
            members = unpack(path, folder, ReadOptions(**limits), "shown.gz")
        finally:
            assert set(folder.iterdir()) == {member.path for member in members if member.path}
        return members

    return run


def contents(members):
    return [(member.name, member.path.read_bytes()) for member in members]


@every_kind
def test_files_come_out_with_their_names_and_times_but_litter_does_not(run, pack):
    members = run(pack([*FILES, ("./.DS_Store", b"x"), ("__MACOSX/a/one.h5", b"x")]))
    assert contents(members) == FILES
    assert {member.mtime_ns for member in members} == {MTIME * 10**9}


@pytest.mark.parametrize(("header_time", "mtime_ns"), [(5, 5 * 10**9), (0, 7)])
def test_bare_gzip_has_its_headers_time_else_the_files(run, header_time, mtime_ns):
    (member,) = run(gzip.compress(b"text", mtime=header_time))
    assert (member.name, member.path.read_bytes(), member.mtime_ns) == ("shown", b"text", mtime_ns)


def test_nested_names_are_joined_and_unique(run):
    inner = tar_gz([("x", b"1"), ("x", b"2"), ("y.gz", gzip.compress(b"3"))])
    assert contents(run(zipped([("in.tgz", inner)]))) == [
        ("in.tgz!x", b"1"),
        ("in.tgz!x (2)", b"2"),
        ("in.tgz!y.gz!y", b"3"),
    ]


def test_damaged_nested_archive_costs_only_itself(run):
    bad, good = run(tar([("bad.tar", tar(FILES)[:4200]), ("good", b"1")]))
    assert (bad.name, bad.path, good.path.read_bytes()) == ("bad.tar", None, b"1")
    assert "truncated" in bad.refusal


def encrypted():
    data = zipped([("x", b"1")])
    return flipped(data, data.index(b"PK\x01\x02") + 8)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (tar([("../x", b"1")]), "outside"),
        (tar([("/x", b"1")]), "outside"),
        (zipped([("..\\x", b"1")]), "outside"),
        (tar([("x", b"")], type=tarfile.SYMTYPE, linkname="y"), "link"),
        (tar([("x", b"")], type=tarfile.CHRTYPE), "device"),
        (zipped([("x", b"y")], mode=stat.S_IFLNK), "link"),
        (zipped([("x", b"y")], method=zipfile.ZIP_BZIP2), "method"),
        (encrypted(), "encrypted"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsafe_member_is_refused_unwritten(run, data, cause):
    (member,) = run(data)
    assert member.path is None
    assert cause in member.refusal


@every_kind
@pytest.mark.parametrize("length", [512, 1500, 3100])
def test_cut_archive_is_incomplete(run, pack, length):
    with pytest.raises(IncompleteError, match=r"shown\.gz"):
        run(pack(FILES)[:length])


def test_tar_cut_between_members_is_incomplete(run):
    with pytest.raises(IncompleteError):
        run(tar(FILES)[:3584])


@pytest.mark.parametrize(
    "data",
    [
        flipped(tar_gz(FILES), -6),
        flipped(zipped(FILES), 500),
        flipped(tar(FILES), 3590),
        tar(FILES)[:3584] + bytes(512) + tar(FILES)[4096:],
        tar([("x", b"")], pax_headers={"comment": "x" * 2_000_000}),
    ],
    ids=["gzip trailer", "zip CRC", "tar header", "zeroed tar header", "huge header"],
)
def test_damaged_archive_is_refused(run, data):
    with pytest.raises(InputError, match="damaged"):
        run(data)


@pytest.mark.parametrize("pack", [tar_gz, zipped])
@given(index=st.integers(-400, 400))
def test_flipped_bit_never_gives_wrong_content(run, pack, index):
    try:
        members = run(flipped(pack(FILES), index))
    except InputError:
        return
    assert {member.path.read_bytes() for member in members if member.path} <= {
        content for _, content in FILES
    }


@every_kind
def test_archive_of_litter_alone_is_refused(run, pack):
    with pytest.raises(InputError, match="no files"):
        run(pack([(".hidden", b"1")]))


@every_kind
@pytest.mark.parametrize(
    ("setting", "tight", "enough"),
    [("max_members", 3, 4), ("max_nesting", 1, 2), ("max_unpacked_mb", 0.007, 0.04)],
)
def test_nested_archives_share_one_budget(run, pack, setting, tight, enough):
    data = pack([("a", pack(FILES)), ("b", pack(FILES))])
    assert len(run(data, **{setting: enough})) == 4
    with pytest.raises(InputError, match=f"reading.{setting}"):
        run(data, **{setting: tight})


def test_ratio_limit_spares_small_files(run):
    assert len(run(gzip.compress(b"x" * 2_000_000))) == 1
    with pytest.raises(InputError, match=r"reading\.max_unpack_ratio"):
        run(gzip.compress(b"x" * 20_000_000))


def test_full_disk_is_not_blamed_on_the_archive(run, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        run(tar([("in.zip", zipped(FILES))]))


def test_containers_are_told_by_content(tmp_path):
    workbook = zipped([("[Content_Types].xml", b""), ("xl/workbook.xml", b"")])
    verdicts = []
    for data in (tar(FILES), tar_gz(FILES), zipped(FILES)[:99], workbook, b"a,b\n", b""):
        (tmp_path / "a.zip").write_bytes(data)
        verdicts.append(is_container(tmp_path / "a.zip"))
    assert verdicts == [True, True, True, False, False, False]


@pytest.mark.slow
def test_import_leaves_xarray_out():
    check = "import sys, co2watch.formats.base.containers; sys.exit('xarray' in sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)

import gzip
import io
import os
import shutil
import tarfile
import zipfile
from datetime import date

import h5py
import pytest

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover, retry, unpack
from co2watch.pipeline.running import status
from co2watch.simulate import swir
from tests.harness import file_counts, ingest, new_store, published_rows, published_text


def reasons(report):
    return {problem["path"].rpartition("/")[2]: problem["reason"] for problem in report["problems"]}


def watch(store):
    discover.scan(store)
    steps.drain(store)
    return status.report(store)


@pytest.fixture
def watching(tmp_path):
    with new_store(tmp_path / "watching", settle_seconds=0) as store:
        yield store


@pytest.mark.slow
def test_bad_files_are_quarantined_by_cause_and_good_ones_go_on(store, granules, tmp_path):
    bad = tmp_path / "bad"
    bad.mkdir()
    whole = granules[0].read_bytes()
    (bad / "truncated.h5").write_bytes(whole[: len(whole) // 2])
    (bad / "damaged.h5").write_bytes(whole[:96] + bytes(4000) + whole[4096:])
    (bad / "empty.h5").touch()
    (bad / "foreign.h5").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    shutil.copy(granules[0], bad / "impossible.h5")
    with h5py.File(bad / "impossible.h5", "r+") as file:
        file["Data/mixingRatio/XCO2"][3] = 40000

    report = ingest(store, bad, *granules[:10])

    assert report["files"] == file_counts(done=10, quarantined=5)
    for name, reason in reasons(report).items():
        assert name.removesuffix(".h5").replace("foreign", "no known format") in reason
    assert [row["month"] for row in published_rows(store)] == ["2020-01"]


@pytest.mark.slow
def test_a_copy_under_another_name_is_counted_once(store, granules, tmp_path):
    ingest(store, *granules[:10])
    before = published_text(store)
    report = ingest(store, shutil.copy(granules[0], tmp_path / "copy.bin"), *granules[:10])
    assert report["files"] == file_counts(done=10, duplicate=1)
    assert published_text(store) == before


@pytest.mark.slow
def test_a_refused_file_is_tried_again_when_it_changes_even_with_its_old_size_and_time(
    watching, granules
):
    path = watching.settings.inbox_folder / "day.h5"
    path.write_bytes(b"\xff" * granules[0].stat().st_size)
    old = path.stat()
    assert watch(watching)["files"]["quarantined"] == 1
    path.write_bytes(granules[0].read_bytes())
    os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    assert watch(watching)["files"] == file_counts(done=1)


@pytest.mark.slow
def test_damaging_or_removing_a_file_that_was_read_loses_nothing(watching, granules):
    inbox = watching.settings.inbox_folder
    paths = [shutil.copy(path, inbox / path.name) for path in granules[:10]]
    watch(watching)
    before = published_text(watching)
    paths[0].unlink()
    paths[1].write_bytes(b"\xff" * 1000)
    assert watch(watching)["files"]["quarantined"] == 1
    assert published_text(watching) == before != ""


def test_removing_a_refused_file_clears_its_problem(watching):
    path = watching.settings.inbox_folder / "notes.txt"
    path.write_text("not data\n")
    assert watch(watching)["problems"]
    path.unlink()
    assert not watch(watching)["problems"]


def test_a_new_file_waits_until_it_has_settled(store, granules):
    shutil.copy(granules[0], store.settings.inbox_folder)
    assert watch(store)["files"]["pending"] == 1


def test_a_paused_upload_waits_and_says_why(watching, granules):
    whole, path = granules[0].read_bytes(), watching.settings.inbox_folder / "day.h5"
    path.write_bytes(whole[:5000])
    report = watch(watching)
    assert report["files"]["pending"] == 1
    assert "unfinished upload" in report["waiting"][0]["reason"]
    path.write_bytes(whole)
    assert watch(watching)["files"]["done"] == 1


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="only Linux tells who writes a file")
def test_a_file_that_its_writer_holds_open_waits(watching, granules):
    with (watching.settings.inbox_folder / "day.h5").open("wb") as stream:
        stream.write(granules[0].read_bytes())
        stream.flush()
        assert watch(watching)["waiting"][0]["reason"] == "is still being written"


def test_temporary_names_are_skipped_and_links_cannot_loop(watching, granules):
    inbox = watching.settings.inbox_folder
    for name in (".day.h5.XYZ", "day.h5.part", "day.h5.CRDOWNLOAD"):
        shutil.copy(granules[0], inbox / name)
    (inbox / "loop").symlink_to(inbox)
    (inbox / "linked.h5").symlink_to(granules[1])
    os.mkfifo(inbox / "pipe")
    report = watch(watching)
    assert sum(report["files"].values()) == report["files"]["done"] == 1
    assert reasons(report) == {"pipe": "is not a regular file"}


def test_a_missing_inbox_is_a_problem_and_not_a_scan(tmp_path):
    with new_store(tmp_path / "home", inbox=tmp_path / "unmounted") as store:
        report = watch(store)
    assert reasons(report) == {"unmounted": "the inbox is missing"}
    assert "scan" not in report["heartbeats"]


def test_a_name_that_is_not_utf8_is_read(watching, granules):
    shutil.copy(granules[0], watching.settings.inbox_folder / os.fsdecode(b"caf\xe9.h5"))
    assert watch(watching)["files"]["done"] == 1
    assert watch(watching)["files"] == file_counts(done=1)


def test_the_inbox_is_left_as_it_was(watching, granules):
    inbox = watching.settings.inbox_folder
    with tarfile.open(inbox / "month.tar", "w") as tar:
        tar.add(granules[0], "a.h5")
    shutil.copy(granules[1], inbox)
    (inbox / "bad.txt").write_text("not data\n")
    before = {path: path.stat().st_ctime_ns for path in (inbox, *inbox.rglob("*"))}
    assert watch(watching)["files"]["done"] == 3
    assert {path: path.stat().st_ctime_ns for path in (inbox, *inbox.rglob("*"))} == before


@pytest.mark.slow
def test_tar_zip_and_gzip_give_the_same_figures_as_loose_files(store, granules, tmp_path):
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as tar:
        for path in granules[:5]:
            tar.add(path, f"SWIRL2CO2/{path.name}")
    with zipfile.ZipFile(tmp_path / "b", "w") as archive:
        for path in granules[4:9]:
            archive.write(path, path.name)
    (tmp_path / "c.h5.gz").write_bytes(gzip.compress(granules[9].read_bytes()))

    report = ingest(store, *(tmp_path / name for name in ("a.tgz", "b", "c.h5.gz")))

    assert report["files"] == file_counts(done=13, duplicate=1)
    with new_store(tmp_path / "loose") as loose:
        ingest(loose, *granules[:10])
        assert published_text(store) == published_text(loose)
    unpack.sweep(store)
    assert not list(store.unpacked.iterdir())


def test_a_bad_member_is_named_and_kept_for_retry_and_none_escapes(store, granules, tmp_path):
    with tarfile.open(tmp_path / "month.tar", "w") as tar:
        tar.add(granules[0], "good.h5")
        tar.add(granules[1], "../../../escaped.h5")
        member = tarfile.TarInfo("junk.h5")
        member.size = 300
        tar.addfile(member, io.BytesIO(b"\x00\xff" * 150))
    report = ingest(store, tmp_path / "month.tar")
    assert sorted(reasons(report)) == ["escaped.h5", "month.tar!junk.h5"]
    assert not list(tmp_path.rglob("*escaped*"))

    unpack.sweep(store)
    assert len(retry.retry_refused(store, [tmp_path / "month.tar"])) == 2
    steps.drain(store)
    assert status.report(store)["problems"] == report["problems"]


@pytest.mark.slow
def test_retry_reads_a_file_that_a_raised_limit_now_admits(tmp_path, granules):
    with new_store(tmp_path) as store:
        options = store.settings.reading.model_copy(update={"max_file_mb": 0.001})
    with new_store(tmp_path, reading=options) as store:
        assert "reading.max_file_mb" in ingest(store, granules[0])["problems"][0]["reason"]
    with new_store(tmp_path) as store:
        retry.retry_refused(store)
        steps.drain(store)
        assert status.report(store)["files"]["done"] == 1


def test_a_home_can_be_moved(tmp_path):
    with new_store(tmp_path / "old", settle_seconds=0) as store:
        swir.write_l2(store.settings.inbox_folder, date(2020, 1, 1))
        watch(store)
    (tmp_path / "old").rename(tmp_path / "new")
    with new_store(tmp_path / "new", settle_seconds=0) as store:
        assert watch(store)["files"] == file_counts(done=1)

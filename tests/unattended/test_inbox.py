"""What can befall the inbox in a year."""

import os
import shutil
import subprocess

import pytest
from sqlalchemy import event

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running import status
from co2watch.queries import health
from co2watch.services.watcher import InboxEvents
from co2watch.store.models import File, FileState
from tests.harness import co2watch, new_store


@pytest.fixture
def store(tmp_path):
    with new_store(tmp_path / "home", settle_seconds=0) as opened:
        yield opened


@pytest.fixture
def inbox(store):
    return store.settings.inbox_folder


def paths(store):
    with store.read() as db:
        return sorted(path for (path,) in db.query(File.path))


def inbox_finding(store):
    return next((f.why for f in health.overview(store, True).findings if f.code == "inbox"), "")


def test_a_vanished_inbox_is_noticed_and_no_command_makes_it_again(store, inbox):
    inbox.rmdir()
    assert "the inbox is missing" in co2watch("status", "--home", store.settings.home).stdout
    assert not inbox.exists()
    discover.scan(store)
    assert "the inbox is missing" in inbox_finding(store)
    inbox.mkdir()
    discover.scan(store)
    assert inbox_finding(store) == ""


def test_an_inbox_that_comes_back_empty_is_noticed_and_an_emptied_one_is_not(store, inbox):
    (inbox / "notes.txt").write_text("not data\n")
    discover.scan(store)
    steps.drain(store)
    away = inbox.rename(inbox.with_name("away"))
    inbox.mkdir()
    for _ in range(2):
        discover.scan(store)
        assert "has come back empty" in inbox_finding(store)
    assert paths(store) == ["inbox/notes.txt"]

    inbox.rmdir()
    away.rename(inbox)
    discover.scan(store)
    (inbox / "notes.txt").unlink()
    discover.scan(store)
    assert (inbox_finding(store), paths(store)) == ("", [])


def test_a_folder_nested_1100_deep_is_reported_and_the_rest_is_found(store, inbox, granules):
    shutil.copy(granules[0], inbox)
    folder = inbox
    try:
        for _ in range(1100):
            (folder := folder / "a").mkdir()
        events = InboxEvents(inbox)
        events.listen(polling=False)
        assert not events.are_lost()
        events.stop()
        discover.scan(store)
    finally:
        subprocess.run(["rm", "-rf", inbox / "a"], check=True)  # Python's own removal recurses
    [problem] = status.report(store)["problems"]
    assert f"more than {discover.MAX_DEPTH} folders deep" in problem["reason"]
    assert len(paths(store)) == 1


@pytest.mark.parametrize("target", ["..", "../z", "../..", "."])
def test_a_link_made_while_running_adds_no_rows(store, inbox, target):
    for name in ("a/1.txt", "z/2.txt"):
        (inbox / name).parent.mkdir()
        (inbox / name).write_text(name)
    discover.scan(store)
    (inbox / "a" / "link").symlink_to(target)
    discover.look_at(store, [inbox / "a" / "link"])
    discover.scan(store)
    assert paths(store) == ["inbox/a/1.txt", "inbox/z/2.txt"]


def test_a_link_to_a_folder_elsewhere_is_followed_at_once(store, inbox, tmp_path):
    (tmp_path / "disk").mkdir()
    (tmp_path / "disk" / "1.txt").write_text("1")
    (inbox / "link").symlink_to(tmp_path / "disk")
    discover.look_at(store, [inbox / "link"])
    assert paths(store) == ["inbox/link/1.txt"]


def test_a_deletion_looks_only_at_what_was_deleted(store, inbox, monkeypatch):
    names = [*(f"{number}.txt" for number in range(50)), "sub/a.txt", "sub_b.txt"]
    (inbox / "sub").mkdir()
    for name in names:
        (inbox / name).write_text(name)
    discover.scan(store)
    with store.write() as db:
        db.query(File).update({"state": FileState.QUARANTINED})
    (inbox / "0.txt").unlink()
    shutil.rmtree(inbox / "sub")

    looked_at, statements, lexists = [], [], os.path.lexists
    monkeypatch.setattr(os.path, "lexists", lambda path: looked_at.append(path) or lexists(path))
    event.listen(store.database.engine, "before_execute", lambda *_: statements.append(1))
    discover.look_at(store, [inbox / "0.txt", inbox / "sub"])
    assert len(looked_at) < 10
    assert len(statements) < 20
    assert len(paths(store)) == len(names) - 2

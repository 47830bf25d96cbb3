"""What becomes of a job whose worker is killed, frozen, or cut off from the database."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from sqlalchemy import exc, select, update

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running import status
from co2watch.pipeline.upkeep import retention
from co2watch.settings.retention import RetentionSettings
from co2watch.store import jobs, owners, revisions
from co2watch.store.changes import Publication
from co2watch.store.database import OUTAGES
from co2watch.store.jobs import LeaseLostError, Queue, Step
from co2watch.store.models import Job
from tests.drill.reader import Reader
from tests.harness import impatient_store, new_store, published_text

NAME = Publication.DRIFT


def set_jobs(store, **values):
    with store.write() as db:
        db.execute(update(Job).values(**values))


@pytest.fixture(scope="module")
def losses():
    """What the row of a leased job looks like after each mishap."""
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    machine = owners.this_process().rsplit(":", 2)[0]
    return {
        "died alone": {"owner": f"{machine}:{os.getpid()}:{gone.pid}"},
        "died with its parent": {"owner": f"{machine}:{gone.pid}:{gone.pid}"},
        "frozen": {"started_at": 0},
        "on a lost machine": {"owner": "elsewhere/1:7:8", "started_at": 0},
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mishap", "borne"),
    [("died alone", 3), ("died with its parent", 8), ("frozen", 8), ("on a lost machine", 8)],
)
def test_blows_from_outside_count_against_a_file_only_if_they_go_on(
    store, granules, losses, mishap, borne
):
    discover.submit(store, granules[:1])
    for _ in range(borne):
        set_jobs(store, due_at=0)
        assert jobs.claim(store, Queue.FILES)
        set_jobs(store, **losses[mishap])
        assert jobs.recover(store)
    assert status.report(store)["files"]["quarantined"] == 1


def test_a_worker_gives_its_jobs_back_when_the_database_returns(store, granules, monkeypatch):
    write, read, refusals = store.write, steps.STEPS[Step.READ], []

    def read_and_lose_the_database(lease):
        refusals.extend([exc.OperationalError("", None, OSError("it is restarting"))] * 4)
        return read(lease)

    def write_if_up(**options):
        if refusals:
            raise refusals.pop()
        return write(**options)

    discover.submit(store, granules[:1])
    monkeypatch.setitem(steps.STEPS, Step.READ, read_and_lose_the_database)
    monkeypatch.setattr(steps, "OUTAGE_PAUSE_S", 0)
    monkeypatch.setattr(store, "write", write_if_up)
    steps.work(store, Queue.FILES)
    with store.read() as db:
        assert db.execute(select(Job.token, Job.attempts)).all() == [(None, 0)]


def lease_to_publish(store):
    """Take the publication's lease, from whoever has it."""
    with store.write() as db:
        jobs.ensure(db, jobs.new(Step.PUBLISH, NAME, 1))
    set_jobs(store, started_at=time.time() - 1000)
    jobs.recover(store)
    set_jobs(store, due_at=0)
    [lease] = jobs.claim(store, Queue.PUBLISH)
    return lease


def publish(lease, text):
    tables = dict.fromkeys(["a.csv", "b.csv"], text.encode())
    revisions.publish(lease, revisions.Contents(tables, {}, lambda *_: {}), [])


@contextmanager
def before_installing(name, interlude):
    """Run something just before a publisher first puts this file in its place."""
    replace, waiting = Path.replace, [interlude]

    def replace_later(source, target):
        if target.name == name and waiting:
            waiting.pop()()
        return replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Path, "replace", replace_later)
        yield
    assert not waiting


@pytest.mark.slow
@pytest.mark.parametrize("frozen_at", ["a.csv", "b.csv", revisions.manifest_name(NAME)])
def test_a_publisher_that_wakes_late_installs_nothing(tmp_path, postgres, frozen_at):
    with impatient_store(tmp_path, postgres) as store:
        reader = Reader(store.settings.published, port=None)

        def successor():  # waits until the server has ended the frozen one's transaction
            publish(lease_to_publish(store), "new")
            reader.look_at_files()

        with before_installing(frozen_at, successor), pytest.raises(OUTAGES):
            publish(lease_to_publish(store), "stale")
        reader.look_at_files(again=True)
        with store.read() as db:
            last = revisions.latest(db, NAME)
        assert (last.number, reader.problems) == (2, set())
        assert revisions.in_place(store, last, by_hash=True)
        assert published_text(store, "b.csv") == "new"


@pytest.mark.slow
def test_a_publisher_that_wakes_late_leaves_its_successor_alone(tmp_path, postgres):
    with impatient_store(tmp_path, postgres) as store:
        late, successor = lease_to_publish(store), lease_to_publish(store)

        def wake():
            with suppress(LeaseLostError):
                publish(late, "stale")

        with before_installing("b.csv", wake):
            publish(successor, "new")
        assert [published_text(store, name) for name in ("a.csv", "b.csv")] == ["new", "new"]


def test_a_worker_killed_while_removing_a_revision_leaves_no_part_of_it(tmp_path, monkeypatch):
    def remove_one_file(folder, **_):
        next(folder.iterdir()).unlink()
        raise SystemExit

    with new_store(tmp_path, retention=RetentionSettings(revisions=2)) as store:
        for text in "abc":
            publish(lease_to_publish(store), text)
        with monkeypatch.context() as patch, pytest.raises(SystemExit):  # noqa: PT012
            patch.setattr(shutil, "rmtree", remove_one_file)
            retention.apply(store)
        assert revisions.numbers_on_disk(store, NAME) == [2, 3]

import time

import pytest
from sqlalchemy import update

from co2watch.pipeline import steps
from co2watch.pipeline.flow import pacing, publishing
from co2watch.pipeline.intake import discover
from co2watch.settings.sources import Source
from co2watch.store import downloads, jobs, markers
from co2watch.store.changes import Publication
from co2watch.store.jobs import Queue
from co2watch.store.models import Change, Job, RemoteFile
from tests.harness import ingest, published_text

MEAN = Publication.WHOLE_ATMOSPHERE


def publish(store):
    with store.write() as db:
        db.execute(update(Job).values(due_at=0))
    publishing.queue_outdated(store)
    steps.empty(store, Queue.PUBLISH)
    return published_text(store)


def age_changes(store, seconds):
    with store.write() as db:
        db.execute(update(Change).values(at=time.time() - seconds))


@pytest.fixture
def backlog(store, granules):
    """A changed month and a queued file, where the last revision took two seconds."""
    ingest(store, *granules[:10])
    discover.submit(store, [granules[10]])
    steps.empty(store, Queue.FILES)
    discover.submit(store, [granules[11]])
    with store.write() as db:
        markers.put(db, f"cost of {MEAN}", {"cpu_s": 2.0})
    return store


@pytest.mark.slow
def test_a_costly_mean_rests_during_a_backlog_and_then_measures_itself_again(backlog):
    before = published_text(backlog)
    age_changes(backlog, 45)
    assert publish(backlog) == before
    age_changes(backlog, 61)
    assert publish(backlog) != before
    with backlog.read() as db:
        assert 0 < pacing.pause_s(db, MEAN) < 60


@pytest.mark.slow
def test_the_mean_waits_for_no_file_that_is_already_being_read(backlog):
    before = published_text(backlog)
    jobs.claim(backlog, Queue.FILES)
    assert publish(backlog) != before


@pytest.mark.slow
def test_the_mean_waits_for_downloads_only_while_their_source_delivers(backlog, monkeypatch):
    before, source = published_text(backlog), Source(name="s", url="http://127.0.0.1/")
    steps.empty(backlog, Queue.FILES)
    with backlog.write() as db:
        downloads.queue(db, source, [RemoteFile(id=1)])
        downloads.note_arrival(db, source)
    monkeypatch.setattr(downloads, "FLOWING_S", 60)
    assert publish(backlog) == before
    monkeypatch.setattr(downloads, "FLOWING_S", 0)
    assert publish(backlog) != before


@pytest.mark.parametrize(("cpu_s", "expected_s"), [(0.1, 30), (2, 60), (1000, 300)])
def test_a_pause_stays_within_its_bounds(store, cpu_s, expected_s):
    with store.write() as db:
        markers.put(db, f"cost of {MEAN}", {"cpu_s": cpu_s})
    with store.read() as db:
        assert pacing.pause_s(db, MEAN, least_s=30) == expected_s

import errno
import subprocess
import sys
import time

import pytest
from sqlalchemy import select, update

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running import dispatch, status
from co2watch.store import jobs
from co2watch.store.jobs import LeaseLostError, Queue
from co2watch.store.locks import lock
from co2watch.store.models import Job
from tests.harness import ingest


def set_jobs(store, **values):
    with store.write() as db:
        db.execute(update(Job).values(**values))


def test_a_job_is_leased_to_one_worker(store, granules):
    discover.submit(store, granules[:3])
    first, second = jobs.claim(store, Queue.FILES, 2), jobs.claim(store, Queue.FILES, 2)
    assert sorted(lease.job.id for lease in first + second) == [1, 2, 3]
    assert jobs.claim(store, Queue.FILES) == jobs.recover(store) == []


def test_a_worker_that_wakes_after_its_lease_stores_nothing(store, granules):
    discover.submit(store, granules[:1])
    [late] = jobs.claim(store, Queue.FILES)
    result = steps.STEPS["read"](late)
    set_jobs(store, started_at=time.time() - 1000)
    assert "hung" in jobs.recover(store)[0].reason
    with pytest.raises(LeaseLostError), late.finish() as db:
        result.save(db)
    assert status.report(store)["files"]["pending"] == 1


@pytest.mark.slow
def test_a_dead_workers_job_is_taken_back_at_once(store, granules):
    discover.submit(store, granules[:1])
    [lease] = jobs.claim(store, Queue.FILES)
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    set_jobs(store, owner=f"elsewhere:{gone.pid}")
    assert jobs.recover(store) == []
    set_jobs(store, owner=f"{lease.job.owner.rpartition(':')[0]}:{gone.pid}")
    assert "died" in jobs.recover(store)[0].reason


def test_jobs_that_failed_before_run_alone_and_one_at_a_time(store, granules):
    discover.submit(store, granules[:2])
    set_jobs(store, attempts=1)
    discover.submit(store, granules[2:3])
    assert [lease.job.id for lease in jobs.claim(store, Queue.FILES, 9)] == [1]
    assert [lease.job.id for lease in jobs.claim(store, Queue.FILES, 9)] == [3]


@pytest.mark.parametrize(
    ("error", "state"),
    [(OSError(errno.ENOSPC, "No space left"), "pending"), (KeyError("a bug"), "quarantined")],
)
def test_a_full_disk_is_never_blamed_on_the_file(store, granules, monkeypatch, error, state):
    def fail(*_):
        raise error

    monkeypatch.setattr(store.archive, "stage", fail)
    ingest(store, granules[0])
    for _ in range(5):
        set_jobs(store, due_at=0)
        steps.drain(store)
    report = status.report(store)
    assert report["files"][state] == 1
    assert str(error) in report["problems"][0]["reason"]


def test_slow_jobs_of_a_group_go_back_untried(store, granules, monkeypatch):
    discover.submit(store, granules[:5])
    monkeypatch.setattr(steps, "TURN_S", 0)
    steps._do_some(store, Queue.FILES, steps.nullcontext)
    with store.read() as db:
        assert db.execute(select(Job.attempts, Job.token)).all() == [(0, None)] * 4


def test_dispatch_tops_the_queue_up_and_no_further(store, granules):
    class Lists(list):
        send, length = list.append, list.count

    broker = Lists()
    discover.submit(store, granules[:5])
    for _ in range(2):
        dispatch.dispatch(store, broker)
        assert broker == ["files"] * 5
        del broker[:3]
    discover.submit(store, granules)
    dispatch.dispatch(store, broker)
    assert len(broker) == dispatch.MAX_MESSAGES


def test_a_lock_excludes_others_until_it_is_closed(tmp_path):
    with lock(tmp_path / "lock", 0), pytest.raises(TimeoutError):
        lock(tmp_path / "lock", 0.01)
    with lock(tmp_path / "lock", 0) as held:
        assert not held.closed

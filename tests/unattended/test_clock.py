"""The wall clock is stepped, as after a wrong time server or a restored virtual machine."""

import shutil
import time
from datetime import timedelta

import pytest

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running.progress import Progress
from co2watch.queries import readiness
from co2watch.services import scheduler
from co2watch.store import jobs, telemetry
from co2watch.store.jobs import Queue
from tests.harness import new_store, published_rows


@pytest.fixture
def step(monkeypatch):
    real, steps_s = time.time, []
    monkeypatch.setattr(time, "time", lambda: real() + sum(steps_s))
    return steps_s.append


@pytest.mark.parametrize("seconds", [-3600, -60])
def test_work_that_was_waiting_goes_on_after_a_step_back(tmp_path, granules, step, seconds):
    with new_store(tmp_path, settle_seconds=0) as store:
        steps.drain(store)
        shutil.copy(granules[0], store.settings.inbox_folder)
        discover.scan(store)
        request = Progress(store, [1])
        step(seconds)
        steps.drain(store)
        assert len(published_rows(store)) == 1
        assert request.update()


def test_the_lease_of_a_lost_machine_still_ends_after_a_step_back(store, granules, step):
    discover.submit(store, granules[:1])
    steps.reconcile.repair(store)
    [lease] = jobs.claim(store, Queue.FILES)
    step(-3600)
    steps.drain(store)
    step(lease.job.time_limit_s + jobs.LEASE_MARGIN_S + 1)
    assert len(jobs.recover(store)) == 1


def test_a_heartbeat_in_the_future_is_no_sign_of_life(store, step):
    started_at = time.time() - 10
    beats = dict.fromkeys(telemetry.Pulse, time.time())
    step(-3600)
    assert not any(readiness.checks(store.settings, beats, started_at).values())
    beats = dict.fromkeys(telemetry.Pulse, time.time())
    assert all(readiness.checks(store.settings, beats, started_at).values())


def test_the_scheduler_keeps_its_pace_after_a_step_back(tmp_path, monkeypatch, step):
    with new_store(tmp_path, publish_seconds=0.02) as store:
        beat, sent = scheduler.Beat(store), []
        monkeypatch.setattr(beat, "apply_entry", lambda entry, producer: sent.append(entry.task))
        beat.tick()
        now = type(beat.app).now
        monkeypatch.setattr(type(beat.app), "now", lambda app: now(app) - timedelta(hours=1))
        step(-3600)
        sent.clear()
        time.sleep(0.05)
        beat.tick()
    assert sent

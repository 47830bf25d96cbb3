"""Workers of one home whose settings differ."""

import time

import pytest

from co2watch.pipeline import reconcile, steps
from co2watch.pipeline.flow import agreement
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running import status
from co2watch.queries import health
from co2watch.settings.validation import ValidationSettings
from co2watch.simulate import aircraft, mission, swir
from co2watch.store.jobs import Queue
from tests.harness import bias_rows, ingest, new_store

NARROW = ValidationSettings(box_degrees=0.01)


def reasons(store):
    return [problem["reason"] for problem in status.report(store)["problems"]]


def test_a_restart_with_other_settings_is_no_dispute(store):
    home = store.settings.home
    reconcile.repair(store)
    for settings in ({"validation": NARROW}, {}, {"validation": NARROW}):
        with new_store(home, **settings) as restarted:
            reconcile.repair(restarted)
    assert reasons(store) == []


def test_settings_that_decide_no_result_may_differ(store):
    with new_store(store.settings.home, workers=7, log_level="debug") as other:
        for worker in (store, other, store):
            reconcile.repair(worker)
    assert reasons(store) == []


def test_workers_that_differ_are_reported_until_one_has_been_gone_a_while(store, monkeypatch):
    with new_store(store.settings.home, validation=NARROW) as other:
        for worker in (store, other, store):
            reconcile.repair(worker)
    [reason] = reasons(store)
    assert "workers differ in validation.box_degrees, and" in reason
    [finding] = [one for one in health.overview(store, True).findings if one.code == "disagreement"]
    assert finding.level == "problem"
    assert "validation.box_degrees" in finding.sentence

    later = time.time() + agreement.REMEMBERED_S
    monkeypatch.setattr(time, "time", lambda: later)
    assert reasons(store) == []


@pytest.mark.slow
def test_what_a_passing_worker_matched_with_other_settings_is_matched_again(store, tmp_path):
    day, place = mission.FIRST_DAY, mission.SITES["NRT"]
    ingest(store, aircraft.write_flight(tmp_path, day, place))
    with new_store(store.settings.home, validation=NARROW) as other:
        discover.submit(other, [swir.write_l2(tmp_path, day, places=[place])])
        for queue in (Queue.FILES, Queue.FILES, Queue.MATCHING):
            steps.work(other, queue)
        assert status.report(other)["jobs"]["match"] == 0
    steps.drain(store)
    [row] = bias_rows(store, product="gosat-swir")
    assert int(row["n"]) > 0

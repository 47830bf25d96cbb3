import time

import pytest
from sqlalchemy import event, insert, select, update
from sqlalchemy.orm import Session

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.queries import health
from co2watch.simulate import swir
from co2watch.store import changes, jobs, telemetry
from co2watch.store.changes import Publication
from co2watch.store.jobs import Step
from co2watch.store.models import Alarm, Base, Change, File, Granule, Job, Notification
from co2watch.store.subjects import OfFile, OfGranule
from co2watch.store.telemetry import Pulse
from tests.biased_mission import DAYS
from tests.harness import ingest

LONG_AGO = time.time() - 30 * 86400


@pytest.fixture
def running(store, tmp_path):
    """A home with one published granule, all of whose parts have just reported."""
    ingest(store, swir.write_l2(tmp_path, DAYS[0], simulated=False))
    with store.write() as db:
        for part in Pulse:
            telemetry.beat(db, part)
    return store


def look(store, broker_up=True, started_at=LONG_AGO):
    return health.overview(store, broker_up, started_at)


def verdict(store, **given):
    found = look(store, **given)
    return found.level, [finding.code for finding in found.findings]


def change(store, *statements):
    with store.write() as db:
        for statement in statements:
            db.add(statement) if isinstance(statement, Base) else db.execute(statement)


def alarm(state):
    months = {"onset": "2013-01", "first_alarm": "2013-06", "raised_at": 1, "changed_at": 1}
    labels = {"product": "oco2", "version": "11", "simulated": False, "kind": "step"}
    return Alarm(
        state=state, summary="A step.", size_ppm=1, evidence={}, note="", **months, **labels
    )


def test_a_healthy_service_has_nothing_to_say_and_a_steady_stamp(running):
    found = look(running)
    assert (found.level, found.findings, found.simulated) == ("ok", [], False)
    assert found.files["done"] == 1
    with running.write() as db:
        telemetry.beat(db, Pulse.WATCHER)
    assert look(running).stamp == found.stamp


def test_a_service_is_starting_at_first_and_broken_only_later(store):
    assert verdict(store, broker_up=False, started_at=time.time()) == ("ok", ["starting", "empty"])
    assert verdict(store, broker_up=False) == (
        "problem",
        ["broker-down", *["part-silent"] * 3, "empty"],
    )


def test_a_silent_part_is_named(running):
    with running.write() as db:
        telemetry.beat(db, Pulse.SCHEDULER, 1e9)
    [finding] = look(running).findings
    assert finding.sentence == "The scheduler has been silent since 2001-09-09 01:46 UTC."


def test_a_lost_inbox_is_a_problem(running):
    running.settings.inbox_folder.rmdir()
    discover.scan(running)
    assert verdict(running) == ("problem", ["inbox"])


def test_a_firing_alarm_is_a_problem_and_an_acknowledged_one_a_note(running):
    change(running, alarm("acknowledged"), alarm("cleared"))
    assert verdict(running) == ("ok", ["alarm-acknowledged"])
    change(running, *(alarm("firing") for _ in range(25)))
    found = look(running)
    assert (found.level, found.findings[0].item, found.alarms["firing"]) == ("problem", "27", 25)
    assert len(found.findings) == 12
    assert "15 older" in found.findings[10].sentence


def test_old_work_is_a_backlog_while_files_end_and_a_stall_once_none_does(running):
    change(running, jobs.new(Step.MATCH, OfGranule(1), 60, delay_s=-800))
    assert verdict(running) == ("ok", [])
    change(running, update(Job).values(due_at=LONG_AGO))
    assert verdict(running) == ("warning", ["backlog"])
    change(running, update(File).values(finished_at=LONG_AGO))
    assert verdict(running) == ("problem", ["stalled"])


def test_a_file_that_is_never_finished_is_named(running):
    job = jobs.new(Step.READ, OfFile(1), 60)
    job.reason = "is still being written"
    change(running, job, update(File).values(state="pending", pending_since=LONG_AGO))
    [finding] = look(running).findings
    assert (finding.item, finding.why) == ("1", "It is still being written.")


def test_a_publication_is_stale_only_after_the_limit(running):
    with running.write() as db:
        changes.note_files(db, Publication.WHOLE_ATMOSPHERE)
    assert verdict(running) == ("ok", [])
    change(running, update(Change).values(at=LONG_AGO))
    assert verdict(running) == ("problem", ["stale-publication"])


def test_no_input_is_a_warning_until_a_file_comes(running):
    change(running, update(File).values(changed_at=LONG_AGO))
    assert verdict(running) == ("warning", ["no-input"])
    discover.submit(running, [swir.write_l2(running.settings.inbox_folder, DAYS[1])])
    assert verdict(running) == ("ok", [])


def test_a_refused_file_is_named_and_each_step_moves_the_stamp(running, tmp_path):
    (tmp_path / "notes.txt").write_text("no data")
    stamps = {look(running).stamp}
    discover.submit(running, [tmp_path / "notes.txt"])
    stamps.add(look(running).stamp)
    steps.drain(running)
    found = look(running)
    assert len({*stamps, found.stamp}) == 3
    assert (found.level, found.findings[0].item) == ("warning", "2")
    assert found.findings[0].why.startswith("notes.txt: ")


@pytest.mark.slow
def test_failing_jobs_uncovered_versions_and_a_deaf_webhook_are_warnings(running):
    failing = [jobs.new(Step.MATCH, OfGranule(1), 60), jobs.new(Step.NOTIFY, "webhook", 60)]
    for job, reason in zip(failing, ("no memory", "the webhook answered 500"), strict=True):
        job.failures, job.reason = 1, reason
    message = Notification(at=time.time(), body={})
    change(running, *failing, message, update(Granule).values(n_uncovered=1200))
    assert verdict(running) == ("warning", ["failing", "undelivered", "uncovered"])
    said = " ".join(f"{one.sentence} {one.why}" for one in look(running).findings)
    assert all(words in said for words in ("no memory", "answered 500", "1,200 soundings"))


def test_the_overview_loads_no_more_rows_from_a_larger_ledger(running):
    def rows_loaded():
        loaded = []

        def count(state):
            result = state.invoke_statement().freeze()
            loaded.append(len(result.data))
            return result()

        event.listen(Session, "do_orm_execute", count)
        look(running)
        event.remove(Session, "do_orm_execute", count)
        return sum(loaded)

    def add_refused(numbers):
        with running.write() as db:
            row = db.execute(select(File.__table__)).first()._asdict() | {"state": "quarantined"}
            db.execute(insert(File), [row | {"id": n, "path": str(n)} for n in numbers])

    add_refused(range(10, 20))
    look(running)  # which counts each product's days, and remembers them
    before = rows_loaded()
    add_refused(range(20, 1000))
    assert rows_loaded() == before > 0

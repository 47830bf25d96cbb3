import os
import shutil
import time
from datetime import UTC, datetime, timedelta

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import select

from co2watch.errors import UsageError
from co2watch.pipeline import reconcile, steps
from co2watch.pipeline.mean.explain import explain
from co2watch.pipeline.upkeep import live, orphans, retention
from co2watch.settings.retention import RetentionSettings
from co2watch.simulate import swir
from co2watch.store import jobs, markers, revisions
from co2watch.store.jobs import Step
from co2watch.store.models import Job, Revision
from co2watch.store.subjects import OfGranule
from tests.harness import ingest, new_store
from tests.pipeline.upkeep.homes import DAYS, damage

MEAN = "whole_atmosphere"
NOW = datetime(2024, 3, 15, 12, tzinfo=UTC)


def keeping(store, **options):
    strict = {"revisions": 2, "daily_days": 0, "monthly_years": 0, "orphan_hours": 1}
    return new_store(store.settings.home, retention=RetentionSettings(**{**strict, **options}))


@pytest.fixture
def revised(filled, tmp_path):
    """A home with four revisions of the mean, each with provenance of its own."""
    for offset in (1, 2):
        ingest(filled, swir.write_l2(tmp_path, DAYS[-1] + timedelta(days=offset)))
    with keeping(filled) as store:
        yield store


def numbers(store):
    with store.read() as db:
        recorded = sorted(db.scalars(select(Revision.number).where(Revision.publication == MEAN)))
    assert recorded == revisions.numbers_on_disk(store, MEAN)
    return recorded


def provenance(store):
    return list(store.settings.published.glob("provenance/*/2015-07.*"))


def running(store, step):
    with store.write() as db:
        db.add(jobs.new(step, OfGranule(1), 60))
    [lease] = jobs.claim(store, jobs.QUEUES[step])
    return lease


def orphan(store, key, age_s=7200):
    store.archive.put(key, xr.Dataset())
    os.utime(store.archive.path(key), (time.time() - age_s,) * 2)
    return key


def test_the_newest_revisions_stay_and_then_the_last_of_each_day_and_month():
    ages_h = [24 * 500, 24 * 40, 24 * 39, 24 * 10, 49, 25, 24, 3, 2, 1]
    published = [(n, (NOW - timedelta(hours=age)).timestamp()) for n, age in enumerate(ages_h, 1)]
    settings = RetentionSettings(revisions=2, daily_days=3, monthly_years=1)
    assert retention.to_keep(published, settings, NOW.timestamp()) == {3, 5, 7, 9, 10}


@given(st.lists(st.floats(0, 40 * 86400), min_size=1, max_size=40))
def test_thinning_after_each_revision_keeps_what_thinning_once_would(gaps_s):
    settings = RetentionSettings(revisions=3, daily_days=20, monthly_years=1)
    everything, kept, now = [], [], NOW.timestamp()
    for number, gap_s in enumerate(gaps_s):
        now += gap_s
        everything.append((number, now))
        kept = [everything[n] for n in retention.to_keep([*kept, (number, now)], settings, now)]
    assert {number for number, _ in kept} == retention.to_keep(everything, settings, now)


@pytest.mark.slow
def test_the_reconciler_removes_old_revisions_and_their_provenance_when_it_is_time(revised):
    reconcile.repair(revised)
    assert (numbers(revised), len(provenance(revised))) == ([1, 2, 3, 4], 4)
    with revised.write() as db:
        markers.put(db, retention.MARKER, {"at": time.time() - 601})
    reconcile.repair(revised)
    assert (numbers(revised), len(provenance(revised))) == ([3, 4], 2)
    assert damage(revised) == []
    assert explain(revised, "2015-07", revision=3)
    with pytest.raises(UsageError, match=r"revision 2 is (not|no longer) kept"):
        explain(revised, "2015-07", revision=2)


def test_all_revisions_can_be_kept_and_a_backup_keeps_them_too(revised):
    key = orphan(revised, "a" * 64)
    with live.holding(revised):
        retention.apply(revised)
    assert revised.archive.has(key)
    with keeping(revised, keep_all_revisions=True) as store:
        retention.apply(store)
    assert (numbers(revised), len(provenance(revised))) == ([1, 2, 3, 4], 4)
    assert not revised.archive.has(key)


def test_provenance_stays_while_a_publisher_runs_or_a_manifest_is_damaged(revised):
    lease = running(revised, Step.PUBLISH)
    assert retention.apply(revised)
    assert (numbers(revised), len(provenance(revised))) == ([3, 4], 4)
    with lease.finish():
        pass
    manifest = revisions.folder_of(revised, MEAN, 3) / revisions.manifest_name(MEAN)
    sound = manifest.read_bytes()
    manifest.write_bytes(sound[:50])
    retention.apply(revised)
    assert len(provenance(revised)) == 4
    manifest.write_bytes(sound)
    assert not retention.apply(revised)
    assert len(provenance(revised)) == 2


@pytest.mark.slow
def test_a_folder_that_a_crash_left_reserves_its_number_until_it_is_passed(revised, monkeypatch):
    monkeypatch.setattr(retention, "REVISIONS_PER_ROUND", 1)
    shutil.copytree(*(revisions.folder_of(revised, MEAN, number) for number in (4, 5)))
    assert [retention.apply(revised), retention.apply(revised)] == [True, False]
    (revised.settings.published / f"{MEAN}.csv").unlink()
    steps.drain(revised)
    while retention.apply(revised):
        pass
    assert numbers(revised) == [4, 6]


def test_only_old_entries_that_nothing_names_are_removed(filled):
    needed = set(filled.archive.folder.rglob("*.npz"))
    for path in needed:
        os.utime(path, (0, 0))
    granule = min(path.name for path in needed if "-pairs-" in path.name)[:64]
    for key in ("a" * 64, f"{granule}-pairs-{'0' * 32}", f"{'b' * 64}-out-3"):
        orphan(filled, key)
    spared = [orphan(filled, "c" * 64, age_s=60), orphan(filled, "dd-of-a-later-release")]
    with keeping(filled) as store:
        retention.apply(store)
    assert set(filled.archive.folder.rglob("*.npz")) == needed | {*map(filled.archive.path, spared)}


@pytest.mark.parametrize(
    ("step", "ending"),
    [(Step.READ, ""), (Step.CUT, ""), (Step.PLAN, "-in-0"), (Step.MATCH, "-pairs-{}")],
)
def test_an_entry_stays_while_a_job_could_be_about_to_name_it(store, step, ending):
    lease = running(store, step)
    key = orphan(store, "a" * 64 + ending.format(lease.job.token), age_s=1e6)
    retention.apply(store)
    assert store.archive.has(key)
    with store.write() as db:
        db.delete(db.get_one(Job, lease.job.id))
    retention.apply(store)
    assert not store.archive.has(key)


def test_a_large_archive_is_swept_a_part_at_a_time(store, monkeypatch):
    monkeypatch.setattr(orphans, "ENTRIES_PER_ROUND", 1)
    keys = [orphan(store, digit * 64, age_s=1e6) for digit in "07f"]
    left = []
    for _ in keys:
        retention.apply(store)
        left.append(sum(map(store.archive.has, keys)))
    assert left == [2, 1, 0]


def test_the_hold_of_a_killed_backup_lapses(store):
    store.archive.holds.mkdir()
    (hold := store.archive.holds / "killed").touch()
    assert store.archive.is_held()
    os.utime(hold, (time.time() - 601,) * 2)
    retention.apply(store)
    assert not hold.exists()


def test_logs_are_rotated_under_their_writers(store):
    (store.settings.state / "broker").mkdir()
    for name in retention.LOGS:
        path = store.settings.state / name
        with path.open("ab", buffering=0) as writer, keeping(store, log_mb=0.01) as strict:
            writer.write(b"old\n" * 9000 + b"last\n")
            retention.apply(strict)
            writer.write(b"new\n")
        older = path.with_name(f"{path.name}.1").read_bytes()
        assert (path.read_bytes(), len(older), older[-5:]) == (b"new\n", 10_000, b"last\n")

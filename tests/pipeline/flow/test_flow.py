"""What a change redoes, and what a publication waits for."""

import dataclasses
import subprocess
import sys

import pytest
from sqlalchemy import select, update

from co2watch.pipeline import steps
from co2watch.pipeline.flow import agreement, propagation, publishing, tables
from co2watch.pipeline.intake import discover
from co2watch.pipeline.running.progress import Progress
from co2watch.simulate import aircraft, oco
from co2watch.store import jobs
from co2watch.store.changes import Publication
from co2watch.store.jobs import Queue
from co2watch.store.models import Change, Granule, Job
from tests.deliveries import JUNE, day_file, month, put, withdraw
from tests.harness import ingest, published_rows, published_text
from tests.pipeline.correcting.test_correction import activate, constant

PARK_FALLS = (45.9, -90.3)


@pytest.fixture
def days(store, tmp_path):
    paths = [day_file(tmp_path, day, places=[PARK_FALLS]) for day in JUNE[:3]]
    flights = aircraft.write_flights(tmp_path / "f.csv", JUNE[:3], [PARK_FALLS], simulated=False)
    ingest(store, *paths, flights)
    return paths


def figures(store):
    return [
        published_text(store, f"{name}.csv") for name in ("whole_atmosphere", "bias_statistics")
    ]


def try_to_publish(store):
    publishing.queue_outdated(store)
    with store.write() as db:
        db.execute(update(Job).filter_by(step="publish").values(due_at=0))
        db.execute(update(Change).values(at=0))  # so that no pause holds it back
    steps.empty(store, Queue.PUBLISH)
    return figures(store)


def queued(store):
    with store.read() as db:
        return {*db.scalars(select(Job.step)), *db.scalars(select(Change.publication))}


def test_every_publication_has_a_row_after_those_that_it_waits_for():
    names = [row.name for row in tables.PUBLICATIONS]
    assert sorted(names) == sorted(Publication)
    assert all(set(row.after) <= set(names[:at]) for at, row in enumerate(tables.PUBLICATIONS))


def test_a_release_redoes_only_the_stages_whose_version_rose(store, days, monkeypatch):
    monkeypatch.setattr(agreement, "__version__", "99")
    propagation.adopt(store)
    assert queued(store) == set()
    for name, work in {"matching": "match", "correcting": "correct"}.items():
        stage = propagation._MARKERS[f"stage {name}"]
        risen = dataclasses.replace(stage, version=stage.version + 1)
        monkeypatch.setitem(propagation._MARKERS, f"stage {name}", risen)
        propagation.adopt(store)
        assert queued(store) == {work}
        steps.drain(store)


def test_nothing_is_published_while_a_killed_workers_granule_is_uncorrected(store, days):
    before = figures(store)
    activate(store, constant())
    propagation.adopt(store)
    [killed] = jobs.claim(store, Queue.FILES)
    killed.fail("the worker process died during the correct step", blame=True)
    with store.write() as db:
        db.execute(update(Job).filter_by(id=killed.job.id).values(due_at=1e10))
    for queue in (Queue.FILES, Queue.MATCHING):
        steps.empty(store, queue)
    assert try_to_publish(store) == before
    with store.write() as db:
        jobs.hurry(db)
    steps.empty(store, Queue.FILES)
    mean, bias = try_to_publish(store)
    assert (mean != before[0], bias) == (True, before[1])  # one granule is yet to be matched


def test_a_file_read_between_an_activation_and_its_adoption_is_not_published_alone(
    store, days, tmp_path
):
    before = figures(store)
    activate(store, constant())
    discover.submit(store, [day_file(tmp_path, JUNE[3])])
    for queue in (Queue.FILES, Queue.MATCHING):
        steps.empty(store, queue)
    assert try_to_publish(store) == before


@pytest.mark.parametrize("remedy", ["withdraw", "deliver again"])
def test_a_missing_entry_keeps_its_product_as_it_was_and_says_so(store, days, tmp_path, remedy):
    before, progress = published_rows(store), Progress(store)
    with store.read() as db:
        store.archive.path(db.get(Granule, 1).entry).unlink()
    activate(store, constant())
    for _ in range(store.settings.max_attempts):
        steps.drain(store)
        with store.write() as db:
            db.execute(update(Job).values(due_at=0))
    report = ingest(store, oco.write_oco(tmp_path, JUNE[0], n=900))
    assert [row["product"] for row in published_rows(store)] == ["gosat-swir", "oco2"]
    assert published_rows(store)[:1] == before
    steps.drain(store)
    assert any("keeps gosat-swir as it was" in row["reason"] for row in ingest(store)["waiting"])
    assert [row["path"] for row in report["problems"]] == [str(days[0])]
    assert progress.update()  # a command would end, and report the job
    assert list(progress.problems) == [str(days[0])]

    if remedy == "withdraw":
        withdraw(store, days[0])
    else:
        put(store, days[0], tmp_path / "again.h5")
    assert ingest(store)["idle"]
    assert {tuple(file["coefficient_sets"]) for file in month(store)["files"]} == {("mine",)}


@pytest.mark.slow
@pytest.mark.one_database
def test_only_the_retrievals_workers_load_its_compiler():
    code = "import sys, co2watch.pipeline.steps, co2watch.services.web.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert {b"co2watch.formats.registry", b"numba"} & set(loaded.split()) == {
        b"co2watch.formats.registry"
    }

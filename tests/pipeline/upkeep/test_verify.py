import json
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.upkeep import inventory, repair, verify
from co2watch.pipeline.upkeep.inventory import Kind
from co2watch.services.demo import simulated_instrument
from co2watch.settings import load_settings
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import l1b
from co2watch.store import archive, jobs
from co2watch.store.jobs import Queue, Step
from tests.harness import co2watch, ingest, new_store
from tests.pipeline.upkeep.homes import (
    DAYS,
    NARITA,
    backed_up,
    damage,
    figures,
    flip_a_bit,
    restored,
)
from tests.spectra import CACHE


def items(store, kind):
    with store.read() as db:
        everything = [*inventory.current(store, db), *inventory.needed(store, db)]
    return [item for item in everything if item.kind == kind]


def mend(store):
    said = repair.mend(store, [found.item for found in damage(store)])
    steps.drain(store)
    return list(said.values())


def test_every_file_of_the_archive_and_the_publications_is_checked(filled):
    folders = (filled.archive.folder, filled.settings.published)
    on_disk = {path for folder in folders for path in folder.rglob("*") if path.is_file()}
    assert {filled.absolute(item.name) for kind in Kind for item in items(filled, kind)} == on_disk
    assert verify.home(filled.settings) == verify.Findings(len(on_disk), [])


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: flip_a_bit(path, 0.25)])
def test_each_kind_of_damage_is_found_and_repaired(filled, spoil):
    before = figures(filled)
    kinds = (Kind.GRANULE, Kind.PAIRS, Kind.SAMPLES, Kind.CURRENT, Kind.REVISION, Kind.PROVENANCE)
    for kind in kinds:
        item = items(filled, kind)[0]
        spoil(filled.absolute(item.name))
        assert [found.item for found in damage(filled)] == [item]
        mend(filled)
        assert damage(filled) == [], kind
    assert figures(filled) == before


@pytest.mark.parametrize("kind", [Kind.REVISION, Kind.PROVENANCE])
def test_a_damaged_old_revision_is_given_up_and_set_aside(filled, kind):
    item = next(i for i in items(filled, kind) if i.revision == 1 and "bias" not in i.name)
    flip_a_bit(filled.absolute(item.name))
    assert "given up" in mend(filled)[0]
    assert damage(filled) == []
    assert list((filled.settings.state / "damaged").glob("*-000001/whole_atmosphere.nc"))


@pytest.mark.slow
def test_the_command_names_the_file_to_deliver_again(store, tmp_path, delivered):
    source = shutil.copy2(delivered[-1], tmp_path)
    ingest(store, source)
    [item] = items(store, Kind.GRANULE)
    flip_a_bit(store.absolute(item.name))
    Path(source).unlink()
    result = co2watch("verify", "--home", store.settings.home, "--repair", "--json", expect=1)
    [found] = json.loads(result.stdout)["damage"]
    assert (found["path"], found["remedy"]) == (item.name, f"deliver {source} again")
    ingest(store, shutil.copy2(delivered[-1], tmp_path))
    assert damage(store) == []


def test_a_member_is_read_again_from_its_archive(store, tmp_path, delivered):
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as bundle:
        bundle.write(delivered[-1], delivered[-1].name)
    ingest(store, tmp_path / "day.zip")
    store.absolute(items(store, Kind.GRANULE)[0].name).unlink()
    assert mend(store) == [f"{tmp_path / 'day.zip'} is queued to be read again"]
    assert damage(store) == []


def test_files_that_a_publisher_replaces_during_the_check_are_not_damage(filled):
    [item] = (i for i in items(filled, Kind.CURRENT) if i.name.endswith("whole_atmosphere.nc"))
    filled.absolute(item.name).unlink()
    steps.drain(filled)
    assert inventory.flaw(item, filled.absolute(item.name))
    assert inventory.is_overtaken(filled, item)
    flip_a_bit(filled.absolute(item.name))
    assert not inventory.is_overtaken(filled, item)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["page", "header", "reference"])
def test_a_damaged_database_is_found(filled, tmp_path, fault):
    with restored(backed_up(filled, tmp_path / "backup"), tmp_path / "new") as store:
        file = store.settings.state / "co2watch.sqlite"
    with closing(sqlite3.connect(file)) as connection, connection:
        root = "SELECT rootpage FROM sqlite_master WHERE name = 'ix_files_granule_id'"
        [(page,)] = connection.execute(root)
        if fault == "reference":
            connection.execute("UPDATE files SET granule_id = 999 WHERE id = 1")
    if fault != "reference":
        with file.open("r+b") as stream:
            stream.seek(4096 * (page - 1) if fault == "page" else 0)
            stream.write(bytes(4096))
    assert {d.item.kind for d in verify.home(load_settings(tmp_path / "new")).damage} == {
        "database"
    }


def test_a_mistyped_home_is_not_made(tmp_path):
    assert "is not a home" in co2watch("verify", "--home", tmp_path / "typo", expect=2).stderr
    assert not (tmp_path / "typo").exists()


@given(where=st.floats(0, 0.999))
def test_an_entry_that_passes_reads_back_unchanged(tmp_path, where):
    entries = archive.Archive(tmp_path)
    dataset = xr.Dataset({"a": ("x", np.arange(9.0)), "b": ("x", np.ones(9))}, attrs={"c": 1})
    entries.put("ab", dataset)
    flip_a_bit(entries.path("ab"), where)
    if archive.is_sound(entries.path("ab")):
        xr.testing.assert_identical(entries.get("ab"), dataset)


@pytest.mark.slow
def test_a_retrieval_survives_a_backup_a_lost_chunk_and_a_deleted_l2_file(tmp_path):
    settings = RetrievalSettings(cache=CACHE, chunk_soundings=1)
    forward = simulated_instrument(CACHE)
    spectra = l1b.write_gosat_l1b(tmp_path, DAYS[0], forward, places=[NARITA], per_place=2)
    with new_store(tmp_path / "home", retrieval=settings) as store:
        steps.drain(store)
        discover.submit(store, [spectra])
        steps.empty(store, Queue.FILES)
        for step in (Step.PLAN, Step.RETRIEVE):
            [lease] = jobs.claim(store, Queue.RETRIEVAL)
            result = steps.STEPS[step](lease)
            steps.finish(store, [(lease, result, 0)])
        chunks = items(store, Kind.CHUNK)
        assert sorted(item.name.split("-")[1] for item in chunks) == ["in", "out"]
        copy = backed_up(store, tmp_path / "backup")
        store.absolute(chunks[0].name).unlink()
        assert "retrieved again" in mend(store)[0]
        [l2] = items(store, Kind.L2)
        expected = xr.load_dataset(store.absolute(l2.name))

    with restored(copy, tmp_path / "new", retrieval=settings) as new:
        steps.drain(new)
        xr.testing.assert_equal(xr.load_dataset(new.absolute(l2.name)), expected)
        new.absolute(l2.name).unlink()
        assert [found.item.kind for found in damage(new)] == [Kind.L2]
        mend(new)
        assert damage(new) == []
        xr.testing.assert_equal(xr.load_dataset(new.absolute(l2.name)), expected)

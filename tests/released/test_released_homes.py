"""A home and a backup that a release made give the same record under today's code."""

import json
import os
import shutil
import sqlite3
import tarfile
from contextlib import closing
from unittest import mock

import pytest

from co2watch.pipeline.steps import drain
from tests.harness import co2watch, new_store, published_rows
from tests.spectra import CACHE

pytestmark = pytest.mark.slow

# These outdate the sums of every granule, every monthly mean and every pair.
OTHER_SETTINGS = {
    "CO2WATCH_MEAN__SURFACES": "land,ocean",
    "CO2WATCH_VALIDATION__RADIUS_KM": "299",
}


@pytest.fixture(autouse=True)
def _kept_tables(monkeypatch):
    monkeypatch.setenv("CO2WATCH_RETRIEVAL__CACHE", str(CACHE))


@pytest.fixture(scope="module")
def unpacked(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(release.with_suffix(".tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def as_released(unpacked):
    """What the release left. Its database is read directly, so today's code has no say in it."""
    address = f"{(unpacked / 'backup' / 'database.sqlite').as_uri()}?immutable=1"
    with closing(sqlite3.connect(address, uri=True)) as db:
        sets = db.execute("SELECT content, active, shipped FROM coefficient_sets").fetchall()
        alarms = db.execute("SELECT id, state, note FROM alarms").fetchall()
    record = {
        "months": months(unpacked / "home"),
        "sets": [
            {**json.loads(content), "active": bool(active), "shipped": bool(shipped)}
            for content, active, shipped in sets
        ],
        "alarms": alarms,
    }
    assert record["months"]
    assert any(one["active"] and not one["shipped"] for one in record["sets"])
    assert any(note for _, _, note in alarms)
    return record


@pytest.fixture
def home(unpacked, tmp_path):
    copy = shutil.copytree(unpacked / "home", tmp_path / "home")
    co2watch("migrate", "--home", copy)
    return copy


def months(home):
    return {
        (row["product"], row["month"]): (row["co2_ppm"], row["n_soundings"])
        for row in published_rows(home)
    }


def ask(home, *command):
    return json.loads(co2watch(*command, "--json", "--home", home).stdout)


def catch_up(home, env=None):
    """Do whatever the upgrade, or these settings, have outdated."""
    with mock.patch.dict(os.environ, env or {}), new_store(home, database_url="") as store:
        drain(store)


def assert_same_record(home, as_released):
    assert months(home) == as_released["months"]
    sets = ask(home, "coefficients", "list")  # a later release may ship more
    assert [one for one in as_released["sets"] if one not in sets] == []
    alarms = ask(home, "alarms", "list", "--all")
    assert [(one["id"], one["state"], one["note"]) for one in alarms] == as_released["alarms"]
    assert [one["history"][-1]["note"] for one in alarms] == [one["note"] for one in alarms]
    co2watch("verify", "--home", home)


def test_a_released_home_migrates_and_keeps_its_record(home, as_released):
    result = co2watch("process", home / "inbox", "--json", "--home", home, expect=1)
    assert len(json.loads(result.stdout)["problems"]) == 1  # the file that the release refused
    assert_same_record(home, as_released)


def test_released_spectra_are_retrieved_again_beside_their_old_files(home):
    def retrieved():
        return {path: path.read_bytes() for path in home.glob("published/retrievals/*/*.nc")}

    old = retrieved()
    catch_up(home)
    now = retrieved()
    assert old
    assert old.items() < now.items()
    assert sorted(path.name for path in now.keys() - old) == sorted(path.name for path in old)
    assert all("co2watch-gosat2-" in path.parent.name for path in now.keys() - old)


def test_a_released_backup_is_restored_with_its_record(unpacked, as_released, tmp_path):
    co2watch("verify", unpacked / "backup")
    co2watch("restore", unpacked / "backup", "--home", tmp_path / "restored")
    catch_up(tmp_path / "restored")
    assert_same_record(tmp_path / "restored", as_released)


def test_recomputing_a_released_home_gives_its_record_again(home, as_released):
    catch_up(home, OTHER_SETTINGS)
    assert months(home).keys() >= as_released["months"].keys()
    assert months(home).items().isdisjoint(as_released["months"].items())
    catch_up(home)
    assert_same_record(home, as_released)

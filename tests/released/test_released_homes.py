"""A home and a backup that a release made give the same record under today's code."""

import json
import shutil
import sqlite3
import tarfile
from contextlib import closing

import pytest
from sqlalchemy import delete

from co2watch.pipeline.steps import drain
from co2watch.store.models import MonthMean
from tests.harness import co2watch, new_store, published_rows
from tests.spectra import RETRIEVING

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _kept_tables(monkeypatch):
    for name, value in RETRIEVING.items():
        monkeypatch.setenv(name, value)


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


def months(home):
    return {
        (row["product"], row["month"]): (row["co2_ppm"], row["n_soundings"])
        for row in published_rows(home)
    }


def ask(home, *command):
    return json.loads(co2watch(*command, "--json", "--home", home).stdout)


def assert_same_record(home, as_released):
    assert months(home) == as_released["months"]
    sets = ask(home, "coefficients", "list")  # a later release may ship more
    assert [one for one in as_released["sets"] if one not in sets] == []
    alarms = ask(home, "alarms", "list", "--all")
    assert [(one["id"], one["state"], one["note"]) for one in alarms] == as_released["alarms"]
    assert [one["history"][-1]["note"] for one in alarms] == [one["note"] for one in alarms]
    co2watch("verify", "--home", home)


def retrieved(home):
    paths = home.glob("published/retrievals/*/*.nc")
    return {path.relative_to(home): path.read_bytes() for path in paths}


def test_a_released_home_migrates_and_computes_its_record_again(unpacked, as_released, tmp_path):
    home = shutil.copytree(unpacked / "home", tmp_path / "home")
    co2watch("migrate", "--home", home)
    # With the stored means gone, equal figures cannot be leftovers.
    with new_store(home, database_url="") as store, store.write() as db:
        assert db.execute(delete(MonthMean)).rowcount
    result = co2watch("process", home / "inbox", "--json", "--home", home, expect=1)
    assert len(json.loads(result.stdout)["problems"]) == 1  # the file that the release refused
    assert_same_record(home, as_released)


def test_a_released_backup_is_restored_and_its_spectra_are_retrieved_again(
    unpacked, as_released, tmp_path
):
    home = tmp_path / "restored"
    co2watch("verify", unpacked / "backup")
    co2watch("restore", unpacked / "backup", "--home", home)
    old = retrieved(home)
    with new_store(home, database_url="") as store:
        drain(store)
    assert_same_record(home, as_released)
    now = retrieved(home)
    assert old == retrieved(unpacked / "home") != {}
    assert old.items() < now.items()
    assert sorted(path.name for path in now.keys() - old) == sorted(path.name for path in old)
    assert all("co2watch-gosat2-" in path.parent.name for path in now.keys() - old)

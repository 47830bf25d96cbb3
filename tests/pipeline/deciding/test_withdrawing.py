import json
import zipfile

import pytest

from co2watch.errors import UsageError
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.deciding.decide import Period
from co2watch.pipeline.deciding.targets import Target
from co2watch.queries import profile_list
from co2watch.simulate import aircraft
from tests.deliveries import (
    JUNE,
    accept,
    day_file,
    month,
    put,
    standings,
    tables,
    tables_of,
    undo,
    withdraw,
)
from tests.harness import co2watch, ingest, new_store, published_rows, published_text

PARK_FALLS = (45.9, -90.3)


def test_the_next_best_issue_counts_and_the_same_bytes_stay_withdrawn(store, tmp_path):
    ingest(store, day_file(tmp_path))
    before, later = published_text(store), day_file(tmp_path, offset_ppm=1, produced="2024-01-01")
    ingest(store, later)
    after = published_text(store)
    ids = withdraw(store, later, reason="the provider recalled it")
    assert put(store, later, tmp_path / "again.h5")["files"]["withdrawn"] == 1
    assert published_text(store) == before != after
    assert month(store)["left_out"][0]["reason"] == "withdrawn: the provider recalled it"
    assert [decision["id"] for decision in month(store)["decisions"]] == ids
    assert withdraw(store, tmp_path / "again.h5") == ids
    undo(store, ids)
    assert (published_text(store), month(store)["decisions"]) == (after, [])


def test_a_period_takes_out_its_days_also_those_that_come_later(store, tmp_path):
    days = [day_file(tmp_path, day) for day in JUNE[:4]]
    ingest(store, *days[:2])
    withdraw(store, period=Period("GOSAT-SWIR", JUNE[1], JUNE[2]))
    ingest(store, *days[2:])
    assert standings(store) == ["counts", "withdrawn", "withdrawn", "counts"]


def test_withdrawing_a_version_clears_its_warning(store, tmp_path):
    assert ingest(store, day_file(tmp_path, version="V02.80"))["uncovered"]
    withdraw(store, period=Period("gosat-swir", version="v02.80"))
    assert ingest(store)["uncovered"] == []


def test_a_profile_or_a_day_of_flights_leaves_the_statistics(store, tmp_path):
    granules = [day_file(tmp_path, day, places=[PARK_FALLS]) for day in JUNE[:2]]
    ingest(
        store,
        *granules,
        aircraft.write_flights(tmp_path / "f.csv", JUNE[:2], [PARK_FALLS], simulated=False),
    )
    before, first = tables(store), list(profile_list.profiles(store))[-1]
    ids = withdraw(store, profile_ids=[first.id])
    assert [row["status"] for row in published_rows(store, "profiles.csv")][:2] == [
        "withdrawn",
        "usable",
    ]
    assert tables(store)["bias_statistics"] != before["bias_statistics"]
    ids += withdraw(store, period=Period("aircraft", JUNE[0], JUNE[0]))
    second = aircraft.write_flights(tmp_path / "2.csv", JUNE[1:2], [PARK_FALLS], simulated=False)
    expected = tables_of(tmp_path / "second", *granules, second)["bias_statistics"]
    assert tables(store)["bias_statistics"] == expected
    [entry] = json.loads(published_text(store, "bias_statistics.manifest.json"))["products"]
    provenance = json.loads(published_text(store, entry["file"]))
    assert [decision["id"] for decision in provenance["decisions"]] == ids
    undo(store, ids)
    assert tables(store) == before


def test_an_archive_a_hash_and_a_copy_on_the_disk_all_name_content(store, tmp_path):
    days = [day_file(tmp_path, day, n=30) for day in JUNE[:2]]
    with zipfile.ZipFile(tmp_path / "days.zip", "w") as archive:
        for path in days:
            archive.write(path, path.name)
    ingest(store, tmp_path / "days.zip")
    both = withdraw(store, tmp_path / "days.zip")
    assert (
        withdraw(store, days[1])
        == withdraw(store, f"{tmp_path}/days.zip!{days[1].name}")
        == both[1:]
    )
    assert withdraw(store, month(store)["left_out"][0]["sha256"][:12]) == both[:1]


def test_a_slip_decides_nothing(store, tmp_path):
    path = day_file(tmp_path, n=30)
    (tmp_path / "empty.h5").touch()
    ingest(store, path, tmp_path / "empty.h5")
    for cause, attempt in {
        "nothing is stored from other.h5": lambda: withdraw(store, path, "other.h5"),
        "nothing is stored from": lambda: withdraw(store, ""),
        "has given no data": lambda: withdraw(store, tmp_path / "empty.h5"),
        "give a reason": lambda: withdraw(store, path, reason=" "),
        "the products are gosat-swir": lambda: withdraw(store, period=Period("oco", JUNE[0])),
        "before it begins": lambda: withdraw(store, period=Period("gosat-swir", JUNE[2], JUNE[1])),
        "first and last day": lambda: withdraw(store, period=Period("gosat-swir")),
        "no profile 1-0": lambda: withdraw(store, profile_ids=["1-0"]),
        "is not held": lambda: accept(store, path),
        "no decision 1": lambda: undo(store, [1]),
    }.items():
        with pytest.raises(UsageError, match=cause):
            attempt()
    assert standings(store) == ["counts"]


@pytest.mark.slow
@pytest.mark.one_database
def test_the_commands_publish_their_decisions_and_a_backup_keeps_them(tmp_path):
    home, restored = tmp_path / "home", tmp_path / "restored"
    with new_store(home) as store:
        paths = [day_file(home / "inbox", JUNE[n], offset_ppm=n) for n in (0, 9)]
        ingest(store, *paths)
        assert "is held: its level" in co2watch("status", "--home", home).stdout
        decide.accept(store, "a plume", [Target(f"inbox/{paths[1].name}")])
    co2watch("withdraw", f"inbox/{paths[0].name}", "--reason", "recalled", "--home", home)
    explained = co2watch("explain", "2023-06", "--home", home).stdout
    assert all(words in explained for words in ("withdrawn: recalled", "accept", "a plume"))

    co2watch("backup", tmp_path / "backup", "--home", home)
    co2watch("restore", tmp_path / "backup", "--home", restored)
    [listed] = json.loads(co2watch("withdrawals", "--json", "--home", restored).stdout)
    assert listed["reason"] == "recalled"
    said = json.loads(co2watch("reinstate", listed["id"], "--json", "--home", restored).stdout)
    assert said["decisions"][0]["undone_at"]
    counted = [int(published_rows(one)[0]["n_soundings"]) for one in (home, restored)]
    assert counted[1] > 1.5 * counted[0]

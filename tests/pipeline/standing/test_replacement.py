"""New content at a path, and later editions of a flight."""

import re
import shutil

import pytest

from co2watch.simulate import aircraft
from tests.deliveries import (
    C130,
    JUNE,
    accept,
    ascent,
    day_file,
    month,
    put,
    revised_flight,
    shifted,
    standings,
    tables,
    tables_of,
    undo,
    usable_times,
    withdraw,
)
from tests.harness import bias_rows, ingest, published_rows, published_text
from tests.pipeline.matching.test_matching import exported


def test_a_wrong_copy_counts_for_nothing_and_the_true_file_put_back_ends_it(store, tmp_path):
    true, path = day_file(tmp_path / "true"), tmp_path / "inbox" / "day.h5"
    put(store, true, path)
    before = published_text(store)
    assert put(store, shifted(true, tmp_path / "wrong.h5", 40), path)["files"]["held"] == 1
    assert published_text(store) == before
    assert put(store, true, path)["problems"] == []
    assert (standings(store), published_text(store)) == (["counts", "replaced"], before)


@pytest.mark.slow
def test_real_june_2023_survives_an_overwrite_40_ppm_too_high(store, tmp_path, provider_data):
    june = sorted((provider_data / "l2").rglob("GOSATTFTS202306*.h5"))
    [true] = [path for path in june if "20230615" in path.name]
    ingest(store, *(path for path in june if path != true))
    for source in (true, shifted(true, tmp_path / "wrong.h5", 40), true):
        put(store, source, tmp_path / true.name)
        assert published_rows(store)[0]["co2_ppm"] == "417.304"


def test_an_overwrite_wins_whatever_its_stamp_and_the_old_returns_when_put_back(store, tmp_path):
    later = day_file(tmp_path / "later", produced="2024-01-01")
    earlier, path = day_file(tmp_path / "earlier", offset_ppm=1), tmp_path / "day.h5"
    put(store, later, path)
    first = month(store)["co2_ppm"]
    put(store, earlier, path)
    assert month(store)["co2_ppm"] == pytest.approx(first + 1, abs=1e-3)
    assert month(store)["left_out"][0]["reason"].startswith("replaced at its path by")
    put(store, later, path)
    assert (month(store)["co2_ppm"], standings(store)) == (first, ["counts", "replaced"])


def test_content_survives_until_it_is_replaced_at_every_path(store, tmp_path):
    old = day_file(tmp_path / "old", produced="2024-01-01")
    new, one, other = day_file(tmp_path / "new", offset_ppm=1), tmp_path / "1.h5", tmp_path / "2.h5"
    put(store, old, one)
    put(store, old, other)
    assert put(store, new, one)["files"]["duplicate"] == 0
    assert [file["path"] for file in month(store)["files"]] == [str(other)]
    put(store, new, other)
    assert standings(store) == ["replaced", "counts"]


def test_a_reused_name_and_a_refused_overwrite_replace_nothing(store, tmp_path):
    path = tmp_path / "latest.h5"
    for day in JUNE[:2]:
        put(store, day_file(tmp_path, day), path)
    path.write_text("404 Not Found")
    assert ingest(store, path)["files"]["quarantined"] == 1
    assert standings(store) == ["counts", "counts"]


def test_an_accepted_overwrite_replaces_and_a_withdrawn_held_one_does_not(store, tmp_path):
    true, path = day_file(tmp_path / "true"), tmp_path / "day.h5"
    put(store, true, path)
    put(store, shifted(true, tmp_path / "high.h5", 10), path)
    ids = accept(store, path)
    assert standings(store) == ["replaced", "counts"]
    undo(store, ids)
    withdraw(store, path)
    assert standings(store) == ["counts", "withdrawn"]


@pytest.mark.parametrize(
    ("second", "times"),
    [
        ({"start": "2016-07-27T17:00:00Z"}, ["2016-07-27T17:05"]),  # a corrected clock
        ({"start": "2016-07-27T19:01:00Z"}, ["2016-07-27T19:06"]),  # the same, by a minute
        ({"start": "2016-07-28T19:00:00Z", "ppm": 401.2}, ["2016-07-27T19:05", "2016-07-28T19:05"]),
        ({"minutes": range(0, 18, 2)}, ["2016-07-27T19:08"]),  # a file that has grown
    ],
)
def test_a_flight_is_replaced_only_by_the_same_flight(store, tmp_path, second, times):
    ingest(store, ascent(tmp_path / "flight.csv"))
    ingest(store, ascent(tmp_path / "flight.csv", **second))
    assert usable_times(store) == times


def test_a_rolling_file_keeps_its_earlier_part_and_counts_nothing_twice(store, tmp_path):
    path, place = tmp_path / "rolling.csv", [(45.9, -90.3)]
    for days in (JUNE[0:2], JUNE[1:3]):
        ingest(store, aircraft.write_flights(path, days, place))
    assert [time[8:10] for time in usable_times(store)] == ["01", "01", "02", "02", "03", "03"]


@pytest.mark.slow
def test_a_later_edition_displaces_the_whole_real_flight(store, tmp_path, real_data):
    [granule] = (real_data / "satellite").glob("oco2_LtCO2_160727*")
    third = real_data / "aircraft" / C130
    ingest(store, granule, third)
    take_off, before = usable_times(store)[0], tables(store)
    blank_s = 3600 * int(take_off[11:13]) + 60 * int(take_off[14:]) + 900
    fourth = revised_flight(third, tmp_path / C130.replace("R3", "R4"), blank_s)
    ingest(store, fourth)
    assert take_off not in usable_times(store)
    assert {pair["reference_file"] for pair in exported(store)} == {str(fourth)}
    assert tables(store) == tables_of(tmp_path / "alone", granule, fourth) != before
    withdraw(store, fourth)
    assert tables(store) == before

    empty = revised_flight(third, tmp_path / "empty" / C130.replace("R3", "R5"), 1e9)
    [problem] = ingest(store, empty)["problems"]
    assert "earlier editions of the flight no longer count" in problem["reason"]
    assert usable_times(store) == bias_rows(store) == []


def test_two_aircraft_side_by_side_are_no_twins(store, tmp_path, real_data):
    c130 = shutil.copy(real_data / "aircraft" / C130, tmp_path)
    ingest(store, c130)
    alone, text = usable_times(store), (real_data / "aircraft" / C130).read_text()
    b200 = tmp_path / C130.replace("c130", "b200")
    b200.write_text(re.sub(r"(?m)^PLATFORM:.*$", "PLATFORM: NASA Beechcraft B200", text))
    ingest(store, b200)
    assert usable_times(store) == sorted(2 * alone)


@pytest.mark.slow
def test_the_real_descents_of_two_aircraft_on_one_day_both_count(store, provider_data):
    flights = sorted((provider_data / "flights").glob("*mrg05*20160808*"))
    assert len(flights) == 2
    assert "another file has the same profile" not in ingest(store, *flights)["profiles"]

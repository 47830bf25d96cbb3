"""Files that read well but are implausible."""

import numpy as np
import pytest

from co2watch.data import tables as shipped
from co2watch.formats.registry import read_file
from co2watch.science import levels
from co2watch.science.times import YEAR_S
from co2watch.simulate import swir, truth
from co2watch.store.models import Granule
from tests.deliveries import (
    JUNE,
    day_file,
    month,
    put,
    shifted,
    some_soundings,
    standings,
    tables,
)
from tests.harness import ingest, new_store, published_rows, published_text
from tests.pipeline.correcting.test_correction import activate, constant


def held_days(store):
    return [index + 1 for index, standing in enumerate(standings(store)) if standing == "held"]


def test_the_level_of_a_day_is_the_simulated_global_mean(store, tmp_path):
    ingest(store, day_file(tmp_path))
    with store.read() as db:
        assert db.get(Granule, 1).level_ppm == pytest.approx(
            truth.global_mean_ppm("2023-06"), abs=0.7
        )


def test_an_issue_stamped_2099_beats_no_true_one(store, tmp_path):
    ingest(store, day_file(tmp_path))
    before = published_text(store)
    [problem] = ingest(store, day_file(tmp_path, offset_ppm=1, produced="2099-01-01"))["problems"]
    assert "its production date, 2099-01-01, is in the future" in problem["reason"]
    assert published_text(store) == before


def test_a_granule_dated_1970_publishes_nothing(store, tmp_path):
    place = ([45, 45, -25] * 6, [10, 100, -100] * 6)
    path = swir.write_l2_arrays(
        tmp_path / "old.h5", "1970-06-15", *place, 325, xco2_corrected=325, simulated=False
    )
    assert "before the launch of GOSAT" in ingest(store, path)["problems"][0]["reason"]
    assert published_rows(store) == []


def test_a_name_of_another_day_holds_a_granule_until_it_is_renamed(store, tmp_path):
    right = day_file(tmp_path, JUNE[14])
    report = put(store, right, tmp_path / right.name.replace("20230615", "20230614"))
    assert "says 2023-06-14, but its data are of 2023-06-15" in report["problems"][0]["reason"]
    assert ingest(store, right)["problems"] == []


def test_a_stray_sounding_displaces_no_day(store, tmp_path):
    day = read_file(day_file(tmp_path / "source", JUNE[14]))
    times = day["time"].values.copy()
    times[0] -= np.timedelta64(1, "D")
    values = [day[name].values for name in ("latitude", "longitude", "xco2")]
    stray = swir.write_l2_arrays(
        tmp_path / "15.h5", times, *values, xco2_corrected=values[2], simulated=False
    )
    ingest(store, day_file(tmp_path, JUNE[13]), stray)
    assert standings(store) == ["counts", "counts"]


@pytest.mark.slow
def test_a_lasting_step_is_released_within_a_week_and_a_lone_day_is_not(store, tmp_path):
    offsets = [0, 0, 4, 0, 0, 0, 0, 0, *[3] * 8]
    paths = [
        day_file(tmp_path, day, offset_ppm=ppm) for day, ppm in zip(JUNE, offsets, strict=False)
    ]
    ingest(store, *paths[:9])
    assert held_days(store) == [3, 9]
    assert "from the week before (limit 2.5)" in month(store)["left_out"][1]["reason"]
    ingest(store, *paths[9:])
    assert held_days(store) == [3]
    with new_store(tmp_path / "backwards") as other:
        for start in (12, 8, 4, 0):
            ingest(other, *paths[start : start + 4])
        assert tables(other) == tables(store)


def test_days_40_ppm_too_high_stay_held_and_hold_no_true_issue(store, tmp_path):
    true = [day_file(tmp_path / "true", day, n=80) for day in JUNE[:6]]
    ingest(store, *(shifted(path, tmp_path / "high" / path.name, 40) for path in true), *true)
    assert sorted(standings(store)) == ["counts"] * 6 + ["held"] * 6


def test_a_set_that_removes_the_bias_releases_a_granule(store, tmp_path):
    assert ingest(store, day_file(tmp_path, offset_ppm=12))["files"]["held"] == 1
    activate(store, constant(bias_ppm=12))
    assert ingest(store)["files"]["held"] == 0


def test_a_regional_granule_has_no_level(store, tmp_path):
    high = shifted(day_file(tmp_path), tmp_path / "high.h5", 15)
    city = some_soundings(high, tmp_path / "city.h5", lambda day: abs(day["latitude"] - 35) < 12)
    assert ingest(store, city)["problems"] == []


def test_the_limit_widens_past_the_end_of_the_trend():
    climate = shipped.climate()
    end_s = (climate.year[-1] - 1970) * YEAR_S
    limits = [levels.expected(climate, end_s + years * YEAR_S).limit_ppm for years in (-3, 4)]
    assert limits == pytest.approx([6, 8])

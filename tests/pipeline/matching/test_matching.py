import csv
import io
import os
import tempfile
from datetime import date, timedelta
from pathlib import Path

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from co2watch.pipeline import steps
from co2watch.pipeline.in_situ import cut
from co2watch.pipeline.intake import discover
from co2watch.pipeline.matching import export, match
from co2watch.settings.validation import ValidationSettings
from co2watch.simulate import aircraft, ground, oco, swir, tes, tir
from co2watch.store import jobs
from co2watch.store.jobs import Queue
from co2watch.store.models import Job
from tests.harness import (
    bias_of,
    bias_rows,
    co2watch,
    ingest,
    new_store,
    published_rows,
    published_text,
)
from tests.pipeline.correcting.test_correction import activate, constant

DAY, PARK_FALLS = date(2015, 7, 14), (45.9, -90.3)
STATISTICS = "bias_statistics.csv"


def exported(store, **filters):
    stream = io.StringIO()
    export.write_pairs(store, stream, **filters)
    return list(csv.DictReader(stream.getvalue().splitlines()))


def lite(folder, day=DAY, place=PARK_FALLS, **options):
    return oco.write_oco(folder, day, n=5, places=[place], **options)


def read_only(store, *paths):
    """Read and cut, and leave the matching queued."""
    discover.submit(store, paths)
    steps.empty(store, Queue.FILES)


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delivery")
    files = [
        aircraft.write_flight(folder, DAY, PARK_FALLS),
        aircraft.write_flight(folder, DAY, PARK_FALLS, layout="csv", seed=1),
        aircraft.write_flight(folder, DAY + timedelta(days=2), PARK_FALLS),
        ground.write_tower(folder, DAY, DAY + timedelta(days=2), PARK_FALLS),
        ground.write_tccon(folder, [DAY], PARK_FALLS),
        lite(folder),
        lite(folder, produced=date(2022, 1, 1), bias_ppm=1),
        tir.write_tir(folder, DAY + timedelta(days=1), n=5, places=[PARK_FALLS]),
        tes.write_tes(folder, DAY, n=5, places=[PARK_FALLS], per_place=1),
    ]
    with new_store(folder / ".home") as store:
        assert ingest(store, *files)["problems"] == []
        yield store, files


@pytest.mark.slow
@settings(max_examples=5)
@given(data=st.data())
def test_order_and_repetition_of_files_do_not_matter(delivery, data):
    expected, files = delivery
    order = data.draw(
        st.permutations(files + data.draw(st.lists(st.sampled_from(files), max_size=2)))
    )
    with tempfile.TemporaryDirectory() as home, new_store(Path(home)) as store:
        for start in range(0, len(order), 2):
            ingest(store, *order[start : start + 2])
        for name in (STATISTICS, "profiles.csv"):
            assert published_text(store, name) == published_text(expected, name)


def test_the_exported_pairs_give_the_published_bias(delivery):
    store, _ = delivery
    pairs, rows = exported(store), bias_rows(store)
    assert len({row["rule"] for row in rows}) == 6
    for row in rows:
        own = [p for p in pairs if all(p[k] == row[k] for k in ("product", "rule", "layer"))]
        used = [float(pair["difference_ppm"]) for pair in own if pair["used"] == "true"]
        assert len(used) == int(row["n"])
        assert sum(used) / len(used) == pytest.approx(float(row["bias_ppm"]), abs=2e-3)
    assert {pair["rule"] for pair in exported(store, rule="radius")} == {"radius"}


def test_the_netcdf_says_the_same_as_the_csv(delivery):
    store, _ = delivery
    data = xr.load_dataset(store.settings.published / "bias_statistics.nc")
    biases = [float(row["bias_ppm"] or "nan") for row in published_rows(store, STATISTICS)]
    assert data["bias_ppm"].values == pytest.approx(biases, abs=5.1e-4, nan_ok=True)


def test_a_flight_that_comes_in_two_files_counts_once(delivery):
    store, _ = delivery
    fates = [row["status"] for row in published_rows(store, "profiles.csv")]
    assert sorted(fates) == ["another file has the same profile"] * 2 + ["usable"] * 4


@pytest.mark.slow
def test_a_corrected_upload_replaces_the_earlier_one(store, tmp_path):
    granule = lite(tmp_path)
    flight = aircraft.write_flight(tmp_path, DAY, PARK_FALLS, layout="csv", profile_error_ppm=20)
    os.utime(flight, (1e9, 1e9))
    ingest(store, granule, flight)
    assert abs(bias_of(store, "oco2", "same-day-box")) > 3
    ingest(store, aircraft.write_flight(tmp_path, DAY, PARK_FALLS, layout="csv"))
    assert abs(bias_of(store, "oco2", "same-day-box")) < 1.5


@pytest.mark.slow
def test_a_flight_before_midnight_utc_finds_the_next_days_granule(store, tmp_path):
    honolulu = (21.3, -157.9)  # 13:00 there is 23:32 UTC
    times = ["2015-07-15T00:10"] * 3
    granule = swir.write_l2_arrays(tmp_path / "g.h5", times, *honolulu, 400, xco2_corrected=400)
    ingest(store, granule, aircraft.write_flight(tmp_path, DAY, honolulu, hour=10))
    assert [pair["site"] for pair in exported(store)] == ["HNL"] * 3


@pytest.mark.slow
def test_no_match_is_missing_and_not_zero(store, tmp_path):
    far_away = aircraft.write_flight(tmp_path, DAY, (-60, 0))
    report = ingest(store, lite(tmp_path), far_away)
    assert report["profiles"] == {"usable": 2}
    assert published_text(store, STATISTICS).count("\n") == 1
    assert exported(store) == []


@pytest.mark.slow
def test_real_soundings_are_never_compared_with_simulated_flights(store, tmp_path):
    ingest(store, lite(tmp_path, simulated=False), aircraft.write_flight(tmp_path, DAY, PARK_FALLS))
    assert exported(store) == []


def test_rejected_rows_and_unusable_profiles_are_counted_with_reasons(store, tmp_path):
    path = aircraft.write_flight(tmp_path, DAY, PARK_FALLS, top_m=1500, layout="csv")
    lines = path.read_text().splitlines()
    lines[-3] = lines[-3].rpartition(",")[0] + ",NaN"
    path.write_text("\n".join(lines) + "\n")
    profiles = ingest(store, path)["profiles"]
    [row] = published_rows(store, "reference_files.csv")
    assert (row["n_rejected"], row["n_profiles"], row["n_unusable"]) == ("1", "0", "2")
    assert row["rejected"].endswith(": 1")
    assert profiles == {"usable": 0, row["unusable"].removesuffix(": 2"): 2}


@pytest.mark.slow
def test_an_uncertain_column_is_excluded_by_name_until_the_setting_admits_it(tmp_path):
    files = [lite(tmp_path), aircraft.write_flight(tmp_path, DAY, PARK_FALLS)]
    with new_store(tmp_path, validation=ValidationSettings(max_uncertainty_ppm=0.1)) as store:
        ingest(store, *files)
        [row] = bias_rows(store)
        assert (row["n"], row["bias_ppm"]) == ("0", "")
        assert "validation.max_uncertainty_ppm" in row["notes"]
        assert {pair["used"] for pair in exported(store)} == {"false"}
    with new_store(tmp_path) as store:
        ingest(store)
        assert bias_rows(store)[0]["n"] == row["n_excluded"]


@pytest.mark.slow
def test_a_set_moves_the_corrected_bias_and_not_the_raw_one(store, tmp_path):
    ingest(store, lite(tmp_path), aircraft.write_flight(tmp_path, DAY, PARK_FALLS))
    raw = bias_of(store, "oco2", "same-day-box", values="raw")
    activate(store, constant(product="oco2", versions="*"))
    steps.drain(store)
    assert bias_of(store, "oco2", "same-day-box", values="raw") == raw
    assert bias_of(store, "oco2", "same-day-box") == pytest.approx(raw - 1, abs=1e-3)
    assert len(list(store.archive.folder.rglob("*-pairs-*"))) == 1


@pytest.mark.slow
def test_own_sites_are_used(tmp_path):
    own = ValidationSettings(sites=[{"code": "Höhe", "latitude": -10, "longitude": 20}])
    files = [lite(tmp_path, place=(-10, 20)), aircraft.write_flight(tmp_path, DAY, (-10.3, 20))]
    with new_store(tmp_path, validation=own) as store:
        ingest(store, *files)
        assert bias_rows(store, site="Höhe")


@pytest.mark.slow
def test_a_flight_queues_only_the_granules_within_its_reach(store, tmp_path):
    ingest(store, *(lite(tmp_path, DAY + timedelta(days=step)) for step in range(-6, 7, 3)))
    read_only(store, aircraft.write_flight(tmp_path, DAY, PARK_FALLS))
    with store.read() as db:
        assert db.scalars(select(Job.step)).all() == ["match"]


@pytest.mark.slow
def test_a_flight_that_lands_during_matching_is_not_missed(store, tmp_path):
    read_only(store, lite(tmp_path), aircraft.write_flight(tmp_path, DAY, (-60, 0)))
    [lease] = jobs.claim(store, Queue.MATCHING)
    stale = match.run(lease)
    read_only(store, aircraft.write_flight(tmp_path, DAY, PARK_FALLS))
    with pytest.raises(jobs.LeaseLostError), lease.finish() as db:
        stale.save(db)
    steps.drain(store)
    assert bias_rows(store, site="LEF")


def test_a_tower_that_lands_while_a_flight_is_cut_is_not_missed(store, tmp_path):
    discover.submit(store, [aircraft.write_flight(tmp_path, DAY, PARK_FALLS)])
    steps._do_some(store, Queue.FILES, steps.nullcontext)
    [lease] = jobs.claim(store, Queue.FILES)
    stale = cut.run(lease)
    read_only(store, ground.write_tower(tmp_path, DAY, DAY, PARK_FALLS))
    with pytest.raises(jobs.LeaseLostError), lease.finish() as db:
        stale.save(db)
    steps.drain(store)
    assert "completed by a tower" in published_rows(store, "profiles.csv")[0]["notes"]


@pytest.mark.slow
def test_the_real_underflight_gives_the_same_bias_in_either_order(real_data, tmp_path):
    flight = real_data / "aircraft" / "ACTAMERICA-mrg05-c130_merge_20160727_R3.ict"
    [granule] = (real_data / "satellite").glob("oco2_LtCO2_160727*")
    home = tmp_path / "home"
    with new_store(home) as store:
        ingest(store, granule)
    co2watch("process", flight, "--home", home)
    co2watch("export", "pairs", "-o", tmp_path / "pairs.csv", "--home", home)
    with new_store(tmp_path / "reversed") as store:
        ingest(store, flight)
        ingest(store, granule)
        assert published_text(store, STATISTICS) == published_text(home, STATISTICS)

    pairs = list(csv.DictReader((tmp_path / "pairs.csv").read_text().splitlines()))
    assert len(pairs) == len({pair["sounding"] for pair in pairs}) == 416
    [row] = bias_rows(home)
    assert "416 pairs unscreened" in row["notes"]
    assert "1 granule: lacks xco2_quality_flag" in row["caveats"]
    assert (row["n_overpasses"], row["standard_error_ppm"], row["slope"]) == ("1", "", "")
    assert {pair["used"] for pair in pairs} == {"true"}
    # The soundings' mean is 398.56 ppm, and a crude column from the whole flight is 400.4 ppm.
    assert bias_of(home, "oco2", "same-day-box") == pytest.approx(398.56 - 400.4, abs=1.5)
    assert published_rows(home) == []  # a region gives no global mean


@pytest.mark.slow
def test_the_towers_time_window_is_a_setting(tmp_path):
    files = [aircraft.write_flight(tmp_path, DAY, PARK_FALLS, hour=13.4)]
    files.append(ground.write_tower(tmp_path, DAY, DAY, PARK_FALLS))
    for name, minutes, is_used in (("wide", 60, True), ("narrow", 0, False)):
        settings = ValidationSettings(tower_mean_minutes=0, tower_nearest_minutes=minutes)
        with new_store(tmp_path / name, validation=settings) as store:
            ingest(store, *files)
        assert ("by a tower" in published_rows(store, "profiles.csv")[0]["notes"]) == is_used

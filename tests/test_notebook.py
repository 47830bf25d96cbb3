"""The functions for notebooks give what the service gives."""

import doctest
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import pytest

import co2watch
from co2watch.simulate import aircraft, oco, swir, tes, tir
from co2watch.store import catalogue
from tests.harness import ingest, published_rows
from tests.pipeline.correcting.test_correction import constant
from tests.spectra import CACHE

DAY = date(2015, 3, 14)


@pytest.mark.slow
def test_the_manuals_examples_run(tmp_path, monkeypatch):
    CACHE.mkdir(exist_ok=True)
    (tmp_path / "co2watch-tables").symlink_to(CACHE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("CO2WATCH_DATABASE_URL", "not to be read")
    page = Path(__file__).parent.parent / "docs" / "api.md"
    result = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (result.failed, result.attempted > 15) == (0, True)


@pytest.mark.slow
def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, co2watch; sys.exit('numpy' in sys.modules or 'read' not in dir(co2watch))"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.slow
def test_the_mean_of_files_or_datasets_is_the_published_one(store, granules):
    january = granules[:31]
    ingest(store, *january)
    [published] = published_rows(store)
    for sources in (january, map(co2watch.read, january)):
        [row] = co2watch.whole_atmosphere(sources).itertuples()
        assert (row.co2_ppm, row.n_soundings) == (
            float(published["co2_ppm"]),
            int(published["n_soundings"]),
        )
    northern = [day.isel(sounding=day.latitude > 0) for day in map(co2watch.read, january)]
    with pytest.warns(UserWarning, match="gosat-swir 2020-01: .* boxes"):
        assert co2watch.whole_atmosphere(northern).empty


@pytest.mark.slow
def test_the_real_underflight_gives_the_manuals_bias(real_data):
    files = [
        real_data / "aircraft" / "ACTAMERICA-mrg05-c130_merge_20160727_R3.ict",
        *real_data.glob("satellite/oco2_LtCO2_160727_*"),
    ]
    pairs = co2watch.match(files).query("used and site == '41N 78W'")
    assert (len(pairs), pairs.difference_ppm.mean()) == (416, pytest.approx(-0.86, abs=0.01))
    overall = co2watch.bias_statistics(files).iloc[0]
    assert (overall.n, overall.site) == (416, "all")


@pytest.mark.slow
def test_an_own_set_comes_before_the_shipped_one(tmp_path):
    own = tmp_path / "own.toml"
    own.write_text(
        'name = "own"\nproduct = "gosat-swir"\nversions = ["V02.40"]\nsource = "a test"\n'
        '[correction]\nform = "constant"\nbias_ppm = 2.0\n'
    )
    days = [swir.write_l2(tmp_path, DAY.replace(day=n), version="V02.40") for n in range(1, 29, 3)]
    corrected = co2watch.correct(co2watch.read(days[0]), sets=str(own))
    assert (corrected.xco2_corrected - corrected.xco2).values == pytest.approx(-2, abs=1e-4)
    means = [co2watch.whole_atmosphere(days, sets=sets).co2_ppm[0] for sets in ([], [own])]
    assert means[0] - means[1] == pytest.approx(1.35 + 2, abs=0.002)


@pytest.mark.parametrize("write", [tir.write_tir, tes.write_tes, oco.write_oco])
def test_smoothing_a_uniform_profile_follows_the_kernel(tmp_path, write):
    soundings = co2watch.read(write(tmp_path, DAY, n=5))
    smoothed, one = co2watch.smooth(soundings, [1000, 1], [410, 410])[0], soundings.isel(sounding=0)
    prior = one.prior.values.astype(float)
    if write is oco.write_oco:
        expected = one.pressure_weight.values @ (prior + one.column_kernel.values * (410 - prior))
    elif write is tir.write_tir:
        expected = prior + one.averaging_kernel.values @ (410 - prior)
    else:  # whatever TES's scaled kernel is, it leaves the prior as it is
        smoothed, expected = co2watch.smooth(soundings, one.pressure, prior)[0], prior
    assert smoothed.values == pytest.approx(expected, abs=1e-3, nan_ok=True)


def test_parts_of_a_day_all_count_and_a_dataset_that_is_left_out_is_warned_of(granules):
    day = co2watch.read(granules[0]).assign_attrs(history="a user's own attribute")
    halves = [day.isel(sounding=slice(first, None, 2)) for first in (0, 1)]
    with pytest.warns(UserWarning, match="Dataset 0 is left out, as it is superseded"):
        found = co2watch.whole_atmosphere([day.isel(sounding=slice(9)), *halves])
    assert found.equals(co2watch.whole_atmosphere(day))


@pytest.mark.slow
def test_reading_options_apply_and_refused_files_can_be_skipped(tmp_path):
    place = (35.8, 140.4)
    flight = aircraft.write_flight(tmp_path, DAY, place, layout="csv")
    flight.write_text(flight.read_text().replace("co2_ppm", "carbon_ppm"))
    (tmp_path / "broken.h5").write_bytes(b"nothing")
    granule = oco.write_oco(tmp_path, DAY, n=0, places=[place])
    with pytest.raises(co2watch.InputError, match=flight.name):
        co2watch.match([flight, granule])
    reading = {"co2_columns": ["carbon_ppm"]}
    with pytest.warns(UserWarning, match=r"skipped .*broken\.h5"):
        pairs = co2watch.match(tmp_path, reading=reading, skip_refused=True)
    assert pairs.reference_file.tolist() == [str(flight)] * 4


def test_a_set_can_be_named_if_it_is_shipped_or_stored_in_a_home(store, tmp_path):
    granule = co2watch.read(swir.write_l2(tmp_path, DAY, version="V02.40"))
    stored = constant(versions="V02.40")
    with store.write() as db:
        catalogue.add(db, stored)
    corrected = co2watch.correct(granule, stored.name, home=store.settings.home)
    assert (corrected.xco2_corrected - corrected.xco2).values == pytest.approx(-1, abs=1e-4)
    shipped = co2watch.correct(granule).xco2_corrected
    assert co2watch.correct(granule, shipped.coefficient_sets).xco2_corrected.equals(shipped)
    with pytest.raises(co2watch.InputError, match="give home="):
        co2watch.correct(granule, stored.name)


def test_what_cannot_be_used_is_said(tmp_path, granules):
    (tmp_path / "broken.h5").write_bytes(granules[0].read_bytes()[:999])
    with pytest.raises(co2watch.InputError, match=r"broken\.h5"):
        co2watch.whole_atmosphere([granules[0], tmp_path / "broken.h5"])
    with pytest.raises(FileNotFoundError):
        co2watch.match(tmp_path / "absent.csv")
    with pytest.raises(co2watch.UsageError, match="radius"):
        co2watch.match(granules[0], radius=3)
    granule = co2watch.read(granules[0])
    with pytest.raises(co2watch.InputError):
        co2watch.whole_atmosphere(granule.assign(xco2=granule.xco2 * 1e-6))

    unknown = swir.write_l2(tmp_path, DAY, version="V02.80")
    assert np.isnan(co2watch.correct(co2watch.read(unknown)).xco2_corrected).all()
    with pytest.warns(UserWarning, match="V02.80|no granule"):
        assert co2watch.whole_atmosphere(unknown).empty

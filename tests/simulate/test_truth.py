from calendar import monthrange
from datetime import date

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from co2watch.formats.registry import read_file
from co2watch.simulate import truth
from co2watch.simulate.swir import write_l2


@given(st.integers(0, 5800), st.floats(-90, 90), st.floats(-180, 180))
def test_column_is_the_mass_weighted_profile(days, latitude, longitude):
    place = (np.datetime64("2009-01-01") + np.timedelta64(days, "D"), latitude, longitude)
    pressure = (np.arange(2000) + 0.5) / 2000 * truth.SURFACE_HPA
    assert truth.co2_ppm(*place, pressure).mean() == pytest.approx(truth.xco2_ppm(*place), abs=1e-3)


def test_global_mean_is_the_area_and_time_mean():
    time = np.arange("2020-04-01T06", "2020-05-01", 12, "datetime64[h]")[:, None, None]
    latitude = np.degrees(np.arcsin(np.linspace(-0.995, 0.995, 200)))[:, None]
    field = truth.xco2_ppm(time, latitude, np.arange(-180, 180, 30))
    assert field.mean() == pytest.approx(truth.global_mean_ppm("2020-04"), abs=0.003)


@pytest.mark.parametrize(
    ("month", "published"), [("2015-12", 400.2), ("2016-05", 402.3), ("2018-05", 406.9)]
)
def test_level_is_near_what_nies_published(month, published):
    assert truth.global_mean_ppm(month) == pytest.approx(published, abs=0.7)


def test_seasons_fade_with_height_and_the_stratosphere_is_older():
    spring, summer = truth.co2_ppm([["2020-04-15"], ["2020-08-15"]], 60, 0, [1000, 300, 20])
    swing = spring - summer
    assert swing[0] > swing[1] > swing[2]
    assert summer[2] < summer[1] - 5


@pytest.mark.slow
@pytest.mark.parametrize("month", range(1, 13))
def test_gap_filling_with_cams_recovers_the_global_mean(real_data, tmp_path, month):
    def box(latitude, longitude):
        return (np.minimum((latitude + 90) // 10, 17) * 6 + (longitude + 180) % 360 // 60).astype(
            int
        )

    def means(boxes, values, weights):
        totals = np.bincount(boxes, weights, 108)
        return np.bincount(boxes, values * weights, 108) / np.maximum(totals, 1e-9), totals

    with netCDF4.Dataset(real_data / "model" / "cams_xco2_2020_monthly.nc") as cams:
        cams.set_auto_mask(False)
        east, north = (grid.ravel() for grid in np.meshgrid(cams["longitude"], cams["latitude"]))
        field = cams["tcco2"][month - 1].ravel()
    model, _ = means(box(north, east), field, np.cos(np.radians(north)))
    days = [date(2016, month, day) for day in range(1, 1 + monthrange(2016, month)[1], 2)]
    data = xr.concat([read_file(write_l2(tmp_path, day, noise_ppm=0)) for day in days], "sounding")
    land = data.isel(sounding=(data.surface == "land") & (data.gain == "H"))
    boxes = box(land.latitude.values, land.longitude.values)
    seen, counts = means(boxes, land.xco2.values, np.ones(boxes.size))
    areas = np.cos(np.radians(np.arange(-85, 90, 10))).repeat(6)
    filled = (seen - model)[counts > 5].mean() + np.average(model, weights=areas)
    assert filled == pytest.approx(truth.global_mean_ppm(f"2016-{month:02d}"), abs=0.1)

"""Fields in the layouts that CarbonTracker, CAMS and the Climate Data Store are known to have."""

import numpy as np
import pytest
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.fields import cf_pieces
from co2watch.formats.registry import read_file

GLOBE = {"latitude": [-60.0, 0, 60], "longitude": [-120.0, 0, 120]}
AMERICA = {"latitude": [22.5, 40.5, 60.5], "longitude": [-130.5, -100.5, -60.5]}
MAP = ("latitude", "longitude")


def saved(tmp_path, field, **options):
    field.to_netcdf(tmp_path / "field.nc")
    return read_file(tmp_path / "field.nc", options=ReadOptions(**options))


def carbontracker(grid, time="time", pressure="pressure"):
    edges_pa = np.broadcast_to(np.array([1e5, 7e4, 2e4, 0])[:, None, None], (1, 4, 3, 3))
    ppm = np.broadcast_to(np.array([410.0, 400, 395])[:, None, None], (1, 3, 3, 3))
    return xr.Dataset(
        {
            "co2": ((time, "level", *MAP), ppm, {"units": "micromol mol-1"}),
            "temperature": ((time, "level", *MAP), ppm - 150, {"units": "K"}),
            pressure: ((time, "boundary", *MAP), edges_pa, {"units": "Pa"}),
        },
        {time: (time, [6052.5], {"units": "days since 2000-01-01 00:00:00 UTC"}), **grid},
    )


def cams(n_steps=16, n_levels=40):
    """Three-hourly. CO2 falls by 10 ppm in equal steps of pressure, and rises by 1 ppm a step."""
    share = np.linspace(1, 0, n_levels + 1)
    ppm = 400 + 5 * (share[1:] + share[:-1])[:, None, None] + np.zeros((3, 3))
    fraction = 1e-6 * (ppm + np.arange(n_steps)[:, None, None, None])
    return xr.Dataset(
        {
            "CO2": (("time", "level", *MAP), fraction, {"units": "mol mol-1"}),
            "ap": ("hlevel", 1e5 * (share - share**2), {"units": "Pa"}),
            "bp": ("hlevel", share**2),
            "Psurf": (("time", *MAP), np.full((n_steps, 3, 3), 1e5), {"units": "Pa"}),
        },
        {"time": ("time", 3.0 * np.arange(n_steps), {"units": "hours since 2020-01-01"}), **GLOBE},
    )


@pytest.mark.parametrize("names", [("time", "pressure"), ("date", "press")])
def test_carbontrackers_regional_file_has_a_slot_of_its_own(tmp_path, names):
    world, region = (saved(tmp_path, carbontracker(grid, *names)) for grid in (GLOBE, AMERICA))
    np.testing.assert_allclose(world.xco2, 0.3 * 410 + 0.5 * 400 + 0.2 * 395)
    assert region.slot == f"region 22.5/60.5 -130.5/-60.5 {world.slot}"


def test_components_and_meshes_are_refused_by_cause(tmp_path):
    field = carbontracker(GLOBE)
    parts = field.drop_vars("co2").assign(dict.fromkeys(["bg", "ff", "bio", "ocean"], field.co2))
    with pytest.raises(InputError, match="components"):
        saved(tmp_path, parts)
    mesh = xr.Dataset({"CO2": (("time", "face"), [[4e-4]]), "Mesh_face_lon": ("face", [0.0])})
    with pytest.raises(InputError, match="on a mesh"):
        saved(tmp_path, mesh)


def test_cams_edges_come_from_ap_bp_and_psurf(tmp_path):
    np.testing.assert_allclose(saved(tmp_path, cams()).xco2[:, 0, 0], 405 + np.arange(16), 1e-6)
    with pytest.raises(InputError, match="need Psurf"):
        saved(tmp_path, cams().drop_vars("Psurf"))


def test_large_field_is_averaged_by_day_and_keeps_its_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(cf_pieces, "MOST_VALUES", 1000)
    field = saved(tmp_path, cams().isel(time=slice(None, None, -1)), max_values=2000)
    assert [str(time)[8:16] for time in field.time.values] == ["01T10:30", "02T10:30"]
    np.testing.assert_allclose(field.xco2[:, 0, 0], [408.5, 416.5], 1e-6)
    np.testing.assert_allclose(field.pressure[0, :, 0, 0], np.arange(975, 0, -50), 1e-4)
    np.testing.assert_allclose(field.co2[0, :, 0, 0], 403.5 + np.arange(9.75, 0, -0.5), 1e-6)


def test_model_field_has_a_size_limit_of_its_own(tmp_path):
    assert saved(tmp_path, cams(), max_file_mb=0.001).kind == "model"
    with pytest.raises(InputError, match=r"over the limit.*reading\.max_field_mb"):
        saved(tmp_path, cams(), max_file_mb=0.001, max_field_mb=0.002)


def era5(time):
    kelvin = 250 + np.arange(36.0).reshape(2, 2, 3, 3)
    levels = ("pressure_level", [1000.0, 500], {"units": "hPa"})
    dims = (next(iter(time)), "pressure_level", *MAP)
    return xr.Dataset(
        {"t": (dims, kelvin, {"units": "K"})}, {**time, "pressure_level": levels, **GLOBE}
    )


def test_era5_monthly_means_are_dated_by_their_digits(tmp_path):
    field = saved(tmp_path, era5({"date": [20160701, 20160801]}))
    assert [str(time)[:10] for time in field.time.values] == ["2016-07-01", "2016-08-01"]


def test_era5_final_and_recent_data_are_joined(tmp_path):
    whole = era5({"time": ("time", [0, 6], {"units": "hours since 2016-07-27"})})
    split = xr.concat([whole.where(whole.time == hour) for hour in (0, 6)], "expver")
    joined = saved(tmp_path, split.transpose("time", "expver", ...).assign_coords(expver=[1, 5]))
    np.testing.assert_array_equal(joined.temperature, whole.t)


def test_era5_of_the_new_data_store_reads_as_xarray_reads_it(provider_data):
    path = provider_data / "meteorology" / "Met_mhd_agage_201608.nc"
    with xr.open_dataset(path) as own:
        np.testing.assert_array_equal(read_file(path).temperature, own.t.sortby("latitude"))

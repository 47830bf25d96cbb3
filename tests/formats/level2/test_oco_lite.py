import tracemalloc
from datetime import date

import netCDF4
import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.level2 import oco_lite
from co2watch.simulate import truth
from co2watch.simulate.oco import write_oco
from tests.satellite_files import position, read, rewrite_netcdf

DAY = date(2020, 5, 6)


@pytest.fixture
def granule(tmp_path):
    return write_oco(tmp_path, DAY, n=50, bias_ppm=-0.7, noise_ppm=0)


def test_real_subsets_are_read(real_data):
    paths = sorted((real_data / "satellite").glob("oco2_*.nc4"))
    days = {data.slot: data for data in (read(oco_lite, path) for path in paths)}
    assert [day[2:].replace("-", "") for day in days] == [path.name[11:17] for path in paths]
    data = days["2016-07-27"]
    assert (len(days), data.sizes["sounding"]) == (10, 416)
    assert data.xco2.mean() == pytest.approx(398.56, abs=0.005)
    assert (data.product, data.version, data.produced) == ("oco2", "10.2.06", "2020-07-30T13:55:09")
    assert str(data.time.values[0])[:19] == "2016-07-27T18:19:14"  # as its sounding ID says
    assert data.prior[0, -1] == pytest.approx(389.505, abs=0.001)
    assert "lacks xco2_quality_flag, taken as passed" in data.notes
    assert data.good.all()
    assert not {"column_kernel", "surface", "gain"} & set(data)


def test_xco2_is_the_smoothed_truth_plus_the_bias(granule):
    data = read(oco_lite, granule)
    departure = truth.co2_ppm(*position(data), data.pressure.values) - data.prior
    seen = data.xco2_prior + (data.pressure_weight * data.column_kernel * departure).sum("layer")
    np.testing.assert_allclose(data.xco2 - seen, -0.7, atol=1e-3)
    np.testing.assert_array_equal(data.xco2, data.xco2_provider)
    assert data.pressure[0, 0] == 1013.25
    assert (data.version, data.scale, data.notes, data.simulated) == ("11.1.00", "X2007", [], True)
    assert set(data.surface.values) == {"land", "ocean"}
    assert "gain" not in data


def test_subset_gets_weights_and_surface_from_what_is_left(granule):
    whole = read(oco_lite, granule)
    data = read(oco_lite, rewrite_netcdf(granule, ["pressure_weight", "Sounding/land_fraction"]))
    np.testing.assert_allclose(data.pressure_weight, whole.pressure_weight, atol=1e-4)
    np.testing.assert_array_equal(data.surface, whole.surface)
    assert any("weights were derived" in note for note in data.notes)


def test_fills_flags_and_an_orbit_from_the_day_before(granule):
    def change(name, values):
        edits = {"time": (0, values[0] - 7200.0), "xco2": (1, -999999), "xco2_quality_flag": (2, 1)}
        if name in edits:
            values[edits[name][0]] = edits[name][1]
        return values

    data = read(oco_lite, rewrite_netcdf(granule, change=change))
    assert data.time[0] < np.datetime64(DAY)
    assert (data.slot, data.rejected) == ("2020-05-06", {"no CO2 value": 1})
    assert np.flatnonzero(~data.good).tolist() == [1]


def test_acos_has_gains(granule):
    rewrite_netcdf(granule, Platform="GOSAT", Sensor="TANSO-FTS")
    with netCDF4.Dataset(granule, "r+") as file:
        gain = file.createVariable("Sounding/gain", "S1", ("sounding_id",))
        gain[:] = np.array([b"H", b"M"] * 25)
        gain.setncattr("missing_value", "X")
    data = read(oco_lite, granule, "acos_LtCO2_200506_v201201_B7310A_200923095529s.nc4")
    assert (data.product, data.version) == ("acos", "7.3.10")
    assert data.gain.values[:2].tolist() == ["H", "M"]


def test_renamed_file_falls_back_on_its_attributes(granule):
    data = read(oco_lite, rewrite_netcdf(granule, Platform="OCO-3"), "upload.nc")
    assert (data.product, data.version, data.produced) == ("oco3", "11.1.00", "")
    with pytest.raises(InputError, match="no build number"):
        read(oco_lite, rewrite_netcdf(granule, BuildId=""), "upload.nc")


def test_override_chooses_the_newer_scale(granule):
    rewrite_netcdf(granule, rename=lambda name: "xco2_x2019" if name == "xco2" else name)
    assert read(oco_lite, granule, xco2="xco2_x2019").scale == "X2019"


@pytest.mark.slow
def test_200_000_soundings_are_read_in_little_memory(tmp_path):
    path = write_oco(tmp_path, DAY, n=200_000)
    tracemalloc.start()
    data = read(oco_lite, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6
    assert data.column_kernel.shape == (200_000, 20)
    assert {v.dtype for v in data.values() if v.dtype.kind == "f"} == {np.dtype("f4")}


def test_sounding_of_another_year_is_dropped(granule):
    with netCDF4.Dataset(granule, "r+") as file:
        file["time"][0] = 0
    data = read(oco_lite, granule)
    assert (data.slot, data.rejected) == (str(DAY), {"a time outside the granule's day": 1})


def test_surface_comes_from_the_water_indicator_without_a_land_fraction(granule):
    with netCDF4.Dataset(granule, "r+") as file:
        group = file["Sounding"]
        group.renameVariable("land_fraction", "land_water_indicator")
        group["land_water_indicator"][:] = np.arange(group["land_water_indicator"].size) % 4
    assert read(oco_lite, granule).surface.values[:4].tolist() == [
        "land",
        "ocean",
        "ocean",
        "mixed",
    ]

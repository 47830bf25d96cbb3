import numpy as np
import pytest
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.registry import read_file
from co2watch.simulate import l1b_files

SHAPE = (2, 3, 2, 4)
KELVIN = 230.0 + np.arange(48).reshape(SHAPE)


@pytest.fixture
def era5(tmp_path):
    path = l1b_files.write_era5(
        tmp_path / "era5.nc",
        np.array(["2020-01-01T00", "2020-01-01T06"], "datetime64[h]"),
        np.array([100.0, 500, 1000]),
        np.array([30.0, -30]),
        np.array([0.0, 90, 180, 270]),
        KELVIN,
        h2o_ppm=np.full(SHAPE, 2e4),
        o3_ppm=np.full(SHAPE, 2.0),
        surface_hpa=np.full((2, 2, 4), 990.0),
        surface_k=KELVIN[:, 2] + 1,
    )
    return xr.load_dataset(path, decode_times=False)


@pytest.fixture
def read(tmp_path):
    def read(dataset):
        dataset.to_netcdf(tmp_path / "changed.nc")
        return read_file(tmp_path / "changed.nc")

    return read


@pytest.mark.parametrize("order", [(...,), ("longitude", "pressure_level", ...)])
def test_era5_comes_out_ascending_and_surface_first_in_any_axis_order(era5, read, order):
    data = read(era5.transpose(*order))
    assert (data.attrs["kind"], data.attrs["product"]) == ("meteorology", "meteorology")
    assert data.pressure.values.tolist() == [1000, 500, 100]
    assert data.longitude.values.tolist() == [-180, -90, 0, 90]
    np.testing.assert_array_equal(data.temperature, np.roll(KELVIN[:, ::-1, ::-1], 2, axis=3))
    np.testing.assert_array_equal(data.surface_temperature, data.temperature[:, 0] + 1)
    for name, expected in (("h2o", 2e4), ("o3", 2), ("surface_pressure", 990)):
        np.testing.assert_allclose(data[name], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("standard_name", "unit", "value", "ppm"),
    [
        ("specific_humidity", "1", 0.01, 16240),
        ("humidity_mixing_ratio", "g kg-1", 10, 16078),
        ("mole_fraction_of_water_vapor_in_air", "1e-6", 10000, 10101),
    ],
)
def test_water_is_found_by_its_standard_name(era5, read, standard_name, unit, value, ppm):
    water = xr.full_like(era5.t, value).assign_attrs(standard_name=standard_name, units=unit)
    data = read(era5[["t"]].assign(wet=water))
    np.testing.assert_allclose(data.h2o, ppm, atol=1)
    assert data.attrs["notes"] == ["lacks o3, surface_pressure, surface_temperature"]


def test_file_with_co2_stays_a_model(era5, read):
    co2 = xr.full_like(era5.t, 400).assign_attrs(units="ppm")
    assert read(era5.assign(co2=co2)).attrs["kind"] == "model"


def test_regions_do_not_share_a_slot(era5, read):
    assert read(era5).attrs["slot"] != read(era5.isel(longitude=[0, 1])).attrs["slot"]


@pytest.mark.parametrize(
    ("name", "unit", "cause"),
    [
        ("pressure_level", "1", "pressure levels"),
        ("t", "degC", "physically impossible"),
        ("t", "m", "K or degC"),
        ("o3", "1", "use kg kg-1"),
    ],
)
def test_wrong_unit_is_refused(era5, read, name, unit, cause):
    era5[name].attrs["units"] = unit
    with pytest.raises(InputError, match=cause):
        read(era5)

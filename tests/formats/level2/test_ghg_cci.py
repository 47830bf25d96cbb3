import re

import netCDF4
import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.level2 import ghg_cci
from tests.satellite_files import read, rewrite_netcdf

VALUES = {
    "time": 1577793600 + np.arange(3),
    "latitude": 10,
    "longitude": [20, 180, -30],
    "xco2": [410, 411, 412],
    "xco2_uncertainty": 1.5,
    "xco2_quality_flag": [0, 0, 1],
    "flag_landtype": [0, 1, 0],
    "pressure_levels": np.linspace(1000, 0, 13),
    "air_temperature": np.linspace(290, 230, 13),
    "pressure_weight": 1 / 12,
    "xco2_averaging_kernel": np.linspace(1, 0.5, 12),
    "co2_profile_apriori": np.linspace(412, 400, 12),
    "gain": b"7",
}


@pytest.fixture
def granule(real_data, tmp_path):
    """Three soundings under the header of a real file."""
    (header,) = (real_data / "satellite").glob("ESACCI-*.cdl")
    text, path = header.read_text(), tmp_path / header.with_suffix(".nc").name
    types = {"float": "f4", "double": "f8", "int": "i4", "char": "S1"}
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        for name, size in re.findall(r"^\t(\w+) = (\d+) ;", text, re.M):
            file.createDimension(name, 3 if name == "sounding_dim" else int(size))
        for kind, name, dimensions in re.findall(r"^\t(\w+) (\w+)\((.*)\) ;", text, re.M):
            file.createVariable(name, types[kind], dimensions.split(", "))
        for owner, name, value in re.findall(r'^\t\t(\w*):(\w+) = "(.*)" ;', text, re.M):
            (file[owner] if owner else file).setncattr(name, value)
        for name, values in VALUES.items():
            file[name][:] = np.broadcast_to(values, file[name].shape)
    return path


def test_file_with_a_real_header_is_read(granule):
    data = read(ghg_cci, granule, "renamed.nc")
    assert (data.product, data.version, data.slot) == ("cci-gosat2-srfp", "2.0.0", "2019-12-31")
    assert data.produced == "2022-11-02T09:32:11"
    assert data.xco2.values.tolist() == data.xco2_provider.values.tolist() == [410, 411, 412]
    assert "xco2 has the units '1e-9'; its values were taken as ppm" in data.notes
    assert data.good.values.tolist() == [True, True, False]
    assert data.surface.values.tolist() == ["land", "ocean", "land"]
    first = data.isel(sounding=0)
    assert (first.pressure_edges[0], first.column_kernel[0], data.longitude[1]) == (1000, 1, -180)
    assert (first.xco2_uncertainty, first.temperature_500) == (1.5, 260)
    assert first.xco2_prior == pytest.approx(406)
    assert not {"gain", "pressure"} & set(data)


@pytest.mark.parametrize(("units", "factor"), [("1e-9", 1e3), ("1e-6", 1), ("mol/mol", 1e-6)])
def test_true_units_are_honoured(granule, units, factor):
    with netCDF4.Dataset(granule, "r+") as file:
        file["xco2"].units = units
        for name in ("xco2", "xco2_uncertainty"):
            file[name][:] = file[name][:] * factor
    first = read(ghg_cci, granule).isel(sounding=0)
    np.testing.assert_allclose([first.xco2, first.xco2_uncertainty], [410, 1.5], rtol=1e-6)


def test_gain_letters_are_kept(granule):
    with netCDF4.Dataset(granule, "r+") as file:
        file["gain"][:, 0] = np.array([b"H", b"M", b"H"])
    assert read(ghg_cci, granule).gain.values.tolist() == ["H", "M", "H"]


@pytest.mark.parametrize(
    ("origin", "product"),
    [("OCO-2-FOCAL", "cci-oco2-focal"), ("../Tan Sat-" + "Ü_x" * 50, "cci-tansat-" + "x" * 29)],
)
def test_product_name_is_safe_for_folders_and_labels(granule, origin, product):
    rewrite_netcdf(granule, id=f"ESACCI-GHG-L2-CO2-{origin}-20191231-fv2.nc")
    assert read(ghg_cci, granule).product == product


def test_methane_is_refused(granule):
    rewrite_netcdf(granule, rename=lambda name: name.replace("co2", "ch4"))
    with pytest.raises(InputError, match="methane product and holds no CO2"):
        read(ghg_cci, granule)


def test_a_production_stamp_is_converted_to_utc(granule):
    with netCDF4.Dataset(granule, "a") as file:
        file.date_created = "2022-11-02T09:00:00+09:00"
    assert read(ghg_cci, granule).attrs["produced"] == "2022-11-02T00:00:00"

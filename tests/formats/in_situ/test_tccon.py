import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.in_situ import tccon
from co2watch.formats.registry import read_file
from tests.formats.in_situ_files import clocks, netcdf

PPM = {"units": "ppm"}


def ggg2020(**changes):
    variables = {
        "time": (
            "time",
            [1469638860.0, 1469638800, 1469638920],
            {"units": "seconds since 1970-01-01"},
        ),
        "lat": ("time", [36.6] * 3, {}),
        "long": ("time", [-97.5] * 3, {}),
        "zobs": ("time", [0.3] * 3, {"units": "km"}),
        "xco2": ("time", [401.0, 400.0, np.nan], PPM),
        "xco2_x2019": ("time", [401.1, 400.1, np.nan], PPM),
        "prior_altitude": ("level", [0.0, 5, 16], {}),
        "ak_altitude": ("level", [0.0, 5, 16], {}),
        "ak_pressure": ("level", [990.0, 520, 110], {"units": "hPa"}),
        "ak_xco2": ("time level", [[1.2, 1.0, 0.6]] * 3, {}),
        "prior_pressure": ("time level", [[1.0, 0.5, 0.1]] * 3, {"units": "atm"}),
        "prior_co2": ("time level", [[392.0, 400, 390]] * 3, PPM),
        "prior_h2o": ("time level", [[0.02, 0, 0]] * 3, {"units": "1"}),
        "integration_operator": ("time level", [[0.25 / 0.98, 0.5, 0.25]] * 3, {}),
    }
    return {name: value for name, value in (variables | changes).items() if value}


def test_wet_prior_in_atmospheres_becomes_dry_in_hpa(tmp_path):
    columns = read_file(netcdf(tmp_path / "a", ggg2020(), long_name="lamont01"))
    assert (columns.kind, columns.platform, columns.scale) == ("ground-column", "lamont01", "X2007")
    assert (columns.xco2.values.tolist(), columns.rejected) == ([400, 401], {"no CO2 value": 1})
    np.testing.assert_allclose(columns.prior[0], [400, 400, 390])
    np.testing.assert_allclose(columns.pressure[0], [1013.25, 506.625, 101.325])
    np.testing.assert_allclose(columns.pressure_weight[0], [0.25, 0.5, 0.25])
    np.testing.assert_allclose(columns.column_kernel[0], [1.2, 1.0, 0.6])


def ggg2020_1(**changes):
    """The kernel is on the prior's levels, and each XCO2 names its scale."""
    gone = dict.fromkeys(["xco2", "ak_altitude", "ak_pressure"])
    return ggg2020(**gone | {"xco2_x2007": ("time", [401.0, 400.0, np.nan], PPM)} | changes)


def test_later_release_names_both_scales_and_keeps_its_kernel(tmp_path, monkeypatch):
    monkeypatch.setattr(tccon, "_BLOCK_ROWS", 2)
    kernels = ("time level", [[1.1, 1, 0.5], [1.2, 1, 0.6], [1.3, 1, 0.7]], {})
    variables = ggg2020_1(ak_xco2=kernels, xco2_x2007=("time", [401.0, 400.0, 402.0], PPM))
    columns = read_file(netcdf(tmp_path / "a", variables, algorithm_version="GGG2020.1"))
    assert (columns.scale, columns.version, columns.notes) == ("X2007", "GGG2020.1", [])
    assert (float(columns.xco2[0]), float(columns.xco2_x2019[0])) == (400, 400.1)
    np.testing.assert_allclose(columns.column_kernel[:, 0], [1.2, 1.1, 1.3])
    np.testing.assert_allclose(columns.prior, [[400, 400, 390]] * 3)


def test_portable_spectrometer_has_only_the_later_scale(tmp_path):
    columns = read_file(netcdf(tmp_path / "a", ggg2020_1(xco2_x2007=None)))
    assert (columns.scale, float(columns.xco2[0])) == ("X2019", 400.1)


def test_ggg2014_has_shared_priors_and_kernels_by_zenith_angle(tmp_path):
    variables = {
        "time": ("time", [17009.5, 17010.5, 17010.6], {"units": "days since 1970-01-01"}),
        "lat_deg": ("time", [36.6] * 3, {}),
        "long_deg": ("time", [-97.5] * 3, {}),
        "xco2_ppm": ("time", [400.0, 401.0, -1e38], {}),
        "asza_deg": ("time", [20.0, 40.0, 40.0], {}),
        "prior_date_index": ("time", [0, 1, 1], {}),
        "ak_zenith": ("ak_zenith", [20.0, 60.0], {}),
        "ak_P_hPa": ("ak_P_hPa", [0.0, 1000.0], {}),
        "ak_co2": ("ak_P_hPa ak_zenith", [[1.0, 0.2], [1.0, 1.4]], {}),
        "prior_Pressure": ("prior_date height", [[1000.0, 500.0]] * 2, {"units": "hPa"}),
        "prior_co2": ("prior_date height", [[400.0, 398.0], [402.0, 399.0]], PPM),
    }
    columns = read_file(netcdf(tmp_path / "a", variables, "NETCDF3_CLASSIC"))
    assert clocks(columns) == ["07-27T12:00:00", "07-28T12:00:00"]
    np.testing.assert_allclose(columns.prior, [[400, 398], [402, 399]])
    np.testing.assert_allclose(columns.column_kernel, [[1, 1], [1.2, 0.9]])
    np.testing.assert_allclose(columns.pressure_weight, [[0.25, 0.75]] * 2)


def test_file_without_a_kernel_says_so(tmp_path):
    columns = read_file(netcdf(tmp_path / "a", ggg2020(ak_xco2=None)))
    assert "column_kernel" not in columns
    assert "there is no prior or kernel without ak_xco2" in columns.notes


def test_file_of_other_gases_is_refused(tmp_path):
    with pytest.raises(InputError, match="no CO2"):
        read_file(netcdf(tmp_path / "a", ggg2020(xco2=None, xco2_x2019=None)))

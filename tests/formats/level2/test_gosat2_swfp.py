import h5py
import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.level2 import gosat2_swfp
from tests.satellite_files import change_hdf5, read


@pytest.fixture
def granule(tmp_path):
    path = tmp_path / "GOSAT2TFTS220200102_02SWFPV0200010101.h5"
    with h5py.File(path, "w") as file:
        file["SoundingAttribute/observationTime"] = [b"2020-01-02T03:04:05.678000Z"] * 3
        file["SoundingGeometry/latitude"] = file["SoundingGeometry/longitude"] = [1.0, 2, 3]
        file["SoundingGeometry/landFraction"] = [100.0, 0, 30]
        file["RetrievalResult/xco2"] = [410.0, -999, 412]
        file["RetrievalResult/xco2_quality_flag"] = [0, 0, 2]
        file["RetrievalResult/pressure_level"] = [np.linspace(0, 900, 16)] * 3
        file["RetrievalResult/xco2_column_averaging_kernel"] = [np.linspace(0.5, 1, 15)] * 3
    return path


def test_soundings_are_harmonised(granule):
    data = read(gosat2_swfp, granule)
    assert (data.product, data.version, data.slot) == ("gosat2", "V02.00", "2020-01-02")
    assert data.time[0] == np.datetime64("2020-01-02T03:04:05.678")
    assert (data.xco2.values.tolist(), data.rejected) == ([410, 412], {"no CO2 value": 1})
    assert data.good.values.tolist() == [True, False]
    assert data.surface.values.tolist() == ["land", "mixed"]
    assert (data.pressure_edges[0, 0], data.column_kernel[0, 0]) == (900, 1)
    np.testing.assert_allclose(data.pressure_weight, 1 / 15, rtol=1e-5)
    assert not {"gain", "xco2_provider"} & set(data)


def test_version_comes_from_inside_before_the_name(granule):
    with pytest.raises(InputError, match="no version"):
        read(gosat2_swfp, granule, "renamed.h5")
    change_hdf5(granule, {"Metadata/productVersion": [b"02.10"]})
    assert read(gosat2_swfp, granule).version == "V02.10"

from datetime import date

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.level2 import nies_swir_l2
from co2watch.formats.registry import read_file
from co2watch.simulate.swir import write_l2, write_l2_arrays

NOON = "2020-01-01T12:00"


@pytest.fixture
def granule(tmp_path):
    return write_l2(tmp_path, date(2020, 1, 1), n=600, produced=date(2020, 3, 4))


def replace(path, name, values=None):
    with h5py.File(path, "r+") as file:
        del file[name]
        if values is not None:
            file[name] = values


def overwrite(path, name, where, value):
    with h5py.File(path, "r+") as file:
        file[name][where] = value


def test_soundings_are_harmonised(tmp_path):
    path = write_l2_arrays(
        tmp_path / "a",
        ["2020-01-01T23:59:59.5", "2020-01-02", "2020-01-02", "2020-01-02"],
        0,
        [0, 180, -10, 10],
        410,
        xco2_corrected=[411, np.nan, 411, 411],
        land_percent=[0, 59, 60, np.nan],
        gain=["H", "M", "H", "?"],
        good=[True, True, False, True],
        prior=np.arange(400, 415),
        kernel=np.linspace(0.3, 1, 15),
        surface_hpa=900,
        uncertainty_ppm=2,
        produced="2020-03-04",
        simulated=False,
    )
    data = read_file(path)
    assert (data.slot, data.version, data.produced) == ("2020-01-02", "V03.05", "2020-03-04")
    assert (data.simulated, data.notes, data.xco2.dtype) == (False, [], np.float32)
    assert data.time[0] == np.datetime64("2020-01-01T23:59:59.5")
    assert data.longitude.values.tolist() == [0, -180, -10, 10]
    assert data.surface.values.tolist() == ["ocean", "mixed", "land", "unknown"]
    assert data.gain.values.tolist() == ["H", "M", "H", "unknown"]
    assert data.good.values.tolist() == [True, True, False, True]
    np.testing.assert_equal(data.xco2_provider.values, [411, np.nan, 411, 411])
    np.testing.assert_allclose(data.xco2_uncertainty, 2, rtol=1e-6)
    np.testing.assert_allclose(data.prior[0], np.arange(414, 399, -1))
    np.testing.assert_allclose(data.column_kernel[0], np.linspace(1, 0.3, 15))
    np.testing.assert_allclose(data.pressure_edges[0], np.arange(900, -1, -60), rtol=1e-6)


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=8))
def test_every_sounding_is_kept_or_counted(tmp_path, gaps):
    no_place, no_value = np.array([(False, False), *gaps]).T
    xco2 = np.where(no_value, np.nan, 400 + np.arange(no_value.size))
    data = read_file(write_l2_arrays(tmp_path / "a", NOON, np.where(no_place, np.nan, 5), 5, xco2))
    assert data.xco2.values.tolist() == xco2[~no_place & ~no_value].tolist()
    assert sum(data.rejected.values()) == np.count_nonzero(no_place | no_value)


def test_version_and_date_fall_back_on_the_name_with_a_note(granule):
    replace(granule, "Global/metadata/productVersion")
    replace(granule, "Global/MD_Metadata")
    data = read_file(granule, "a.tar!GOSATTFTS20200101_02C01SV0280R200506GU000.h5")
    assert (data.version, data.produced, len(data.notes)) == ("V02.80", "2020-05-06", 2)
    with pytest.raises(InputError, match="no version"):
        read_file(granule, "renamed.h5")


def test_absent_optional_variables_are_noted(granule):
    replace(granule, "Data/retrievalQuality")
    data = read_file(granule)
    assert "column_kernel" not in data
    assert data.good.all()
    assert "columnAveragingKernel" in " ".join(data.notes)


def test_leap_second_stays_in_its_day(tmp_path):
    path = write_l2_arrays(tmp_path / "a", NOON, 5, 5, 400)
    overwrite(path, "scanAttribute/time", 0, b"2016-12-31 23:59:60.500")
    assert read_file(path).slot == "2016-12-31"


@pytest.mark.parametrize(
    ("name", "values", "cause"),
    [
        ("Global/metadata/productCode", [b"C02S"], "CH4"),
        ("Global/metadata/productCode", [b"C03S"], "H2O"),
        ("Global/metadata/operationLevel", [b"L1B"], "level 'L1B'"),
        ("Data/mixingRatio/XCO2", None, "lacks /Data/mixingRatio/XCO2"),
        ("Data/geolocation/latitude", [1.0], "there are 600 soundings"),
    ],
)
def test_unusable_granule_is_refused_by_cause(granule, name, values, cause):
    replace(granule, name, values)
    with pytest.raises(InputError, match=cause):
        read_file(granule)


@pytest.mark.parametrize(
    "stray", ["1950-01-01", "2019-12-30T23:59", "2020-01-03T00:01", "2099-01-01"]
)
def test_stray_sounding_is_dropped_and_decides_nothing(tmp_path, stray):
    times = [stray, "2019-12-31T00:01", NOON, NOON, NOON, "2020-01-02T23:59"]
    data = read_file(write_l2_arrays(tmp_path / "a", times, 0, 0, [900, *[410] * 5]))
    assert (data.slot, data.sizes["sounding"]) == ("2020-01-01", 5)
    assert data.rejected == {"a time outside the granule's day": 1}


@pytest.mark.parametrize(
    ("name", "zero"),
    [
        ("scanAttribute/time", b""),
        ("scanAttribute/time", b"2020-01-01 02"),
        ("scanAttribute/time", b"2020-13-01 02:00:00.000"),
        ("scanAttribute/sensor/gain", b""),
        ("scanAttribute/referenceData/dryAirPartialColumn", 0),
        ("Data/geolocation/latitude", 0),
        ("Data/geolocation/longitude", 0),
        ("Data/geolocation/landFraction", 0),
        ("Data/mixingRatio/XCO2", 0),
        ("Data/mixingRatio/XCO2BiasCorrected", 0),
        ("Data/mixingRatio/XCO2RetrievalNoise", 0),
        ("Data/mixingRatio/XCO2SmoothingError", 0),
        ("Data/retrievalQuality/columnAveragingKernel", 0),
    ],
)
def test_zeroed_block_is_refused(granule, name, zero):
    overwrite(granule, name, slice(200, 328), zero)
    with pytest.raises(InputError, match=r"damaged|impossible"):
        read_file(granule)


def test_footprint_tells_the_equator_from_zeroed_positions(tmp_path):
    path = write_l2_arrays(tmp_path / "a", NOON, 0, 5, 400)
    outline = 0.05 * np.sin(np.linspace(0, 6, 36))[None]
    with h5py.File(path, "r+") as file:
        file["Data/geolocation/footPrintLatitude"] = outline
    assert read_file(path).latitude == 0
    for wrong in (outline + 30, outline * 0):
        replace(path, "Data/geolocation/footPrintLatitude", wrong)
        with pytest.raises(InputError, match="footPrintLatitude"):
            read_file(path)


def test_datasets_lists_what_is_read(granule, monkeypatch):
    paths, original = set(), Source.hdf5_array
    monkeypatch.setattr(
        Source, "hdf5_array", lambda source, path: paths.add(path) or original(source, path)
    )
    read_file(granule)
    assert paths == set(nies_swir_l2.DATASETS)


def test_real_granules_are_read_whole(provider_data):
    n_land_high_gain = 0
    for path in sorted((provider_data / "l2").glob("*.h5")):
        data = read_file(path)
        assert (data.slot.replace("-", ""), data.notes, data.rejected) == (path.name[9:17], [], {})
        column = (data.prior.values * data.pressure_weight.values).sum(axis=1)
        np.testing.assert_allclose(column, data.xco2_prior, atol=1e-3)
        n_land_high_gain += np.sum((data.surface.values == "land") & (data.gain.values == "H"))
    assert n_land_high_gain == 139_949

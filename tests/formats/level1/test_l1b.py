import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from co2watch.errors import InputError
from co2watch.formats import registry
from co2watch.formats.base import options
from co2watch.formats.base.variables import Field
from co2watch.formats.level1 import channel_grid
from co2watch.retrieval import planck
from co2watch.simulate import l1b_files
from tests.formats.spectra_files import KELVIN, assert_as_written, geometry, kelvin, noted, read
from tests.satellite_files import change_hdf5

STEP = 0.199492886
POINT = "exposureAttribute/pointAttribute"


def black(nu):
    return planck.radiance(nu, KELVIN)


def lines(nu, path_cm=2.5):
    """Unresolved lines through a boxcar, which is exactly band-limited."""
    centres = np.random.default_rng(0).uniform(660, 1100, 150)
    return planck.radiance(nu, 285) - 8 * np.sinc(2 * path_cm * (nu[..., None] - centres)).sum(-1)


@pytest.fixture
def gosat(tmp_path):
    def write(layout="A", start=2900 * STEP, step=STEP, spectrum=black, where=None):
        nu = np.reshape(start, (-1, 1)) + np.reshape(step, (-1, 1)) * np.arange(3200)
        values = np.broadcast_to(spectrum(nu), (3, 3200))
        path = tmp_path / "GOSATTFTS2015030104050030220_1BSPOD220221.01"
        return l1b_files.write_gosat(path, where or geometry(), start, step, values, layout=layout)

    return write


@pytest.fixture
def tes(tmp_path):
    def write(start=660.0, offsets=(0, 0), noise=(1, 1), **more):
        values = black(start + 0.06 * np.arange(500)) + np.reshape(offsets, (2, 1, 1))
        noise = np.broadcast_to(np.reshape(noise, (2, 1, -1)), values.shape)
        path = tmp_path / "TES-Aura_L1B-Nadir_FP2B_r0000002147-o00978_F04_07.h5"
        return l1b_files.write_tes(path, geometry(), start, 0.06, values, noise, **more)

    return write


@pytest.mark.parametrize("layout", ["A", "B"])
def test_gosat_gives_the_real_part_on_the_fixed_channels(gosat, layout):
    path = gosat(layout)
    name = "Spectrum/TIR/band4/obsWavelength"
    name = name if layout == "A" else "spectrum/TIR/band4/observedSpectrum"
    change_hdf5(path, {name: lambda old: old + np.array([0, 1e-5], "f4")})
    data = read(path)
    assert_as_written(data)
    np.testing.assert_array_equal(data.wavenumber, np.arange(3209, 5665) * STEP)
    found = [data.attrs[key] for key in ("product", "version", "slot", "max_path_cm")]
    assert found == ["gosat-tir", "220221", "2015-03-01T04:05:06", 2.5]
    assert not noted(data, "interpolated")
    assert noted(data, "took /sounding/latitude") == (layout == "B")


def test_gosat_axes_of_their_own_are_interpolated_without_flattening_lines(gosat):
    start, step = np.array([580.03, 579.9, 2900 * STEP]), STEP * np.array([1, 1 + 2e-5, 1])
    data = read(gosat(start=start, step=step, spectrum=lines))
    nu = data.wavenumber.values
    assert np.abs(kelvin(data) - planck.brightness_temperature_k(nu, lines(nu))).max() < 0.02
    assert noted(data, "2 of 3 spectra were interpolated")


@settings(max_examples=20)
@given(st.floats(0, 1), st.floats(0.9, 1.1), st.integers(0, 99))
def test_interpolation_is_the_sum_of_sincs(shift, stretch, seed):
    samples = np.random.default_rng(seed).normal(size=400) * np.hanning(400)
    places = 100 + shift + stretch * np.arange(150)
    expected = np.sinc(places[:, None] - np.arange(400)) @ samples
    np.testing.assert_allclose(channel_grid.interpolate(samples, places), expected, atol=0.02)


def test_bad_sample_spoils_only_its_neighbours():
    samples = np.where(np.arange(100) == 50, np.nan, 1.0)
    found = channel_grid.interpolate(samples, np.arange(99) + 0.25)
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(42, 59))


def test_gosat_sounding_without_an_axis_stays_and_one_without_a_time_goes(gosat):
    time = geometry().time
    time[0] = "NaT"
    path = gosat(where=geometry(time=time))
    axis = f"{POINT}/RadiometricCorrectionInfo/spectrumObsWavelengthRange_TIR"
    change_hdf5(path, {axis: lambda old: old * [[1], [0], [1]]})
    data = read(path)
    assert data.good.values.tolist() == [False, True]
    assert data.attrs["rejected"] == {"no time": 1}


def test_gosat_geometry_may_be_an_array_of_records(gosat):
    path, where = gosat(), geometry()
    columns = [where.latitude, where.longitude, where.zenith_deg - 90]
    with h5py.File(path, "r+") as file:
        del file[f"{POINT}/geometricInfo"]
        records = np.rec.fromarrays(columns, names="centerLat,centerLon,AOI")
        file[f"{POINT}/geometricInfo"] = records
    assert_as_written(read(path))


@pytest.mark.parametrize(
    ("key", "name"),
    [
        ("time", "observationTime"),
        ("latitude", "latitude"),
        ("longitude", "longitude"),
        ("zenith", "satelliteZenith"),
    ],
)
def test_unknown_name_is_refused_until_it_is_set(gosat, key, name):
    with h5py.File(path := gosat("B"), "r+") as file:
        file.move(f"sounding/{name}", "odd")
    with pytest.raises(InputError, match=rf"set reading\.variables\.gosat-l1b\.{key}$"):
        read(path)
    assert_as_written(read(path, "gosat-l1b", **{key: "/odd"}))


def test_search_passes_over_the_implausible_and_refuses_a_tie(gosat):
    with h5py.File(path := gosat("B"), "r+") as file:
        file["a/latitude"], file["satellite/latitude"] = np.full(3, 500.0), np.zeros(3)
    assert_as_written(read(path))
    with h5py.File(path, "r+") as file:
        file["b/latitude"] = np.zeros(3)
    with pytest.raises(InputError, match="could be /b/latitude or /sounding/latitude"):
        read(path)


def test_mirror_angle_is_not_taken_for_a_zenith_and_a_nadir_angle_is_converted(gosat):
    change_hdf5(path := gosat(), {f"{POINT}/geometricInfo/AOI": np.array([0.0, 30, 70])})
    with pytest.raises(InputError, match=r"gosat-l1b\.zenith"):
        read(path)
    data = read(path, "gosat-l1b", nadir_angle=f"/{POINT}/geometricInfo/AOI")
    np.testing.assert_allclose(data.zenith, [0, 33.52, np.nan], atol=0.01)
    assert data.good.values.tolist() == [True, True, False]


@pytest.mark.parametrize("start", [660.0, 660.025])
def test_tes_gives_one_focal_plane_on_the_fixed_channels(tes, start):
    data = read(tes(start, synthetic_lines=True))
    assert_as_written(data)
    channels = data.wavenumber.values / 0.06
    np.testing.assert_allclose(channels, np.rint(channels), atol=1e-9, rtol=0)
    keys = ("product", "platform", "slot", "version", "max_path_cm", "synthetic_lines")
    expected = ["tes", "2B", "2015-03-01T04:05:06/2B", "F04_07", 8.45, True]
    assert [data.attrs[key] for key in keys] == expected
    assert noted(data, "interpolated") == (start != 660)
    assert noted(data, "took /Filter2B1/Geolocation/Latitude")


def test_tes_averages_good_pixels_by_inverse_variance(tes):
    noise = np.repeat([[1.0], [2.0]], 500, axis=1)
    noise[0, 7] = noise[:, 8] = -1
    data = read(tes(offsets=(0, 5), noise=noise, error_flag=np.array([[0, 1, 1], [0, 0, 1]])))
    offset = data.radiance.values - black(data.wavenumber.values)
    np.testing.assert_allclose(offset[:2, 6:9], [[1, 5, np.nan], [5, 5, np.nan]], atol=1e-4)
    np.testing.assert_allclose(data.noise[:2, 6], [0.8**0.5, 2], rtol=1e-6)
    assert data.good.values.tolist() == [True, True, False]


def test_tes_fields_can_be_set_by_position(tes):
    with h5py.File(path := tes(), "r+") as file:
        records = file["Filter2B1"].pop("Geolocation")[...]
        records.dtype.names = [name.replace("Latitude", "Y") for name in records.dtype.names]
        file["Filter2B1/Geolocation"] = records
    with pytest.raises(InputError, match=r"set reading\.variables\.tes-l1b\.latitude$"):
        read(path)
    assert_as_written(read(path, "tes-l1b", latitude="Geolocation/10"))


def test_tes_plane_outside_the_band_is_refused(tes):
    with pytest.raises(InputError, match="no channels between 640 and 1130"):
        read(tes(1900.0, filter_name="1A1"))


def test_misspelt_format_under_reading_variables_is_refused():
    with pytest.raises(ValidationError, match=r"'gosat_l1b' is not a format.*gosat-l1b"):
        options.ReadOptions(variables={"gosat_l1b": {"time": "/t"}})
    with_tables = {module.NAME for module in registry.FORMATS if vars(module).get("Field") is Field}
    assert set(options.FORMATS_WITH_VARIABLES) == with_tables | {"cf-model"}

import numpy as np
import pytest
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.summary import summarise
from co2watch.formats.level1 import radiance
from co2watch.retrieval import planck
from co2watch.simulate import l1b_files
from tests.formats.spectra_files import KELVIN, assert_as_written, geometry, kelvin, noted, read

NU = np.arange(600, 1200, 0.625)
BLACK = planck.radiance(NU, KELVIN)
EACH, LAYERED = ("profile",), ("profile", "layer")


@pytest.fixture
def write(tmp_path):
    def write(values=BLACK, unit=None, nu=NU, where=None, attributes=None, **variables):
        if unit is not None:
            variables["radiance"] = (("profile", "channel"), values, {"units": unit})
        path, where = tmp_path / "spectra.nc", where or geometry()
        return l1b_files.write_plain(
            path, where, nu, values, variables=variables, attributes=attributes
        )

    return write


def prior(levels=(0.0, 200, 600, 1000, 1100), **more):
    return {
        "p_level": (("level",), np.array(levels), {"units": "hPa"}),
        "t_layer": (("layer",), np.array([220.0, 250, 280, 290]), {"units": "K"}),
        **more,
    }


def test_least_file_is_read_in_the_band_with_notes_of_what_was_assumed(write):
    data = read(write())
    assert_as_written(data)
    assert data.wavenumber.values[[0, -1]].tolist() == [640, 1130]
    expected = {"product": "sounder-tir", "slot": "2015-03-01T04:05:06", "max_path_cm": 0.8}
    assert expected.items() <= data.attrs.items()
    assert (data.attrs["simulated"], data.attrs["synthetic_lines"]) == (True, False)
    assert noted(data, "channel spacing")
    assert noted(data, "unapodised")
    assert summarise(data)["count"] == 3


def test_attributes_describe_the_instrument(write):
    attributes = {
        "instrument": "CrIS / NOAA_20",
        "max_path_difference_cm": 0.4,
        "apodization": "Norton Beer weak",
        "product_version": "3",
        "date_created": "2016-01-01T09:00:00+09:00",
    }
    found = read(write(attributes=attributes)).attrs
    keys = ("product", "max_path_cm", "apodisation", "version", "produced", "notes")
    expected = ["cris-noaa-20-tir", 0.4, "norton-beer-weak", "3", "2016-01-01T00:00:00", []]
    assert [found[key] for key in keys] == expected
    assert len(read(write(attributes={"instrument": "x" * 99})).attrs["product"]) == 40


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("mW m-2 sr-1 cm", 1),
        ("mW/m^2/sr/cm^-1", 1),
        ("W m-2 sr-1 (cm-1)-1", 1e3),
        ("W/(m2 sr m-1)", 1e5),
        ("W/cm2/str/cm-1", 1e7),
        ("\u00b5W/(cm\u00b2 cm\u207b\u00b9 sr)", 10),
        ("W m-2 sr-1 um-1", None),
        ("K", None),
    ],
)
def test_spellings_of_radiance_units(unit, factor):
    assert radiance.factor(unit) == pytest.approx(factor)


@pytest.mark.parametrize("scale", [100, 1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("unit", ["", "mW/(m2 sr cm-1)"])
def test_wrong_unit_is_found_through_brightness_temperature(write, unit, scale):
    data = read(write(BLACK * scale, unit))
    assert_as_written(data)
    assert noted(data, "impossible temperatures")


def test_noise_is_converted_from_its_own_unit(write):
    noise = (("channel",), np.full(NU.size, 2e-4), {"units": "W/(m2 sr cm-1)"})
    data = read(write(BLACK * 1e-7, "W/(cm2 sr cm-1)", noise=noise))
    np.testing.assert_allclose(data.noise, 0.2)
    assert not noted(data, "impossible")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"values": BLACK * 1e9}, "no other known unit"),
        ({"unit": "counts"}, "unknown unit 'counts'"),
        ({"nu": NU + 2000}, "no channels between 640 and 1130"),
        ({"nu": np.geomspace(600, 1200, NU.size)}, "even grid"),
        ({"attributes": {"apodisation": "kaiser"}}, "unknown apodisation"),
        ({"attributes": {"max_path_difference_cm": -1}}, "max_path_difference_cm"),
        ({"where": geometry(latitude=[np.nan] * 3)}, "3 with no position"),
        ({"co2_layer": (("layer",), np.ones(4), {})}, "spectra-netcdf.pressure_edges"),
        (prior(co2_layer=(("layer",), np.ones(4), {})), "use ppm or molecules"),
        (prior(levels=(0.0, 500, 1000)), "4 values for each sounding where 2"),
    ],
)
def test_unusable_file_is_refused_with_the_cause(write, change, cause):
    with pytest.raises(InputError, match=cause):
        read(write(**change))


def test_bad_soundings_and_channels_are_marked_and_the_rest_goes_on(write):
    values = BLACK.copy()
    values[0, 100:103] = 0, 1e30, -9999
    values[1] *= 1000
    data = read(write(values, where=geometry(zenith_deg=[5.0, 5, 95])))
    assert data.good.values.tolist() == [True, False, False]
    assert data.wavenumber.values[np.isnan(data.radiance[0])].tolist() == NU[100:103].tolist()
    assert noted(data, "no zenith")


def test_soundings_without_time_or_place_are_dropped_and_counted(write):
    time = (EACH, np.array([1e30, 5.0, 6.0]), {"units": "days since 2015-01-01"})
    data = read(write(where=geometry(latitude=[0.0, 99, 3]), time=time))
    assert data.attrs["rejected"] == {"no time": 1, "no position": 1}
    assert data.attrs["slot"] == "2015-01-07T00:00:00"
    np.testing.assert_allclose(kelvin(data), 300)


def test_descending_axis_with_a_gap_becomes_even(write):
    kept = np.r_[:200, 300 : NU.size][::-1]
    data = read(write(BLACK[:, kept], nu=NU[kept].astype(np.float32)))
    np.testing.assert_allclose(np.diff(data.wavenumber), 0.625)
    assert data.wavenumber.values[np.isnan(data.radiance[0])].tolist() == NU[200:300].tolist()


def test_prior_starts_at_the_surface_and_only_valid_levels_count(write):
    more = prior(
        co2_layer=(("layer",), np.array([390.0, 395, 400, 405]), {"units": "ppm"}),
        p_surface=(EACH, np.array([1050e2, 800e2, 1010e2]), {"units": "Pa"}),
        nlevs=(EACH, np.array([5, 5, 4]), {}),
    )
    data = read(write(**more))
    nan = np.nan
    edges = [[1050, 1000, 600, 200, 0], [800, 600, 200, 0, nan], [1010, 600, 200, 0, nan]]
    np.testing.assert_allclose(data.pressure_edges, edges)
    np.testing.assert_equal(data.prior_co2.values[:2], [[405, 400, 395, 390], [400, 395, 390, nan]])


def test_broken_prior_spoils_its_sounding_and_a_missing_one_does_not(write):
    levels = np.array([[1000, 800, 600, 200, 0], [1000, 600, 800, 200, 0], [np.nan] * 5])
    data = read(write(**prior(p_level=(("profile", "level"), levels, {"units": "hPa"}))))
    assert data.good.values.tolist() == [True, False, True]
    assert data.temperature.values[0].tolist() == [220, 250, 280, 290]
    assert np.isnan(data.temperature[1:]).all()


def test_names_can_be_set(write, tmp_path):
    with xr.open_dataset(write(), decode_times=False) as file:
        file.rename(satellite_zenith="vza").to_netcdf(path := tmp_path / "renamed.nc")
    with pytest.raises(InputError, match=r"reading\.variables\.spectra-netcdf\.zenith"):
        read(path)
    assert_as_written(read(path, "spectra-netcdf", zenith="vza"))


def test_measured_cris_file_is_read_as_it_stands(real_data):
    path = real_data / "spectra" / "cris_2013-08-28.nc"
    data, file = read(path), xr.load_dataset(path, decode_times=False)
    np.testing.assert_array_equal(data.radiance, file.radiance)
    np.testing.assert_array_equal(data.pressure_edges[:, 0], file.p_surface)
    assert np.isfinite(data.pressure_edges).sum("edge").values.tolist() == [99, 98]
    assert data.good.values.all()
    assert data.attrs["slot"] == "2013-08-28T03:18:08"
    # The provider made its columns from one mixing ratio, so water and gravity must cancel.
    mixed = data.prior_co2.values[:, :80]
    assert np.ptp(mixed) < 0.1
    assert mixed.mean() == pytest.approx(386, abs=2)

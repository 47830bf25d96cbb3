from datetime import date

import numpy as np
import pytest
import xarray as xr

from co2watch.formats.registry import read_file
from co2watch.pipeline.retrieving.observations import observations
from co2watch.pipeline.retrieving.priors import describe, with_priors
from co2watch.simulate import l1b
from tests.harness import ingest

DAY, CHANNELS = date(2015, 7, 14), np.arange(2)


def bare(latitude, simulated=True, **more):
    """One sounding that brings no prior."""
    columns = {
        "time": np.datetime64(DAY, "ns"),
        "latitude": latitude,
        "longitude": 0.0,
        "zenith": 0.0,
    }
    variables = {name: ("sounding", [value]) for name, value in {**columns, **more}.items()}
    spectrum = {
        "wavenumber": ("channel", [700.0, 900]),
        "radiance": (("sounding", "channel"), [[50.0, 90]]),
    }
    return xr.Dataset({**variables, **spectrum}, attrs={"simulated": simulated})


def test_the_climatology_follows_latitude_season_and_the_co2_record():
    tropics, summer, winter = (next(observations(bare(lat), CHANNELS)) for lat in (0, 60, -60))
    # AFGL's surface temperatures, and NOAA's annual mean for 2015.
    surfaces_k = [one.surface_k for one in (tropics, summer, winter)]
    assert surfaces_k == pytest.approx([299.7, 287.2, 257.2], abs=1.5)
    assert tropics.prior.ppm["co2"][0] == pytest.approx(399.6, abs=1)
    assert tropics.prior.ppm["co2"][-1] < tropics.prior.ppm["co2"][0] - 8
    assert not tropics.prior_is_weather


def test_the_surface_comes_from_its_height_or_is_noted_as_sea_level():
    assert with_priors(bare(0, surface_altitude=1500.0)).pressure_edges[0, 0] == pytest.approx(
        845.6, abs=0.2
    )
    assert any("sea level" in note for note in describe(with_priors(bare(0))))


def test_stored_weather_serves_its_own_days_and_never_real_spectra(store, tmp_path):
    ingest(store, l1b.write_meteorology(tmp_path, [DAY]))
    [found] = observations(with_priors(bare(40.0), store), CHANNELS)
    true = l1b.true_scene(np.datetime64(DAY), 40, 0, [(690, 750)], edges_hpa=found.prior.edges_hpa)
    assert found.prior.temperature_k[1:20] == pytest.approx(
        true.atmosphere.temperature_k[1:20], abs=0.3
    )
    for other in (bare(40.0, simulated=False), bare(40.0, time=np.datetime64("2015-07-17", "ns"))):
        assert "weather prior from the climatology" in describe(with_priors(other, store))[0]


def test_a_halocarbon_enters_only_with_its_cross_section():
    [without], [supplied] = (observations(bare(0), CHANNELS, gases) for gases in ((), {"ccl2f2"}))
    assert "ccl2f2" not in without.prior.ppm
    assert supplied.prior.ppm["ccl2f2"][0] == pytest.approx(5.3e-4, rel=0.1)


def test_the_files_own_prior_is_kept(real_data):
    spectra = read_file(real_data / "spectra" / "cris_2013-08-28.nc")
    filled = with_priors(spectra)
    assert filled.prior_co2[:, :90].values == pytest.approx(spectra.prior_co2[:, :90].values)
    assert describe(filled)[:2] == [
        f"2 soundings take their {what} prior from the file" for what in ("weather", "CO2")
    ]

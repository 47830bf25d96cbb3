"""The retrieval's prior deviations and noise are settings, as is the choice of prior."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from co2watch.pipeline.retrieving.retriever import Retriever
from co2watch.retrieval import gosat
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.screening import measurement_of
from co2watch.services.cli.common import settings_for
from co2watch.settings import INHERITED, load_settings
from co2watch.settings.retrieval import RetrievalSettings
from tests.retrieval.test_strategies import at_prior
from tests.spectra import GOSAT_WINDOWS, TES_WINDOWS

# Option: its block of the state, the default in the block's units, and that in the option's.
DEVIATIONS = {
    "co2_sd_percent": ("co2_ppm", 0.025 * 400, 2.5),
    "temperature_sd_k": ("temperature", 3, 3),
    "water_sd_percent": ("h2o", 0.2, 20),
    "ozone_sd_percent": ("o3", 0.3, 30),
    "surface_sd_k": ("surface_k", 10, 10),
    "emissivity_sd": ("emissivity", 0.02, 0.02),
}


@pytest.mark.parametrize("doubled", [None, *DEVIATIONS])
def test_the_published_prior_is_diagonal_with_the_deviations_that_are_set(doubled):
    forward, observation, _ = at_prior("gosat")
    options = RetrievalOptions(
        **{doubled: 2 * DEVIATIONS[doubled][2]} if doubled else {"prior": "published"}
    )
    blocks = gosat.state_space(forward, observation, options).blocks
    for option, (name, published, _) in DEVIATIONS.items():
        covariance = blocks[name].covariance
        assert np.count_nonzero(covariance) == len(covariance)
        assert np.sqrt(covariance[0, 0]) == pytest.approx(published * (1 + (option == doubled)))
    assert len(blocks["surface_k"].covariance) == len(blocks["emissivity"].covariance) == 5


def test_the_default_prior_is_correlated_in_log_pressure():
    forward, observation, scene = at_prior("gosat")
    blocks = gosat.state_space(forward, observation, RetrievalOptions()).blocks
    air = scene.atmosphere
    hpa, ppm = (air.edges_hpa[1:] + air.edges_hpa[:-1]) / 2, air.ppm["co2"]
    apart = np.abs(np.log(hpa / hpa[:, None]))
    kelvin = np.clip(1 + np.log10(100 / hpa), 1, 2)
    expected = {
        "co2_ppm": np.outer(ppm, ppm) * (0.05**2 + 0.01**2 * np.exp(-apart / 0.5)),
        "temperature": np.outer(kelvin, kelvin) * np.exp(-apart / 0.3) + 0.5**2,
        "h2o": 0.3**2 * np.exp(-apart / 0.3),
        "o3": 0.3**2 * np.exp(-apart / 0.5),
    }
    for name, covariance in expected.items():
        np.testing.assert_allclose(blocks[name].covariance[1:, 1:], covariance[1:, 1:])
        np.testing.assert_allclose(blocks[name].covariance[0], covariance[0], rtol=0.06)


@pytest.mark.parametrize(
    ("text", "prior", "co2_percent", "told"),
    [
        ("noise_k = 0.2", "correlated", 5, False),
        ("temperature_sd_k = 3.0", "published", 2.5, True),
        ("co2_sd_percent = 5", "published", 5, True),
        ('prior = "published"', "published", 2.5, False),
        ('prior = "correlated"\ntemperature_sd_k = 2', "correlated", 5, False),
    ],
)
def test_a_home_with_its_own_deviations_keeps_the_published_prior_and_is_told(
    tmp_path, monkeypatch, capsys, text, prior, co2_percent, told
):
    (tmp_path / "co2watch.toml").write_text(f"[retrieval]\n{text}\n")
    monkeypatch.setattr("co2watch.logs.configure", lambda *_: None)
    settings = settings_for(tmp_path)
    assert (settings.retrieval.prior, settings.retrieval.co2_sd_percent) == (prior, co2_percent)
    assert ("published prior is kept" in capsys.readouterr().err) == told
    monkeypatch.setenv(INHERITED, json.dumps(settings.model_dump(), default=str))
    assert load_settings(tmp_path).retrieval.model_dump() == settings.retrieval.model_dump()


def test_a_deviation_in_the_environment_keeps_the_published_prior(tmp_path, monkeypatch):
    monkeypatch.setenv("CO2WATCH_RETRIEVAL__WATER_SD_PERCENT", "25")
    implied = load_settings(tmp_path).retrieval
    assert "retrieval.water_sd_percent" in implied.prior_notice()
    assert implied.method() == RetrievalSettings(prior="published", water_sd_percent=25).method()


@pytest.mark.parametrize(("options", "noise_k"), [({}, 0.3), ({"noise_k": 0.1}, 0.1)])
def test_noise_is_so_many_kelvin_at_280(options, noise_k):
    forward, observation, _ = at_prior("gosat")
    nu = forward.instrument.wavenumber
    warm, cool = (1.191042e-5 * nu**3 / np.expm1(1.438777 * nu / k) for k in (280.5, 279.5))
    weight = measurement_of(nu, observation, RetrievalOptions(**options)).weight
    assert 1 / weight == pytest.approx(noise_k * (warm - cool), rel=1e-3)


def test_the_first_surface_temperature_emits_what_is_seen_at_900():
    _, observation, _ = at_prior("gosat")
    misinformed = replace(observation, surface_k=250.0)
    assert gosat.first_surface_k(misinformed) == pytest.approx(observation.surface_k, abs=0.01)


@pytest.mark.parametrize(
    ("product", "chosen", "windows"),
    [
        ("gosat-tir", "auto", GOSAT_WINDOWS),
        ("tes", "auto", TES_WINDOWS),
        ("gosat-tir", "tes", TES_WINDOWS),
        ("tes", "gosat", GOSAT_WINDOWS),
    ],
)
def test_a_strategy_can_be_chosen_and_has_its_published_windows(tmp_path, product, chosen, windows):
    described = {"max_path_cm": 2.5, "apodisation": "none", "synthetic_lines": True}
    spectra = xr.Dataset(
        {"wavenumber": ("channel", np.arange(600, 1200, 0.2))},
        attrs={"product": product, "simulated": True, **described},
    )
    settings = load_settings(tmp_path, retrieval=RetrievalSettings(strategy=chosen))
    assert Retriever.of(settings, spectra).instrument.windows == windows

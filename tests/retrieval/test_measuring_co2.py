"""The retrieval finds CO2, and not its prior: on known truths, kCARTA's and measured spectra."""

from dataclasses import replace

import numpy as np
import pytest

from co2watch.pipeline.retrieving.forward_models import tuned_for
from co2watch.retrieval import planck
from co2watch.retrieval.instrument_errors import noise_correlation, ringing
from co2watch.retrieval.line_shape import line_shape
from co2watch.retrieval.results import mid_troposphere_weights
from tests import outside_spectra, scenes, truths
from tests.spectra import CACHE, hitran_spectroscopy
from tests.truths import observed, prior_observation, prior_scene, retrieved, tuned


@pytest.fixture(scope="module")
def gosat(real_data):
    return tuned_for(hitran_spectroscopy(real_data), truths.instrument("gosat"), CACHE)


@pytest.mark.slow
@pytest.mark.parametrize("latitude", [10, 30, 50, 75])
def test_a_uniform_change_is_found_and_warm_air_is_not_taken_for_it(gosat, latitude):
    found = truths.sensitivity("gosat", gosat, gosat, latitude)
    assert found.share >= (0.9 if latitude <= 50 else 0.8)
    assert found.share == pytest.approx(found.result.mid_troposphere.kernel.sum(), abs=0.02)
    assert found.result.dof_co2_alone > found.result.dof >= 0.8
    assert found.result.mid_troposphere.errors_ppm["measurement"] <= 5 or latitude > 50
    assert abs(found.warming_ppm) <= 1.5


@pytest.mark.parametrize(("strategy", "most"), [("gosat", 0.3), ("tes", 0.85)])
def test_the_published_prior_finds_less_than_the_correlated(strategy, most):
    forward = tuned(strategy)
    published, correlated = (
        truths.sensitivity(strategy, forward, forward, 30, prior=prior)
        for prior in ("published", "correlated")
    )
    assert published.share < most < 0.9 < correlated.share


def test_a_climatological_temperature_is_trusted_less():
    forward, observation = tuned("gosat"), prior_observation(30)
    scene = prior_scene("gosat", forward, observation)
    air = scene.atmosphere
    warm = replace(air, temperature_k=air.temperature_k + 6 * (air.edges_hpa[1:] > 200))
    spectrum = observed(forward, observation, replace(scene, atmosphere=warm))
    trusting, wary = (
        retrieved("gosat", forward, replace(spectrum, prior_is_weather=weather)).mid_troposphere
        for weather in (True, False)
    )
    assert abs(wary.co2_ppm - wary.prior_ppm) < abs(trusting.co2_ppm - trusting.prior_ppm) / 3
    assert wary.error_ppm > trusting.error_ppm


@pytest.mark.parametrize(("surface_hpa", "first"), [(1005.0, 2), (680.0, 2), (600.0, 3)])
def test_the_mid_tropospheric_mean_weighs_the_layers_above_the_ground_by_mass(surface_hpa, first):
    forward, observation = tuned("gosat"), prior_observation(30, surface_hpa=surface_hpa)
    scene = prior_scene("gosat", forward, observation)
    result = retrieved(
        "gosat", forward, truths.with_co2(observed(forward, observation, scene), 380)
    )
    layers = slice(first, 10)
    mass = -np.diff(result.edges_hpa)[layers]
    mean = result.mid_troposphere
    assert mean.co2_ppm == pytest.approx(np.average(result.co2_ppm[layers], weights=mass))
    assert mean.prior_ppm == pytest.approx(380)
    kernel = np.average(result.kernel[layers], axis=0, weights=mass)
    assert mean.kernel == pytest.approx(kernel, nan_ok=True)
    gain = np.average(result.gain[layers], axis=0, weights=mass)
    noise = 0.3 * planck.radiance_per_kelvin(forward.instrument.wavenumber, 280)
    assert mean.errors_ppm["measurement"] == pytest.approx(np.linalg.norm(gain * noise))


def test_levels_are_joined_linearly_in_log_pressure_for_the_mean():
    levels_hpa, (bottom, top) = np.geomspace(1000, 100, 7), (735.64, 195.73)
    integral = bottom * np.log(bottom) - bottom - top * np.log(top) + top
    mean = mid_troposphere_weights(levels_hpa, None) @ np.log(levels_hpa)
    assert mean == pytest.approx(integral / (bottom - top), abs=1e-4)


@pytest.mark.parametrize(("spacing", "max_path_cm"), [(0.625, 0.8), (0.1995, 2.5), (0.1, 2.5)])
def test_ringing_patterns_hold_what_the_faded_sinc_leaves_out(real_data, spacing, max_path_cm):
    channels = scenes.instrument(scenes.GOSAT_WINDOWS, spacing, max_path_cm)
    whole, faded = outside_spectra.kcarta_whole_and_faded(real_data, channels)
    per_kelvin = planck.radiance_per_kelvin(channels.wavenumber, 280)
    lost_k, patterns = (whole - faded) / per_kelvin, (ringing(channels) / per_kelvin).T
    left_k = lost_k - patterns @ np.linalg.lstsq(patterns, lost_k, rcond=None)[0]
    assert left_k.std() < 0.25 * lost_k.std()
    assert patterns.shape[1] < 0.15 * channels.wavenumber.size


@pytest.mark.slow
def test_a_whole_sinc_gives_the_co2_of_the_models_own_line_shape(real_data, gosat):
    observation = outside_spectra.kcarta_observation(real_data, gosat.instrument)
    whole, faded = (
        retrieved("gosat", gosat, replace(observation, radiance=radiance))
        for radiance in outside_spectra.kcarta_whole_and_faded(real_data, gosat.instrument)
    )
    assert whole.mid_troposphere.co2_ppm == pytest.approx(faded.mid_troposphere.co2_ppm, abs=0.5)
    assert whole.residual_rms_k == pytest.approx(faded.residual_rms_k, abs=0.01)


@pytest.mark.parametrize("apodisation", ["hamming", "gaussian", "norton-beer-strong"])
def test_apodised_noise_is_correlated_as_filtered_white_noise_is(apodisation):
    channels = scenes.instrument(((700.0, 710.0),), 0.25, 2.0, apodisation)
    taps = line_shape(0.25 * np.arange(-60, 61), 2.0, apodisation)
    expected = np.correlate(taps, taps, "full")[120:127] / (taps @ taps)
    assert noise_correlation(channels).toarray()[10, 10:17] == pytest.approx(expected, abs=2e-3)


def test_correlated_noise_enters_the_stated_error():
    forward, observation = tuned("gosat"), prior_observation(30)
    observation = observed(forward, observation, prior_scene("gosat", forward, observation))
    hamming = replace(forward.instrument, apodisation="hamming")
    result = retrieved(
        "gosat", type(forward).from_arrays(forward.to_arrays(), hamming), observation
    )
    white = np.random.default_rng(0).normal(size=(1500, hamming.wavenumber.size + 2))
    noise = 0.23 * white[:, :-2] + 0.54 * white[:, 1:-1] + 0.23 * white[:, 2:]
    noise *= 0.3 * planck.radiance_per_kelvin(hamming.wavenumber, 280) / noise.std()
    scatter = (noise @ result.gain[5]).std()
    assert result.errors_ppm["measurement"][5] == pytest.approx(scatter, rel=0.06)


@pytest.mark.slow
def test_measured_spectra_end_near_noaas_mean_from_any_prior(real_data):
    forward, soundings = outside_spectra.cris(real_data)
    for observation in soundings:
        low, middle, high = (
            retrieved("gosat", forward, truths.with_co2(observation, ppm)).mid_troposphere.co2_ppm
            for ppm in (370, 400, 430)
        )
        assert [low, middle, high] == pytest.approx([outside_spectra.NOAA_PPM] * 3, abs=8)
        assert high - low <= 8
        assert outside_spectra.q_branch_residual_k(forward, observation) <= 0.45

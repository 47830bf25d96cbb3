"""Channels, options, clouds and bad soundings."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from co2watch.retrieval import planck
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.sounding import Quality
from co2watch.retrieval.strategies import instrument_for, unretrieved
from tests.truths import OPTIONS, observed, prior_observation, prior_scene, retrieved, tuned

pytestmark = pytest.mark.slow

both = pytest.mark.parametrize("strategy", ["gosat", "tes"])
AXIS = np.arange(650, 1130, 0.25)


def clear(strategy, latitude=30, **changes):
    forward, observation = tuned(strategy), prior_observation(latitude)
    scene = replace(prior_scene(strategy, forward, observation), **changes)
    return forward, observed(forward, observation, scene)


def shapes(result):
    fields = {**vars(result), **result.errors_ppm}
    return {name: np.shape(value) for name, value in fields.items()}


def with_air(observation, **changes):
    return replace(observation, prior=replace(observation.prior, **changes))


def with_gas(observation, gas, factor):
    ppm = observation.prior.ppm
    return with_air(observation, ppm={**ppm, gas: ppm[gas] * factor})


def test_channels_are_inside_the_windows_and_outside_the_masks():
    options = RetrievalOptions(gosat_windows=[(700, 701), (701, 702)], masked=[(700.2, 700.6)])
    instrument, index = instrument_for("gosat", AXIS[::-1], 2.5, "none", options)
    assert instrument.wavenumber.tolist() == [700, 700.75, 701, 701.25, 701.5, 701.75, 702]
    assert (AXIS[::-1][index] == instrument.wavenumber).all()
    assert instrument.windows == ((700, 701), (701, 702))


@pytest.mark.parametrize(
    ("strategy", "kept", "window"),
    [
        ("gosat", AXIS < 1060, "1040-1090"),
        ("gosat", (AXIS < 940) | (AXIS > 980), "930-990"),
        ("tes", AXIS < 1095, "1110-1117.4"),
        ("tes", AXIS < 0, "660.04-775"),
    ],
)
def test_window_that_the_file_lacks_is_named(strategy, kept, window):
    with pytest.raises(ValueError, match=window):
        instrument_for(strategy, AXIS[kept], 2.5, "none", OPTIONS)


def test_window_that_is_masked_whole_is_named():
    with pytest.raises(ValueError, match=r"unmasked.*790-795"):
        instrument_for("gosat", AXIS, 2.5, "none", RetrievalOptions(masked=[(780, 800)]))


@pytest.mark.parametrize(
    "options",
    [
        {"gosat_windows": []},
        {"gosat_windows": [(700, 720), (710, 730)]},
        {"masked": [(720, 718)]},
        {"noise_k": 0},
        {"noise": 0.3},
    ],
)
def test_senseless_options_are_refused(options):
    with pytest.raises(ValidationError):
        RetrievalOptions(**options)


BAD = {
    "no radiance": lambda o: replace(o, radiance=o.radiance * np.nan),
    "negative radiance": lambda o: replace(o, radiance=-o.radiance),
    "zero radiance": lambda o: replace(o, radiance=0 * o.radiance),
    "other units": lambda o: replace(o, radiance=1e3 * o.radiance),
    "short spectrum": lambda o: replace(o, radiance=o.radiance[1:]),
    "zero noise": lambda o: replace(o, noise=0 * o.radiance),
    "no angle": lambda o: replace(o, zenith_deg=np.nan),
    "limb": lambda o: replace(o, zenith_deg=89.0),
    "no skin": lambda o: replace(o, surface_k=np.nan),
    "emissivity in percent": lambda o: replace(o, hinge_emissivity=np.array([98.0])),
    "celsius": lambda o: with_air(o, temperature_k=o.prior.temperature_k - 273.15),
    "pascal": lambda o: with_air(o, edges_hpa=100 * o.prior.edges_hpa),
    "upside down": lambda o: with_air(o, edges_hpa=o.prior.edges_hpa[::-1]),
    "no layers": lambda o: with_air(o, edges_hpa=np.empty(0), temperature_k=np.empty(0)),
    "no gases": lambda o: with_air(o, ppm={}),
    "mole fractions": lambda o: with_gas(o, "co2", 1e-6),
    "negative water": lambda o: with_gas(o, "h2o", -1),
    "no ozone": lambda o: with_gas(o, "o3", np.nan),
}


@both
@pytest.mark.parametrize("fault", BAD)
def test_bad_sounding_is_flagged_and_keeps_its_shapes(strategy, fault):
    forward, good = clear(strategy)
    result = retrieved(strategy, forward, BAD[fault](good))
    assert (result.quality, result.converged) == (Quality.BAD_INPUT, False)
    assert np.isnan(result.co2_ppm).all()
    assert shapes(result) == shapes(retrieved(strategy, forward, good))


@both
def test_a_few_bad_channels_are_left_out(strategy):
    forward, observation = clear(strategy)
    observation.radiance[[5, 50, 500]] = np.nan, -3, np.inf
    result = retrieved(strategy, forward, observation)
    assert result.quality == 0
    assert result.residual_rms_k < 0.001
    assert np.flatnonzero(~result.gain.any(axis=0)).tolist() == [5, 50, 500]


def test_tes_needs_its_laser_band():
    forward, observation = clear("tes")
    nu = forward.instrument.wavenumber
    observation.radiance[(nu > 960) & (nu < 985)] = np.nan
    assert retrieved("tes", forward, observation).quality == Quality.BAD_INPUT


def test_noise_of_the_file_replaces_the_default_where_it_is_known():
    forward, observation = clear("gosat")
    noise = 0.1 * planck.radiance_per_kelvin(forward.instrument.wavenumber, 280)
    quiet = retrieved("gosat", forward, observation, prior="published", noise_k=0.1).dof
    usual = retrieved("gosat", forward, observation, prior="published").dof
    assert quiet > 1.5 * usual
    for given_noise, dof in ((noise, quiet), (noise * np.nan, usual)):
        known = replace(observation, noise=given_noise)
        assert retrieved("gosat", forward, known, prior="published").dof == pytest.approx(dof)


@both
def test_forward_model_without_finite_derivatives_fails_the_sounding(strategy):
    forward, observation = clear(strategy)

    def linearise(scene):
        good = forward.linearise(scene)
        return replace(
            good, slopes={**good.slopes, "temperature": good.slopes["temperature"] * np.nan}
        )

    broken = SimpleNamespace(
        instrument=forward.instrument, radiance=forward.radiance, linearise=linearise
    )
    assert retrieved(strategy, broken, observation).quality == Quality.FAILED


@both
def test_each_fault_of_a_fit_has_its_flag(strategy):
    forward, observation = clear(strategy)
    warm = with_air(observation, temperature_k=observation.prior.temperature_k + 6)
    hurried = retrieved(strategy, forward, warm, max_iterations=1, gosat_convergence=1e-6)
    assert Quality.NOT_CONVERGED in hurried.quality
    ripple = 1 + 0.05 * (-1) ** (np.arange(len(observation.radiance)) // 2)
    rippled = replace(observation, radiance=observation.radiance * ripple)
    assert Quality.POOR_FIT in retrieved(strategy, forward, rippled).quality


def test_surface_that_no_ground_has_is_implausible():
    forward, observation = clear("gosat", emissivity_offset=np.array([0, 0, 0, -0.6, 0]))
    result = retrieved("gosat", forward, observation, emissivity_sd=1)
    assert Quality.IMPLAUSIBLE in result.quality


@both
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.floats(0, 2), st.floats(-12, 3), st.floats(-60, 40))
def test_wild_soundings_never_raise(strategy, seed, scatter, log_noise, warming_k):
    forward, observation = clear(strategy)
    factor = np.random.default_rng(seed).lognormal(0, scatter / 4, len(observation.radiance))
    wild = replace(
        with_air(observation, temperature_k=observation.prior.temperature_k + warming_k),
        radiance=observation.radiance * factor,
        noise=np.full(len(factor), 10**log_noise),
    )
    result = retrieved(strategy, forward, wild, max_iterations=6)
    assert shapes(result) == shapes(unretrieved(strategy, Quality.FAILED, len(factor)))
    assert result.quality or np.isfinite(result.co2_ppm).all()


@pytest.mark.parametrize(
    ("depth", "known", "cloudy"),
    [
        (0.0, {}, False),
        (0.0, {"cloud_fraction": 0.05}, False),
        (0.0, {"cloud_fraction": 0.4}, True),
        (0.0, {"window_k": 270.0}, True),
        (0.3, {}, True),
        (0.3, {"window_k": np.nan}, True),
        (0.3, {"prior_is_weather": False}, False),
        (2.0, {"prior_is_weather": False}, True),
    ],
)
def test_gosat_screens_clouds(depth, known, cloudy):
    forward, observation = clear("gosat", cloud_depth=depth, cloud_hpa=400.0)
    observation = replace(observation, **known)
    skipped = retrieved("gosat", forward, observation, skip_cloudy=True)
    kept = retrieved("gosat", forward, observation, skip_cloudy=False)
    assert (Quality.CLOUDY in skipped.quality) == (Quality.CLOUDY in kept.quality) == cloudy
    assert np.isnan(skipped.co2_ppm).all() == cloudy
    assert np.isfinite(kept.co2_ppm).all()


def test_each_limit_of_the_screening_is_an_option():
    forward, good = clear("gosat")
    _, thick = clear("gosat", cloud_depth=2.0, cloud_hpa=400.0)
    index = np.arange(len(good.radiance))
    cases = [
        (replace(good, cloud_fraction=0.4), Quality.CLOUDY, {"max_cloud_fraction": 0.5}),
        (
            replace(thick, prior_is_weather=False),
            Quality.CLOUDY,
            {"max_window_deficit_climatology_k": 80},
        ),
        (
            replace(good, radiance=np.where(index % 3, good.radiance, np.nan)),
            Quality.BAD_INPUT,
            {"min_channel_share": 0.6},
        ),
        (
            replace(good, radiance=good.radiance * (1 + 0.05 * (-1) ** (index // 2))),
            Quality.POOR_FIT,
            {"max_chi_square": 1e4},
        ),
    ]
    for observation, flag, wider in cases:
        assert flag in retrieved("gosat", forward, observation).quality
        assert flag not in retrieved("gosat", forward, observation, **wider).quality


def test_humid_air_at_a_slant_is_not_taken_for_cloud():
    forward = tuned("gosat")
    humid = with_gas(prior_observation(0, zenith_deg=65.0), "h2o", 1.8)
    humid = observed(forward, humid, prior_scene("gosat", forward, humid))
    kelvin = planck.brightness_temperature_k(forward.instrument.wavenumber, humid.radiance)
    assert humid.surface_k - kelvin.max() > OPTIONS.max_window_deficit_k
    assert retrieved("gosat", forward, replace(humid, window_k=kelvin.max())).quality == 0

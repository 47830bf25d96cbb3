"""Seeded soundings with a known truth, from the tropics to the poles.

A truth is its prior plus a draw from the strategy's own prior covariance, so the predicted errors
are the ones that should be found. The draw is on the full grid, so it has structure that the
retrieval's layers do not resolve.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from co2watch.data.atmospheres import climatology
from co2watch.pipeline.retrieving.forward_models import tuned_for
from co2watch.retrieval import gosat, planck, tes
from co2watch.retrieval.instrument_errors import ringing
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Atmosphere, Scene
from co2watch.retrieval.sounding import Observation, Retrieved
from co2watch.retrieval.state import RINGING, shifted
from co2watch.retrieval.strategies import instrument_for, kernel_space, retrieve
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.science.smoothing import smooth, smooth_log
from tests.spectra import CACHE

OPTIONS = RetrievalOptions()
STRATEGIES = {"gosat": gosat, "tes": tes}
_CHANNELS = {"gosat": (0.199492886, 2.5), "tes": (0.06, 8.45)}  # step in cm-1, path in cm
_YEAR_S = 365.2425 * 86400


def instrument(strategy, options=OPTIONS):
    step, path_cm = _CHANNELS[strategy]
    wavenumber = np.arange(round(650 / step), round(1130 / step)) * step
    return instrument_for(strategy, wavenumber, path_cm, "none", options)[0]


@dataclass(frozen=True)
class Sounding:
    strategy: str
    latitude: float
    observation: Observation
    truth: Scene
    co2_departure: np.ndarray  # W* (truth - prior), in the kernel's units, above the ground

    def true_ppm(self, result):
        departure = np.full(len(result.prior_ppm), np.nan)
        departure[-len(self.co2_departure) :] = self.co2_departure
        if kernel_space(self.strategy) == "log":
            return result.prior_ppm * np.exp(departure)
        return result.prior_ppm + departure

    def smoothed_ppm(self, result):
        apply = smooth_log if kernel_space(self.strategy) == "log" else smooth
        return apply(self.true_ppm(result), result.prior_ppm, result.kernel)


def prior_observation(latitude, *, season=0.3, surface_hpa=1005.0, zenith_deg=15.0, land=False):
    """Return what is known beforehand of a clear scene. Its spectrum is still empty."""
    edges_hpa = np.geomspace(surface_hpa, 0.05, 121)
    pressure_hpa = (edges_hpa[:-1] + edges_hpa[1:]) / 2
    air = climatology(season * _YEAR_S, latitude, pressure_hpa)
    # The standard atmospheres end at 60 degrees. Beyond, the lower air gets colder and drier.
    polar = max(abs(latitude) - 60, 0) / 30 * (pressure_hpa / 1000) ** 2
    kelvin = air["temperature"] - 15 * polar
    co2_ppm = 400 - 6 * np.clip(np.log(150 / pressure_hpa) / 2, 0, 1)
    ppm = {"h2o": air["h2o"] * np.exp(-polar), "co2": co2_ppm, "o3": air["o3"]}
    surface_k, emissivity = kelvin[0] + (4.0 if land else 2.0), 0.97 if land else 0.985
    emitted = emissivity * planck.radiance(900.0, surface_k)
    return Observation(
        radiance=np.empty(0),
        noise=None,
        zenith_deg=zenith_deg,
        prior=Atmosphere(edges_hpa, kelvin, ppm),
        surface_k=surface_k,
        prior_is_weather=True,
        hinge_wavenumber=np.array([900.0]),
        hinge_emissivity=np.array([emissivity]),
        over_land=land,
        cloud_fraction=np.nan,
        window_k=float(planck.brightness_temperature_k(900.0, emitted)),
    )


def prior_scene(strategy, forward, observation):
    return STRATEGIES[strategy].state_space(forward, observation, OPTIONS).prior


def observed(forward, observation, scene):
    """Return the observation with this scene's spectrum, free of noise."""
    return replace(observation, radiance=forward.radiance(scene))


def sounding(strategy, forward, seed):
    rng = np.random.default_rng(seed)
    latitude, land = rng.uniform(-88, 88), rng.random() < 0.35
    observation = prior_observation(
        latitude,
        season=rng.random(),
        surface_hpa=1013 - rng.uniform(0, 18) ** 2 if land else rng.uniform(985, 1030),
        zenith_deg=rng.uniform(0, 40),
        land=land,
    )
    space = STRATEGIES[strategy].state_space(forward, observation, OPTIONS)
    draws, changes = {}, {}
    for name, block in space.blocks.items():
        root = np.linalg.cholesky(block.covariance)
        draws[name] = root @ rng.standard_normal(len(root))
        changes[name] = draws[name] if block.spread is None else block.spread @ draws[name]
    truth = shifted(space.prior, changes)
    if strategy == "tes":
        second = tes.second_space(space, np.zeros(space.size))
        departure = second.blocks["co2"].inverse @ draws["co2"]
    else:
        departure = space.blocks["co2_ppm"].inverse @ draws["co2_ppm"]
    nu = forward.instrument.wavenumber
    noise = rng.normal(0, OPTIONS.noise_k * planck.radiance_per_kelvin(nu, 280.0))
    rung = forward.radiance(truth) + draws[RINGING] @ ringing(forward.instrument)
    observation = replace(observation, radiance=rung + noise)
    return Sounding(strategy, latitude, observation, truth, departure)


@cache
def tuned(strategy):
    """Return the production model, on the synthetic line list."""
    return tuned_for(synthetic_spectroscopy(), instrument(strategy), CACHE)


def retrieved(strategy, forward, observation, *, skip_cloudy=False, **options):
    return retrieve(
        strategy, forward, observation, RetrievalOptions(**options), skip_cloudy=skip_cloudy
    )


def with_co2(observation, ppm):
    """Return the observation with a prior that has this much CO2 everywhere."""
    air = observation.prior
    co2_ppm = np.full(air.temperature_k.shape, float(ppm))
    return replace(observation, prior=replace(air, ppm={**air.ppm, "co2": co2_ppm}))


@dataclass(frozen=True)
class Sensitivity:
    result: Retrieved  # of the prior's own spectrum
    share: float  # of 8 ppm more everywhere, that the mid-tropospheric mean finds
    warming_ppm: float  # what that mean makes of air and ground that are 0.5 K warmer


def sensitivity(strategy, exact, forward, latitude, **options):
    """Retrieve noiseless spectra that `exact` makes."""
    observation = prior_observation(latitude)
    scene = prior_scene(strategy, exact, observation)
    changes = ({}, {"co2_ppm": 8.0}, {"temperature": 0.5, "surface_k": 0.5})
    plain, more, warmer = (
        retrieved(strategy, forward, observed(exact, observation, shifted(scene, one)), **options)
        for one in changes
    )
    start, richer, warm = (one.mid_troposphere.co2_ppm for one in (plain, more, warmer))
    return Sensitivity(plain, (richer - start) / 8, warm - start)

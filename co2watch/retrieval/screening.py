"""Which soundings can be retrieved, and which results can be believed."""

from __future__ import annotations

import numpy as np

from co2watch.retrieval import planck
from co2watch.retrieval.compiled import all_within
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Atmosphere, Scene
from co2watch.retrieval.solver import Measurement
from co2watch.retrieval.sounding import Observation
from co2watch.retrieval.state import Point
from co2watch.science.arrays import Array, Integers

WINDOW_WAVENUMBER = 900.0
_NOISE_SCENE_K = 280.0
_BRIGHTNESS_K = (100.0, 360.0)
_AIR_K = (130.0, 340.0)
_SURFACE_K = (160.0, 360.0)
_SURFACE_HPA = (300.0, 1150.0)
_LOWEST_TOP_HPA = 50.0
_PPM = {"co2": (150.0, 1500.0), "h2o": (0.0, 1e5), "o3": (0.0, 50.0)}
_ZENITH_DEG = 80.0
# Emissivity absorbs radiance bias, so a retrieved one may pass 1.
_MOST_EMISSIVITY_OFFSET = 0.3
_CLEAREST_SHARE = 0.05


def measurement_of(
    wavenumber: Array, observation: Observation, options: RetrievalOptions
) -> Measurement | None:
    """Return the channels that an Earth scene could have given, or None if they are too few."""
    if np.shape(observation.radiance) != wavenumber.shape:
        return None
    noise = options.noise_k * planck.radiance_per_kelvin(wavenumber, _NOISE_SCENE_K)
    if observation.noise is not None:
        if np.shape(observation.noise) != wavenumber.shape:
            return None
        noise = np.where(np.isnan(observation.noise), noise, observation.noise)
    kelvin = planck.brightness_temperature_k(wavenumber, observation.radiance)
    usable = (kelvin > _BRIGHTNESS_K[0]) & (kelvin < _BRIGHTNESS_K[1])
    usable &= (noise > 0) & np.isfinite(noise)
    if usable.mean() < options.min_channel_share:
        return None
    return Measurement(np.where(usable, observation.radiance, 0.0), np.where(usable, 1 / noise, 0))


def has_usable_prior(observation: Observation) -> bool:
    """Tell whether the geometry, the surface and the atmosphere are ones the Earth could have."""
    air, hinges = observation.prior, observation.hinge_wavenumber
    layers = (len(air.edges_hpa) - 1,)
    return bool(
        layers[0] > 1
        and set(_PPM) <= set(air.ppm)
        and all(np.shape(values) == layers for values in (air.temperature_k, *air.ppm.values()))
        and _within(air.edges_hpa[:1], _SURFACE_HPA)
        and 0 <= air.edges_hpa[-1] <= _LOWEST_TOP_HPA
        and (np.diff(air.edges_hpa) < 0).all()
        and _is_earthly(air)
        and abs(observation.zenith_deg) <= _ZENITH_DEG
        and _SURFACE_K[0] <= observation.surface_k <= _SURFACE_K[1]
        and 0 < len(hinges) == len(observation.hinge_emissivity)
        and np.isfinite(hinges).all()
        and (np.diff(hinges) >= 0).all()
        and _within(observation.hinge_emissivity, (0.3, 1.05))
    )


def is_plausible(scene: Scene) -> bool:
    return (
        _is_earthly(scene.atmosphere)
        and _within(scene.surface_k, _SURFACE_K)
        and bool(np.abs(scene.emissivity_offset).max() <= _MOST_EMISSIVITY_OFFSET)
    )


def surface_seen(wavenumber: Array, point: Point) -> Array:
    """Return the share of a change in the surface's Planck radiance that reaches each channel."""
    per_kelvin = point.derivatives.to_channels(point.derivatives.slopes["surface_k"].sum(axis=0))
    return np.asarray(per_kelvin / planck.radiance_per_kelvin(wavenumber, point.scene.surface_k[0]))


def clearest_channels(seen: Array, measurement: Measurement) -> Integers:
    """Return the usable channels with the most of `surface_seen`."""
    usable = np.flatnonzero(measurement.weight)
    count = max(round(_CLEAREST_SHARE * len(usable)), 1)
    return usable[np.argpartition(seen[usable], -count)[-count:]]


def is_cloudy(
    wavenumber: Array,
    observation: Observation,
    measurement: Measurement,
    first_guess: Point,
    options: RetrievalOptions,
) -> bool:
    """Tell whether the window is colder than the prior's clear sky would make it.

    Radiance is linear in the surface's Planck function, so the clear sky over the expected skin
    temperature follows exactly from the first guess, without another run of the forward model.
    """
    transmitted = surface_seen(wavenumber, first_guess)
    clearest = clearest_channels(transmitted, measurement)
    nu, guess_k = wavenumber[clearest], first_guess.scene.surface_k[0]
    warming = planck.radiance(nu, observation.surface_k) - planck.radiance(nu, guess_k)
    clear = first_guess.radiance[clearest] + transmitted[clearest] * warming
    expected_k = planck.brightness_temperature_k(nu, clear).mean()
    seen_k = planck.brightness_temperature_k(nu, measurement.radiance[clearest]).mean()
    limit_k = options.max_window_deficit_k
    if not observation.prior_is_weather:
        limit_k = options.max_window_deficit_climatology_k
    return bool(expected_k - np.fmin(seen_k, observation.window_k) > limit_k)


def _is_earthly(air: Atmosphere) -> bool:
    return _within(air.temperature_k, _AIR_K) and all(
        _within(values, _PPM.get(gas, (0.0, 1e3))) for gas, values in air.ppm.items()
    )


def _within(values: Array, limits: tuple[float, float]) -> bool:
    return all_within(np.array(values, np.float64), *limits)

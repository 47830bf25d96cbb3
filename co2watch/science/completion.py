"""From the samples of one ascent or descent to a whole profile (Inoue et al., 2013, section 3.1).

The other ways to continue it upwards are from Kulawik et al. (2013) and Saitoh et al. (2017).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from co2watch.science import atmosphere
from co2watch.science.arrays import Array
from co2watch.science.climate import Climate
from co2watch.science.geometry import EARTH_RADIUS_KM
from co2watch.science.samples import Samples
from co2watch.science.stratosphere import age_of_air_years
from co2watch.science.times import YEAR_S
from co2watch.science.tropopause import lapse_rate_tropopause_m
from co2watch.science.whole_profile import WholeProfile

STRATOSPHERES = ("age", "model", "prior", "top")

_STEP_M = 100.0
_MESOPAUSE_M = 85_000.0
# Specific humidity at 1000 hPa. Falling with the cube of pressure, it makes a 25 mm water column.
_HUMIDITY = 0.01


class Errors(NamedTuple):
    """One standard deviation of the mean CO2 in each part of the column, and the parts' limits."""

    boundary_layer_ppm: float = 2.89
    unsampled_boundary_layer_ppm: float = 15.0
    sampled_ppm: float = 0.4
    unsampled_troposphere_ppm: float = 1.73
    stratosphere_ppm: float = 1.73
    boundary_layer_m: float = 1500.0
    widest_gap_m: float = 2500.0  # the air in a wider gap between samples counts as unsampled


_DEFAULT_ERRORS = Errors()


class _Grid(NamedTuple):
    edges_m: Array
    edges_hpa: Array
    middles_m: Array
    middles_hpa: Array

    def pressure_hpa(self, altitude_m: float) -> float:
        return float(np.interp(altitude_m, self.edges_m, self.edges_hpa))

    def altitude_m(self, pressure_hpa: float) -> float:
        return float(np.interp(-pressure_hpa, -self.edges_hpa, self.edges_m))


class _Layers(NamedTuple):
    """The samples' means in those layers that have any, from the lowest up."""

    altitude_m: Array
    pressure_hpa: Array
    co2_ppm: Array
    temperature_k: Array


def complete(
    samples: Samples,
    climate: Climate,
    *,
    ground_m: float | None = None,
    tower: Sequence[tuple[float, float]] = (),
    upper: tuple[float, float] | None = None,
    stratosphere: str = "age",
    model: tuple[ArrayLike, ArrayLike] | None = None,
    record: str = "noaa",
    errors: Errors = _DEFAULT_ERRORS,
) -> WholeProfile:
    """Return the profile from the ground to 85 km.

    `tower` has (altitude_m, ppm) for each inlet; those below the lowest sample are used. `upper` is
    a (pressure_hpa, ppm) to ramp to, if it is above the top sample. The last value is held up to
    the tropopause. Above both comes the `stratosphere`: "age", the `record` lagged by the age of
    air; "model", the gradient of `model`, which is (pressure_hpa, co2_ppm); "top", the last value;
    or "prior", the same until `with_prior` replaces it.
    """
    if stratosphere not in STRATOSPHERES:
        raise ValueError(f"the stratosphere {stratosphere!r} is none of {', '.join(STRATOSPHERES)}")
    if len(samples) == 0:
        raise ValueError("a profile needs at least one sample")
    time_s, latitude = float(samples.time_s.mean()), float(samples.latitude.mean())
    lowest_m = float(samples.altitude_m.min())
    inlets = sorted((m, ppm) for m, ppm in tower if m < lowest_m and np.isfinite(ppm))
    bottom_m = inlets[0][0] if inlets else lowest_m
    known_m = ground_m if ground_m is not None and np.isfinite(ground_m) else None
    grid, layers = _layered(samples, min(known_m or 0.0, bottom_m))
    measured_m = np.concatenate([[m for m, _ in inlets], layers.altitude_m])
    measured_ppm = np.concatenate([[ppm for _, ppm in inlets], layers.co2_ppm])
    co2_ppm = np.interp(grid.middles_m, measured_m, measured_ppm)

    top_hpa = grid.pressure_hpa(float(samples.altitude_m.max()))
    tropopause_m = lapse_rate_tropopause_m(layers.altitude_m, layers.temperature_k)
    if tropopause_m is None:
        tropopause_hpa = float(climate.tropopause_hpa(time_s, latitude))
    else:
        tropopause_hpa = grid.pressure_hpa(tropopause_m)
    join_hpa = min(top_hpa, tropopause_hpa)
    ramp = upper if upper is not None and upper[0] < top_hpa and np.isfinite(upper[1]) else None
    if ramp is not None:
        co2_ppm += np.interp(grid.middles_hpa, [ramp[0], top_hpa], [ramp[1] - co2_ppm[-1], 0.0])
        join_hpa = min(join_hpa, ramp[0])

    above = grid.edges_hpa[:-1] <= join_hpa
    if stratosphere == "age":
        years = age_of_air_years(grid.middles_m[above], latitude, grid.altitude_m(tropopause_hpa))
        co2_ppm[above] = climate.troposphere_ppm(time_s - years * YEAR_S, record)
    elif stratosphere == "model":
        co2_ppm[above] += _model_change_ppm(model, join_hpa, grid.middles_hpa[above])

    weights = _dry_air_weights(grid)
    return WholeProfile(
        edges_hpa=grid.edges_hpa,
        co2_ppm=co2_ppm,
        xco2_ppm=float(weights @ co2_ppm),
        uncertainty_parts_ppm=_uncertainties_ppm(grid, weights, measured_m, tropopause_hpa, errors),
        tropopause_hpa=tropopause_hpa,
        tropopause_measured=tropopause_m is not None,
        stratosphere=stratosphere,
        join_hpa=join_hpa,
        bottom_hpa=grid.pressure_hpa(bottom_m),
        top_hpa=top_hpa,
        temperature_500_k=_temperature_500_k(layers),
        ground_known=known_m is not None,
        tower_used=bool(inlets),
        upper_used=ramp is not None,
    )


def _layered(samples: Samples, ground_m: float) -> tuple[_Grid, _Layers]:
    """Return 100 m layers from the ground up, and the samples' means in them."""
    layer = ((samples.altitude_m - ground_m) // _STEP_M).astype(np.int64)
    filled = np.flatnonzero(np.bincount(layer))

    def mean(values: Array) -> Array:
        known = np.isfinite(values)
        count = np.bincount(layer, known * samples.n_repeats)[filled]
        total = np.bincount(layer, np.where(known, values, 0.0) * samples.n_repeats)[filled]
        return np.asarray(total / np.where(count > 0, count, np.nan))

    measured = (samples.altitude_m, samples.pressure_hpa, samples.co2_ppm, samples.temperature_k)
    layers = _Layers(*map(mean, measured))
    edges_m = np.append(np.arange(ground_m, _MESOPAUSE_M - _STEP_M / 2, _STEP_M), _MESOPAUSE_M)
    # Pressure is the measured one, continued in proportion to the standard atmosphere's.
    ratio = layers.pressure_hpa / atmosphere.pressure_hpa(layers.altitude_m)
    edges_hpa = atmosphere.pressure_hpa(edges_m) * np.interp(edges_m, layers.altitude_m, ratio)
    edges_hpa = np.minimum.accumulate(edges_hpa)  # whatever the altimeter's noise
    middles_m, middles_hpa = ((edges[:-1] + edges[1:]) / 2 for edges in (edges_m, edges_hpa))
    return _Grid(edges_m, edges_hpa, middles_m, middles_hpa), layers


def _model_change_ppm(
    model: tuple[ArrayLike, ArrayLike] | None, join_hpa: float, pressure_hpa: Array
) -> Array:
    """Return how much the model's CO2 at each pressure differs from that at the join."""
    model_hpa, model_ppm = np.asarray(((), ()) if model is None else model, np.float64)
    known = np.flatnonzero(np.isfinite(model_hpa + model_ppm))
    if known.size == 0:
        raise ValueError('the stratosphere "model" needs a model profile')
    order = known[np.argsort(model_hpa[known])]
    values_ppm = np.interp(np.append(pressure_hpa, join_hpa), model_hpa[order], model_ppm[order])
    return np.asarray(values_ppm[:-1] - values_ppm[-1])


def _dry_air_weights(grid: _Grid) -> Array:
    """Return each layer's share of the dry air: its thickness over gravity, less typical water."""
    mass = -np.diff(grid.edges_hpa) * (1 + grid.middles_m / 1e3 / EARTH_RADIUS_KM) ** 2
    dry = mass * (1 - _HUMIDITY * (grid.middles_hpa / 1000) ** 3)
    return np.asarray(dry / dry.sum())


def _uncertainties_ppm(
    grid: _Grid, weights: Array, measured_m: Array, tropopause_hpa: float, errors: Errors
) -> tuple[float, ...]:
    """Return each of the four parts' standard deviation times its share of the air."""
    boundary_top_m = grid.edges_m[0] + errors.boundary_layer_m
    gaps_m = np.concatenate([[np.inf], np.diff(measured_m), [np.inf]])
    sampled = gaps_m[np.searchsorted(measured_m, grid.middles_m)] <= errors.widest_gap_m
    part = np.where(sampled, 1, np.where(grid.middles_hpa > tropopause_hpa, 2, 3))
    part[grid.middles_m < boundary_top_m] = 0
    entered = measured_m[0] <= boundary_top_m
    deviations_ppm = (
        errors.boundary_layer_ppm if entered else errors.unsampled_boundary_layer_ppm,
        errors.sampled_ppm,
        errors.unsampled_troposphere_ppm,
        errors.stratosphere_ppm,
    )
    return tuple((np.bincount(part, weights, minlength=4) * np.array(deviations_ppm)).tolist())


def _temperature_500_k(layers: _Layers) -> float:
    known = np.flatnonzero(np.isfinite(layers.temperature_k))
    if known.size == 0:
        return np.nan
    order = known[np.argsort(layers.pressure_hpa[known])]
    pressure_hpa, temperature_k = layers.pressure_hpa[order], layers.temperature_k[order]
    return float(np.interp(500.0, pressure_hpa, temperature_k, left=np.nan, right=np.nan))

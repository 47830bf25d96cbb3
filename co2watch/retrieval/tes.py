"""The TES two-step retrieval (Kulawik et al., 2013, section 3 and appendix A).

The first step fits everything, in both CO2 bands. The second keeps that atmosphere and fits CO2
afresh in the laser band alone. The paper gives no prior covariances, so those here are ours.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from co2watch.retrieval import grids, planck, priors, results, screening
from co2watch.retrieval.budget import error_budget
from co2watch.retrieval.instrument_errors import noise_correlation
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Forward, Scene, Window
from co2watch.retrieval.solver import Measurement, Solution
from co2watch.retrieval.sounding import Observation, Quality, Retrieved
from co2watch.retrieval.state import RINGING, Block, Point, StateSpace, independent
from co2watch.science.arrays import Array
from co2watch.science.corrections import TES_KERNEL_FACTOR

WINDOWS: tuple[Window, ...] = (
    (660.04, 775.0),
    (968.06, 1003.28),
    (1070.0, 1100.0),
    (1110.0, 1117.4),
)
SECOND_WINDOW: Window = (968.06, 989.66)

# With the surface these are 65 levels: 24 a decade up to 10 hPa, and fewer above.
_STEPS = np.r_[0:51, 52, 55, 56, 60, 62, 64, 67, 69, 72, 76, 82, 88, 96]
FULL_LEVELS_HPA = 1000 * 10 ** (-_STEPS / 24)
# Each retrieval grid is the surface and the full levels nearest to these.
_FIRST_CO2_HPA = np.array([511.0, 133.0, 10.0, 0.1])
_SECOND_CO2_HPA = np.array([hpa for hpa, _ in TES_KERNEL_FACTOR[1:]])
_AIR_HPA = np.r_[FULL_LEVELS_HPA[1:25:2], FULL_LEVELS_HPA[25:49:3], FULL_LEVELS_HPA[49::2]]
SIZE = len(TES_KERNEL_FACTOR)

# With the published deviations, correlations fall by a factor e over these distances in ln p.
_CORRELATION = {"co2": 1.0, "temperature": 0.3, "h2o": 0.3, "o3": 0.5}
_CLOUD_DEPTH, _CLOUD_DEPTH_LOG_SD = 0.05, 1.5
_CLOUD_SHARE_OF_SURFACE_HPA, _CLOUD_HPA_LOG_SD = 0.5, 0.25

_COLD_WINDOW_K = 10.0
_HIGHEST_GUESS_HPA = 200.0
_GOOD_COST = 1.1  # per channel; noise alone gives 1


def state_space(
    forward: Forward, observation: Observation, options: RetrievalOptions
) -> StateSpace:
    """Return the unknowns of the first step, and their prior."""
    surface_hpa, windows = observation.prior.edges_hpa[0], len(forward.instrument.windows)
    levels_hpa = grids.cut_at_surface(FULL_LEVELS_HPA, surface_hpa)
    if options.prior == "published":
        distance = np.abs(np.log(levels_hpa / levels_hpa[:, None]))
        covariances = {
            name: deviation**2 * np.exp(-distance / _CORRELATION[name])
            for name, deviation in priors.deviations(options).items()
        }
    else:
        covariances = priors.correlated(levels_hpa, options, observation.prior_is_weather)
    blocks = {
        name: _profile(levels_hpa, _FIRST_CO2_HPA if name == "co2" else _AIR_HPA, covariance)
        for name, covariance in covariances.items()
    }
    blocks["surface_k"] = Block.independent(options.surface_sd_k, spread=np.ones((windows, 1)))
    blocks["cloud_depth"] = independent(_CLOUD_DEPTH_LOG_SD)
    blocks["cloud_hpa"] = independent(_CLOUD_HPA_LOG_SD)
    if observation.over_land:
        blocks["emissivity"] = independent(options.emissivity_sd, windows)
    prior = Scene(
        grids.on_layers(observation.prior, levels_hpa),
        observation.zenith_deg,
        np.full(windows, observation.surface_k),
        observation.hinge_wavenumber,
        observation.hinge_emissivity,
        np.zeros(windows),
        cloud_depth=_CLOUD_DEPTH,
        cloud_hpa=_CLOUD_SHARE_OF_SURFACE_HPA * surface_hpa,
    )
    return StateSpace(forward, prior, blocks)


def second_space(first: StateSpace, state: Array) -> StateSpace:
    """Return the unknowns of the second step. All but CO2 start where the first step ended."""
    kept = state.copy()
    kept[first.rows["co2"]] = 0
    levels_hpa = first.prior.atmosphere.edges_hpa
    co2 = _profile(levels_hpa, _SECOND_CO2_HPA, first.blocks["co2"].covariance)
    blocks = {"co2": co2, "surface_k": first.blocks["surface_k"]}
    return StateSpace(first.forward, first.scene(kept), blocks)


def retrieve(
    forward: Forward,
    observation: Observation,
    measurement: Measurement,
    options: RetrievalOptions,
    skip_cloudy: bool,
) -> Retrieved:
    """Retrieve through any cloud: `skip_cloudy` is idle, as only the fit tells its depth."""
    nu = forward.instrument.wavenumber
    inside = (nu >= SECOND_WINDOW[0]) & (nu <= SECOND_WINDOW[1])
    laser = replace(measurement, weight=measurement.weight * inside)
    if np.count_nonzero(laser.weight) < max(options.min_channel_share * inside.sum(), 1):
        return results.blank(SIZE, False, Quality.BAD_INPUT, len(nu))
    first = state_space(forward, observation, options)
    first_fit = _first_step(first, measurement, options)
    second = second_space(first, first_fit.state)
    second_fit = second.fit(laser, options.max_iterations, options.tes_convergence)

    scene = second.scene(second_fit.state)
    return results.assemble(
        _characterise(first, first_fit, second, second_fit),
        SIZE,
        scene,
        [first_fit, second_fit],
        nu,
        options,
        cloudy=scene.cloud_depth > options.max_cloud_depth,
    )


def _profile(levels_hpa: Array, wanted_hpa: Array, covariance: Array) -> Block:
    """Return a block retrieved at the surface and at those of these levels that are above it."""
    nearest = np.abs(np.log(FULL_LEVELS_HPA / wanted_hpa[:, None])).argmin(axis=1)
    chosen = np.isin(levels_hpa, FULL_LEVELS_HPA[nearest])
    chosen[0] = True
    identity = np.eye(len(levels_hpa))
    mapping = grids.interpolation(levels_hpa[chosen], levels_hpa)
    return Block(covariance, mapping, identity[chosen], (identity[:-1] + identity[1:]) / 2)


def _first_step(
    space: StateSpace, measurement: Measurement, options: RetrievalOptions
) -> Solution[Point]:
    """Fit from each first guess until one serves, and return the best."""
    fits = []
    channels = np.count_nonzero(measurement.weight)
    for start in _first_guesses(space, measurement):
        fit = space.fit(measurement, options.max_iterations, options.tes_convergence, start)
        fits.append(fit)
        if fit.converged and fit.cost < _GOOD_COST * channels:
            break
    best = min(fits, key=lambda fit: fit.cost)
    return replace(best, iterations=sum(fit.iterations for fit in fits))


def _first_guesses(space: StateSpace, measurement: Measurement) -> list[Array]:
    """Return ground as warm as the window; and first, if that is very cold, a thick cloud.

    Each is a minimum of its own, and the solver does not get from one to the other.
    """
    point, prior, wavenumber = space.sketch, space.prior, space.forward.instrument.wavenumber
    clearest = screening.clearest_channels(screening.surface_seen(wavenumber, point), measurement)
    seen_k, clear_k = (
        planck.brightness_temperature_k(wavenumber[clearest], radiance[clearest]).mean()
        for radiance in (measurement.radiance, point.radiance)
    )
    ground = space.state_of(surface_k=seen_k - clear_k)
    if clear_k - seen_k < _COLD_WINDOW_K:
        return [ground]
    # The cloud is of depth 1, and where the air is as much colder again as the window.
    layers_hpa = grids.middles_hpa(prior.atmosphere.edges_hpa)
    apart_k = np.abs(prior.atmosphere.temperature_k - (2 * seen_k - clear_k))
    cloud_hpa = layers_hpa[np.where(layers_hpa > _HIGHEST_GUESS_HPA, apart_k, np.inf).argmin()]
    cloudy = space.state_of(
        cloud_depth=-np.log(prior.cloud_depth), cloud_hpa=np.log(cloud_hpa / prior.cloud_hpa)
    )
    return [cloudy, ground]


def _characterise(
    first: StateSpace, first_fit: Solution[Point], second: StateSpace, second_fit: Solution[Point]
) -> results.Profile:
    """Return CO2 with the two-step kernel, G2x K2x - G2x K2y G1y K1x (equation A2).

    The same holds for any quantity in place of x, and for noise, which both steps share.
    """
    rows, co2 = second.rows["co2"], second.blocks["co2"]
    blocks = {**first.blocks, "co2": co2}
    direct_gain = second_fit.gain(co2.modes @ second.selection("co2"))
    direct = second_fit.tangent.responses(direct_gain, blocks)
    inherited = np.zeros((len(direct_gain), first.size))
    for name in first.blocks.keys() - {"co2", RINGING}:  # those two are fitted afresh
        inherited[:, first.rows[name]] = direct[name] @ blocks[name].mapping @ blocks[name].modes
    inherited_gain = first_fit.gain(inherited)
    through_first = first_fit.tangent.responses(inherited_gain, blocks)
    responses = {name: direct[name] - through_first[name] for name in blocks}
    gain = direct_gain - inherited_gain
    weight = first_fit.measurement.weight
    correlation = noise_correlation(first.forward.instrument)
    errors = error_budget(gain, weight, responses, blocks, "co2", second.blocks, correlation)

    air = first.prior.atmosphere
    levels_hpa = co2.inverse @ air.edges_hpa
    prior_ppm = grids.interpolate(air.ppm["co2"], grids.middles_hpa(air.edges_hpa), levels_hpa)
    co2_ppm = prior_ppm * np.exp(co2.modes @ second_fit.state[rows])
    return results.Profile(
        pressure_hpa=levels_hpa,
        edges_hpa=None,
        co2_ppm=co2_ppm,
        prior_ppm=prior_ppm,
        kernel=responses["co2"] @ co2.mapping,
        covariances={cause: part * co2_ppm * co2_ppm[:, None] for cause, part in errors.items()},
        gain=co2_ppm[:, None] * gain,
        dof_co2_alone=second_fit.dof_alone(rows),
    )

"""The GOSAT TANSO-FTS thermal-infrared retrieval (Saitoh et al., 2016, section 4)."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise

import numpy as np

from co2watch.retrieval import grids, planck, priors, results, screening
from co2watch.retrieval.budget import error_budget
from co2watch.retrieval.grids import GOSAT_EDGES_HPA as EDGES_HPA
from co2watch.retrieval.instrument_errors import noise_correlation
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Forward, Scene
from co2watch.retrieval.solver import Measurement
from co2watch.retrieval.sounding import Observation, Quality, Retrieved
from co2watch.retrieval.state import Block, StateSpace, independent

SIZE = len(EDGES_HPA) - 1
# The paper does not list its 78 levels. Ours split each retrieval layer evenly in ln(pressure).
_PARTS = [10] + [4] * 2 + [3] * 8 + [2] * 14 + [2, 3, 2]
FULL_LEVELS_HPA = np.concatenate(
    [
        np.geomspace(*edges, parts + 1)[:-1]
        for edges, parts in zip(pairwise(EDGES_HPA), _PARTS, strict=True)
    ]
    + [EDGES_HPA[-1:]]
)
# The air above the paper's top shows in the cores of strong lines. Without it CO2 is 0.7 ppm low.
_SCENE_LEVELS_HPA = np.append(FULL_LEVELS_HPA, 0.005)
# So many eigenvectors of the correlated prior are retrieved. The spectrum does not show the others.
_LEADING = {"co2": 10, "h2o": 8, "o3": 16}


def state_space(
    forward: Forward, observation: Observation, options: RetrievalOptions
) -> StateSpace:
    """Return the unknowns and their prior. The published one is diagonal on the full grid."""
    surface_hpa, windows = observation.prior.edges_hpa[0], len(forward.instrument.windows)
    air = grids.on_layers(observation.prior, grids.cut_at_surface(_SCENE_LEVELS_HPA, surface_hpa))
    profiles = _profiles(len(air.edges_hpa), options, observation.prior_is_weather)
    blocks = {
        "co2_ppm": profiles["co2"].scaled(air.ppm["co2"]),
        **{name: profiles[name] for name in ("temperature", "h2o", "o3")},
        "surface_k": independent(options.surface_sd_k, windows),
        "emissivity": independent(options.emissivity_sd, windows),
    }
    prior = Scene(
        air,
        observation.zenith_deg,
        np.full(windows, first_surface_k(observation)),
        observation.hinge_wavenumber,
        observation.hinge_emissivity,
        np.zeros(windows),
    )
    return StateSpace(forward, prior, blocks)


@lru_cache(maxsize=128)
def _profiles(levels: int, options: RetrievalOptions, from_weather: bool) -> dict[str, Block]:
    """Return the profiles' blocks, with CO2 as a fraction of its prior.

    Soundings with equally many levels above the ground share them, so W and the correlations take
    the lowest layer as whole. That moves its pressure by 3 % at most.
    """
    edges_hpa = _SCENE_LEVELS_HPA[-levels:]
    full_hpa = grids.middles_hpa(edges_hpa)
    layers_hpa = grids.middles_hpa(grids.cut_at_surface(EDGES_HPA, edges_hpa[0]))
    mapping = grids.interpolation(layers_hpa, full_hpa)
    inverse = grids.generalised_inverse(mapping)
    if options.prior == "published":
        return {
            name: Block(deviation**2 * np.eye(len(full_hpa)), mapping, inverse)
            for name, deviation in priors.deviations(options).items()
        }
    emphasis = {"h2o": layers_hpa}  # only the troposphere's water shows
    return {
        name: Block(covariance, mapping, inverse, None, _LEADING.get(name), emphasis.get(name, 1.0))
        for name, covariance in priors.correlated(full_hpa, options, from_weather).items()
    }


def first_surface_k(observation: Observation) -> float:
    """Return the skin temperature that emits what is seen near 900 cm-1, else the expected one."""
    if not 160 < observation.window_k < 350:
        return observation.surface_k
    nu = screening.WINDOW_WAVENUMBER
    emissivity = np.interp(nu, observation.hinge_wavenumber, observation.hinge_emissivity)
    emitted = planck.radiance(nu, observation.window_k) / emissivity
    return float(planck.brightness_temperature_k(nu, emitted))


def retrieve(
    forward: Forward,
    observation: Observation,
    measurement: Measurement,
    options: RetrievalOptions,
    skip_cloudy: bool,
) -> Retrieved:
    wavenumber = forward.instrument.wavenumber
    space = state_space(forward, observation, options)
    cloudy = observation.cloud_fraction > options.max_cloud_fraction or screening.is_cloudy(
        wavenumber, observation, measurement, space.sketch, options
    )
    if cloudy and skip_cloudy:
        return results.blank(SIZE, True, Quality.CLOUDY, len(wavenumber))

    fit = space.fit(measurement, options.max_iterations, options.gosat_convergence)
    rows, co2 = space.rows["co2_ppm"], space.blocks["co2_ppm"]
    # The modes are fewer than the layers, so the costly products are taken for those.
    gain = fit.gain(space.selection("co2_ppm"))
    responses = fit.tangent.responses(gain, space.blocks)
    air = space.prior.atmosphere
    edges_hpa = grids.cut_at_surface(EDGES_HPA, air.edges_hpa[0])
    prior_ppm = co2.inverse @ air.ppm["co2"]
    profile = results.Profile(
        pressure_hpa=grids.middles_hpa(edges_hpa),
        edges_hpa=edges_hpa,
        co2_ppm=prior_ppm + co2.modes @ fit.state[rows],
        prior_ppm=prior_ppm,
        kernel=co2.modes @ responses["co2_ppm"] @ co2.mapping,
        covariances=error_budget(
            gain,
            measurement.weight,
            responses,
            space.blocks,
            "co2_ppm",
            joint=space.blocks,
            noise_correlation=noise_correlation(forward.instrument),
            modes=co2.modes,
        ),
        gain=co2.modes @ gain,
        dof_co2_alone=fit.dof_alone(rows),
    )
    scene = space.scene(fit.state)
    return results.assemble(profile, SIZE, scene, [fit], wavenumber, options, cloudy=cloudy)

"""Turning a fit into a `Retrieved`, on all of a strategy's layers or levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from co2watch.retrieval import grids, planck
from co2watch.retrieval.budget import CAUSES
from co2watch.retrieval.options import RetrievalOptions
from co2watch.retrieval.scene import Scene
from co2watch.retrieval.screening import is_plausible
from co2watch.retrieval.solver import Solution
from co2watch.retrieval.sounding import MidTroposphere, Quality, Retrieved
from co2watch.retrieval.state import Point
from co2watch.science.arrays import Array

MID_TROPOSPHERE_HPA = (735.64, 195.73)  # GOSAT's layers 3 to 10


@dataclass(frozen=True, eq=False)
class Profile:
    """CO2 and its characterisation, above the ground only. The fields are `Retrieved`'s."""

    pressure_hpa: Array
    edges_hpa: Array | None
    co2_ppm: Array
    prior_ppm: Array
    kernel: Array
    covariances: dict[str, Array]  # of the errors by cause, in ppm squared
    gain: Array
    dof_co2_alone: float


def blank(size: int, on_layers: bool, quality: Quality, n_channels: int) -> Retrieved:
    """Return a result of the right shapes that holds nothing but its flags."""
    return Retrieved(
        quality=quality,
        converged=False,
        iterations=0,
        residual_rms_k=np.nan,
        chi_square=np.nan,
        pressure_hpa=np.full(size, np.nan),
        edges_hpa=np.full(size + 1, np.nan) if on_layers else None,
        co2_ppm=np.full(size, np.nan),
        prior_ppm=np.full(size, np.nan),
        kernel=np.full((size, size), np.nan),
        dof=np.nan,
        dof_co2_alone=np.nan,
        mid_troposphere=MidTroposphere(
            np.nan, np.nan, dict.fromkeys(CAUSES, np.nan), np.full(size, np.nan)
        ),
        errors_ppm={cause: np.full(size, np.nan) for cause in CAUSES},
        gain=np.full((size, n_channels), np.nan),
        temperature_500_k=np.nan,
        cloud_depth=np.nan,
    )


def mid_troposphere_weights(pressure_hpa: Array, edges_hpa: Array | None) -> Array:
    """Return the weight of each layer, or without edges of each level, in that mean."""
    bottom_hpa, top_hpa = MID_TROPOSPHERE_HPA
    if edges_hpa is not None:
        mass = -np.diff(np.clip(edges_hpa, top_hpa, bottom_hpa))
    else:
        slabs_hpa = np.linspace(min(bottom_hpa, pressure_hpa[0]), top_hpa, 101)
        mass = grids.interpolation(pressure_hpa, grids.middles_hpa(slabs_hpa)).sum(axis=0)
    return np.asarray(mass / mass.sum())


def _mid_troposphere(profile: Profile) -> MidTroposphere:
    weights = mid_troposphere_weights(profile.pressure_hpa, profile.edges_hpa)
    co2_ppm = float(weights @ profile.co2_ppm)
    # Levels have a kernel of logarithms, in which each counts by its share of the mean's CO2.
    shares = weights * profile.co2_ppm / co2_ppm if profile.edges_hpa is None else weights
    variances = {cause: weights @ part @ weights for cause, part in profile.covariances.items()}
    return MidTroposphere(
        co2_ppm,
        float(weights @ profile.prior_ppm),
        {cause: max(float(variance), 0.0) ** 0.5 for cause, variance in variances.items()},
        shares @ profile.kernel,
    )


def _misfit(wavenumber: Array, fit: Solution[Point]) -> tuple[float, float]:
    """Return the residual in K rms, and chi-square per channel.

    The ringing is an error of the spectrum, as noise is, so its size counts in chi-square.
    """
    used, fitted = fit.measurement.weight > 0, fit.radiance
    seen_k, fitted_k = planck.brightness_temperature_k(
        wavenumber, [fit.measurement.radiance, fitted]
    )
    apart_k = (seen_k - fitted_k)[used]
    rms_k = float(apart_k @ apart_k / apart_k.size) ** 0.5
    rung = fit.state[len(fit.state) - len(fit.tangent.ringing) :]
    return rms_k, (fit.measurement.chi_square(fitted) + float(rung @ rung)) / apart_k.size


def assemble(
    profile: Profile,
    size: int,
    scene: Scene,
    fits: Sequence[Solution[Point]],
    wavenumber: Array,
    options: RetrievalOptions,
    *,
    cloudy: bool,
) -> Retrieved:
    """Flag the result, and fill the layers below the ground with NaN."""
    buried = size - len(profile.co2_ppm)
    converged = all(fit.converged for fit in fits)
    # Each fit answers for its own channels, and the worst is reported.
    rms_k, chi_square = np.max([_misfit(wavenumber, fit) for fit in fits], axis=0).tolist()
    faults = {
        Quality.CLOUDY: cloudy,
        Quality.NOT_CONVERGED: not converged,
        Quality.POOR_FIT: not chi_square <= options.max_chi_square,
        Quality.IMPLAUSIBLE: not is_plausible(scene),
    }

    def padded(values: Array) -> Array:
        if not buried:
            return values
        return np.concatenate([np.full((buried, *values.shape[1:]), np.nan), values])

    mean = _mid_troposphere(profile)
    air, middle_k = scene.atmosphere, np.nan
    if air.edges_hpa[0] >= 500:
        layers_hpa = grids.middles_hpa(air.edges_hpa)
        middle_k = grids.interpolate(air.temperature_k, layers_hpa, np.array([500.0]))[0]
    return Retrieved(
        quality=Quality(sum(flag for flag, found in faults.items() if found)),
        converged=converged,
        iterations=sum(fit.iterations for fit in fits),
        residual_rms_k=rms_k,
        chi_square=chi_square,
        pressure_hpa=padded(profile.pressure_hpa),
        edges_hpa=None if profile.edges_hpa is None else padded(profile.edges_hpa),
        co2_ppm=padded(profile.co2_ppm),
        prior_ppm=padded(profile.prior_ppm),
        kernel=padded(padded(profile.kernel.T).T),
        dof=float(np.trace(profile.kernel)),
        dof_co2_alone=profile.dof_co2_alone,
        mid_troposphere=replace(mean, kernel=padded(mean.kernel)),
        errors_ppm={
            cause: padded(np.sqrt(np.maximum(part.diagonal(), 0.0)))
            for cause, part in profile.covariances.items()
        },
        gain=padded(profile.gain),
        temperature_500_k=float(middle_k),
        cloud_depth=scene.cloud_depth or np.nan,
    )

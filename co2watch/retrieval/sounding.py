"""What a retrieval takes and gives, for one sounding."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntFlag

from co2watch.retrieval.scene import Atmosphere
from co2watch.science.arrays import Array


class Quality(IntFlag):
    """What is wrong with a sounding; 0 is good. The values are stored, so they never change."""

    BAD_INPUT = 1 << 0  # its spectrum, geometry or prior cannot be used
    CLOUDY = 1 << 1
    NOT_CONVERGED = 1 << 2
    POOR_FIT = 1 << 3
    IMPLAUSIBLE = 1 << 4  # the state is outside what the atmosphere or the tables allow
    FAILED = 1 << 5  # the retrieval raised an error, or kept killing its process


@dataclass(frozen=True, eq=False)
class Observation:
    """A spectrum on the forward model's channels, and what is known beforehand."""

    radiance: Array  # NaN in bad channels
    noise: Array | None  # one standard deviation; None or NaN means the option `noise_k`
    zenith_deg: float
    prior: Atmosphere  # on any layers; the first edge is the surface pressure
    surface_k: float  # the skin temperature expected under a clear sky
    # False if `surface_k` and the prior are only a climatology's, so they may be far out.
    prior_is_weather: bool
    hinge_wavenumber: Array
    hinge_emissivity: Array
    over_land: bool
    cloud_fraction: float  # from the file; NaN if unknown
    window_k: float  # the brightness temperature near 900 cm-1; NaN if the file has none there


@dataclass(frozen=True, eq=False)
class MidTroposphere:
    """The mass-weighted mean of CO2 from 736 to 196 hPa, or of the part above the ground."""

    co2_ppm: float
    prior_ppm: float
    errors_ppm: dict[str, float]  # standard deviations, by cause
    kernel: Array  # (true,): its change for a change in each layer or level, as `Retrieved.kernel`

    @property
    def error_ppm(self) -> float:
        return math.hypot(*self.errors_ppm.values())


@dataclass(frozen=True, eq=False)
class Retrieved:
    """CO2 on the strategy's layers or levels. Those below the ground are NaN."""

    quality: Quality
    converged: bool
    iterations: int
    residual_rms_k: float
    chi_square: float  # per channel
    pressure_hpa: Array
    edges_hpa: Array | None  # None where the values are on levels
    co2_ppm: Array
    prior_ppm: Array
    kernel: Array  # (retrieved, true); on ppm for GOSAT, on ln(ppm) for TES
    dof: float
    dof_co2_alone: float  # what `dof` would be if temperature and all else were known
    mid_troposphere: MidTroposphere
    # Standard deviations by cause: measurement, interferent, smoothing and cross_state.
    errors_ppm: dict[str, Array]
    # The change in CO2 per unit of radiance: (layer, channel). A radiance bias d gives gain @ d.
    gain: Array
    temperature_500_k: float
    cloud_depth: float  # NaN unless it was retrieved

"""Simulated TES Lite CO2 profiles of the atmosphere in `truth`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from co2watch.simulate import files, sampling, sounder, truth
from co2watch.simulate.sampling import Times
from co2watch.simulate.truth import Array

# The levels, and the real sensitivity to each over the predicted one (Kulawik et al., 2013).
PRESSURE_HPA, KERNEL_FACTOR = np.array(
    [
        (1000.00, 0.351038),
        (908.514, 0.513463),
        (681.291, 0.635048),
        (510.898, 0.616426),
        (383.117, 0.649254),
        (287.298, 0.787116),
        (215.444, 1.15804),
        (161.561, 1.69716),
        (121.152, 2.34417),
        (90.8518, 1.99004),
        (51.0896, 0.753712),
        (28.7299, 0.745675),
        (4.6416, 0.365056),
        (0.1000, 1.000000),
    ]
).T

_CLOUDY_SHARE = 0.1
_FRACTION = "volume mixing ratio relative to dry air"


def write_tes(
    folder: Path,
    month: date | str,
    *,
    bias_ppm: sounder.Bias = 0.0,
    version: str = "v005",
    published_bias: bool = False,
    corrections: Literal["none", "applied", "with-original"] = "none",
    n: int = 300,
    places: Sequence[sampling.Place] | None = None,
    per_place: int = 4,
    seed: int = 0,
    noise_ppm: float = 4.0,
    simulated: bool = True,
) -> Path:
    """Write a month of `n` soundings, and on its odd days `per_place` more near each of `places`.

    A profile is the truth seen in ln(VMR) through the scaled kernel, plus bias and noise.
    `published_bias` adds what the published correction removes: a constant for the version
    "prototype", else the drift and the step of 2010. With `corrections` the file carries those
    terms and Species is free of them; "with-original" also keeps the uncorrected profile. Only the
    first files, "prototype" and "v005" without the terms, hold the kernel unscaled.
    One sounding in ten has a cloud optical depth over 0.5.
    """
    days = sampling.days_of(month)
    random = sampling.generator(seed, "tes", days[0])
    where = sampling.soundings(random, days, n, places, per_place)
    true_ppm = truth.co2_ppm(*where.columns(), PRESSURE_HPA)
    prior_ppm = sounder.prior_ppm(true_ppm, where.latitude[:, None], PRESSURE_HPA)
    kernel = sounder.thermal_kernel(random, where.latitude, PRESSURE_HPA)
    scaled = kernel * KERNEL_FACTOR
    co2_ppm = prior_ppm * np.exp(np.einsum("nij,nj->ni", scaled, np.log(true_ppm / prior_ppm)))
    co2_ppm += sounder.bias_ppm(bias_ppm, where, PRESSURE_HPA.size)
    co2_ppm += noise_ppm * sounder.unit_noise(random, *co2_ppm.shape)
    drift_ppm, step = _published_terms(version, where.time, published_bias * scaled.sum(axis=2))
    raw_ppm = co2_ppm / (1 + step) - drift_ppm
    error = max(noise_ppm, 0.1) / co2_ppm
    covariance = error[:, :, None] * sounder.noise_correlation(PRESSURE_HPA.size) * error[:, None]
    is_first = corrections == "none" and version in ("prototype", "v005")
    variables = {
        **_scenes(random, where, is_first=is_first),
        "Species": _variable(1e-6 * (raw_ppm if corrections == "none" else co2_ppm), _FRACTION),
        "ConstraintVector": _variable(1e-6 * prior_ppm, "mole/mole"),
        "Pressure": _variable(np.broadcast_to(PRESSURE_HPA, co2_ppm.shape), "hPa"),
        "AveragingKernel": _variable(kernel if is_first else scaled),
        "ObservationErrorCovariance": _variable(covariance, "ln(VMR)^2"),
    }
    if corrections != "none":
        variables["Characterization/BiasTimeDependent"] = _variable(drift_ppm, "ppm")
        variables["Characterization/Bias2010"] = _variable(co2_ppm - raw_ppm - drift_ppm, "ppm")
        variables["Characterization/BiasSpatial"] = _variable(np.zeros_like(co2_ppm), "ppm")
    if corrections == "with-original":
        variables["Retrieval/Original_Species"] = _variable(
            1e-6 * raw_ppm, f"{_FRACTION}, or Kelvin"
        )
    name = f"TES-Aura_L2-CO2-Nadir_{str(days[0])[:7]}_{version}_Lite-v02.00.nc"
    return files.write_netcdf(Path(folder) / name, variables, {}, simulated)


def _published_terms(version: str, time: Times, response: Array) -> tuple[Array, Array]:
    """Return what the correction adds in ppm, and the share that it then adds to the sum."""
    if version == "prototype":
        return np.zeros_like(response), -0.0013 * response
    since_2008 = (time[:, None] - np.datetime64("2008-01-01")) / np.timedelta64(31_556_952, "s")
    stepped = time[:, None] >= np.datetime64("2010-01-01")
    return 0.3 * since_2008 * response, 0.0025 * stepped * response


def _scenes(
    random: np.random.Generator, where: sampling.Soundings, *, is_first: bool
) -> dict[str, files.Variable]:
    n = where.time.size
    cloud = random.uniform(0, 0.4, n) + (random.uniform(size=n) < _CLOUDY_SHARE)
    surface, sea = ("LandFlag", 0) if is_first else ("SurfaceTypeFootprint", 2)
    return {
        "Time": _variable(sampling.tai93_seconds(where.time), "s", np.float64),
        "Latitude": _variable(where.latitude, "degrees"),
        "Longitude": _variable(where.longitude, "degrees"),
        surface: _variable(where.land + sea, dtype=np.int16),
        "SpeciesRetrievalQuality": _variable(np.ones(n), dtype=np.int16),
        "Retrieval/AverageCloudEffOpticalDepth": _variable(cloud),
        "Retrieval/TATM": _variable(truth.temperature_k(*where.columns(), PRESSURE_HPA), "K"),
    }


def _variable(values: NDArray[Any], units: str = "N/A", dtype: Any = np.float32) -> files.Variable:
    stored = values.astype(dtype)
    fill = dtype(-999 if stored.dtype.kind == "f" else -99)
    dimensions = ("Grid_Targets", "Grid_Pressure", "Grid_Pressure")[: values.ndim]
    return dimensions, stored, {"Units": units, "FillValue": fill, "MissingValue": fill}

"""Simulated GOSAT SWIR files, in the provider's layout, of the atmosphere in `truth`."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from co2watch.simulate import files, nies, sampling, truth
from co2watch.simulate.truth import Array

N_LAYERS = 15
FILL = files.NIES_FILL

_CODE = "C01S"

# Vertical axes here run from the top down, as they do in the files.
_KERNEL = 1.0 - 0.54 * np.exp(-np.arange(N_LAYERS) / 2.2)
_SUBLAYERS = 4
_AIR_PER_HPA = 2.12e22  # molecules per square centimetre

# Satellite minus truth, as NIES published it.
_CONSTANT_BIAS_PPM = {"V02.31": -0.62, "V02.40": -1.35, "V02.50": -0.52, "V02.60": -0.52}
_LAUNCH = np.datetime64("2009-01-23", "ms")
_V0221_FITTED = (np.datetime64("2009-05-01", "ms"), np.datetime64("2014-05-31", "ms"))

_PLACE_DEGREES = 0.5
_LOWEST_SUN_DEGREES = 65


class _Region(NamedTuple):
    south: float
    north: float
    west: float
    east: float
    land_percent: float
    gain: str
    share: float


_REGIONS = (
    _Region(20, 50, -120, -80, 100, "H", 9),  # North America
    _Region(50, 70, -130, -95, 100, "H", 3),
    _Region(-20, 0, -60, -40, 100, "H", 5),  # South America
    _Region(-40, -20, -70, -60, 100, "H", 4),
    _Region(30, 60, -8, 60, 100, "H", 5),  # Eurasia
    _Region(40, 70, 60, 135, 100, "H", 7),
    _Region(10, 40, 70, 118, 100, "H", 6),
    _Region(0, 20, -10, 40, 100, "H", 5),  # Africa
    _Region(-30, 0, 15, 35, 100, "H", 6),
    _Region(-40, -10, 138, 150, 100, "H", 4),  # Australia
    _Region(20, 30, -10, 50, 100, "M", 13),  # bright deserts
    _Region(-30, -20, 118, 138, 100, "M", 4),
    _Region(-30, 30, -180, -120, 0, "H", 13),  # sun glint on the oceans
    _Region(-30, 30, -33, -19, 0, "H", 7),
    _Region(-30, 5, 55, 95, 0, "H", 9),
)


class _Soundings(NamedTuple):
    time: NDArray[np.datetime64]
    latitude: Array
    longitude: Array
    land_percent: Array
    gain: NDArray[np.str_]


def bias_ppm(version: str, time: Any) -> Array:
    """Return a version's published bias, or zero where none is known."""
    times = np.asarray(time, "datetime64[ms]")
    if version != "V02.21":
        return np.full(times.shape, _CONSTANT_BIAS_PPM.get(version, 0.0))
    days = (np.clip(times, *_V0221_FITTED) - _LAUNCH) / np.timedelta64(1, "D")
    return np.asarray(-1.76 + 2.30e-3 * days - 7.83e-7 * days**2, np.float64)


def write_l2(
    folder: Path,
    day: date,
    *,
    version: str = "V03.05",
    n: int = 300,
    seed: int = 0,
    noise_ppm: float = 1.5,
    offset_ppm: float = 0.0,
    produced: date | str | None = None,
    simulated: bool = True,
    places: Sequence[tuple[float, float]] | None = None,
    per_place: int = 4,
    ocean_offset_ppm: float = 0.0,
) -> Path:
    """Write one day's granule of `n` soundings, and `per_place` more near each of `places`.

    XCO2 is the truth seen through the kernel, plus the version's bias, `offset_ppm` and noise,
    and over the oceans `ocean_offset_ppm` too.
    `produced`, by default the day itself, is the date stamp and the R date of the name.
    """
    random = np.random.default_rng([seed, day.toordinal()])
    near = [place for place in places or () for _ in range(per_place)]
    soundings = _sample(random, np.full(n, np.datetime64(day, "D")), near)
    time, latitude, longitude = soundings[:3]
    true_ppm = _layer_means_ppm(time, latitude, longitude)
    prior_ppm = _prior_ppm(true_ppm, time)
    kernel = _KERNEL + (_KERNEL - 1) * random.uniform(-0.2, 0.2, (time.size, 1))
    seen_ppm = (prior_ppm + kernel * (true_ppm - prior_ppm)).mean(axis=1)
    measured_ppm = seen_ppm + offset_ppm + noise_ppm * random.standard_normal(time.size)
    measured_ppm += ocean_offset_ppm * (soundings.land_percent == 0)
    stamp = date.fromisoformat(str(produced or day)[:10])
    return write_l2_arrays(
        Path(folder) / nies.l2_name(day, _CODE, version, stamp),
        **soundings._asdict(),
        xco2=measured_ppm + bias_ppm(version, time),
        xco2_corrected=measured_ppm if _is_corrected(version) else None,
        prior=prior_ppm,
        kernel=kernel,
        uncertainty_ppm=max(noise_ppm, 0.1),
        version=version,
        produced=stamp,
        simulated=simulated,
    )


def write_l2_arrays(
    path: Path,
    time: Any,
    latitude: ArrayLike,
    longitude: ArrayLike,
    xco2: ArrayLike,
    *,
    xco2_corrected: ArrayLike | None = None,
    land_percent: ArrayLike = 100.0,
    gain: ArrayLike = "H",
    good: ArrayLike = True,
    prior: ArrayLike = 400.0,
    kernel: ArrayLike = _KERNEL,
    surface_hpa: ArrayLike = truth.SURFACE_HPA,
    uncertainty_ppm: ArrayLike = 1.5,
    version: str = "V03.05",
    produced: date | str | None = None,
    simulated: bool = True,
) -> Path:
    """Write exactly these soundings. Scalars are repeated, and NaN becomes the fill value.

    `prior` and `kernel` have 15 layers from the top down. XCO2BiasCorrected is written only if
    `xco2_corrected` is given, and the date stamp only if `produced` is.
    """
    times = np.atleast_1d(np.asarray(time, "datetime64[ms]"))
    (n,) = np.broadcast_shapes(times.shape, np.shape(latitude), np.shape(longitude), np.shape(xco2))

    def each(values: ArrayLike, dtype: Any = np.float32, *more: int) -> NDArray[Any]:
        return np.broadcast_to(np.asarray(values, dtype), (n, *more))

    priors = each(prior, np.float64, N_LAYERS)
    layer_air = each(surface_hpa)[:, None] * (_AIR_PER_HPA / N_LAYERS)
    error = each(uncertainty_ppm)
    datasets = {
        **nies.metadata("L2", _CODE, version, produced),
        **nies.scans(each(times, times.dtype), each(latitude), each(longitude)),
        "scanAttribute/sensor/gain": np.stack([each(gain, "S1")] * 2, axis=1),
        "scanAttribute/qualityInformation/totalPreScreeningResult": each(0, np.int8),
        "scanAttribute/referenceData/XCO2": each(priors.mean(axis=1)),
        "scanAttribute/referenceData/CO2Profile": priors.astype(np.float32),
        "scanAttribute/referenceData/dryAirPartialColumn": each(layer_air, np.float32, N_LAYERS),
        "Data/geolocation/latitudeOriginal": each(latitude),
        "Data/geolocation/longitudeOriginal": each(longitude),
        "Data/geolocation/landFraction": each(land_percent),
        "Data/mixingRatio/XCO2": each(xco2),
        # The squares of the three shares add up to one.
        "Data/mixingRatio/XCO2RetrievalNoise": error * (6 / 7),
        "Data/mixingRatio/XCO2SmoothingError": error * (3 / 7),
        "Data/mixingRatio/XCO2InterferenceError": error * (2 / 7),
        "Data/retrievalQuality/totalPostScreeningResult": each(~each(good, bool), np.int8),
        "Data/retrievalQuality/columnAveragingKernel": each(kernel, np.float32, N_LAYERS),
        "Data/auxiliaryParameter/surfacePressure": each(surface_hpa),
    }
    if xco2_corrected is not None:
        datasets["Data/mixingRatio/XCO2BiasCorrected"] = each(xco2_corrected)
        albedo = np.where(each(land_percent) > 0, 0.2, FILL)
        datasets["scanAttribute/biasCorrectionUsedData/surfaceAlbedoO2A"] = each(albedo)
    return files.write_hdf5(Path(path), datasets, simulated)


def write_l3(
    folder: Path,
    month: date | str,
    *,
    version: str = "V03.05",
    n: int = 9000,
    seed: int = 0,
    noise_ppm: float = 1.5,
    offset_ppm: float = 0.0,
    produced: date | str | None = None,
    simulated: bool = True,
) -> Path:
    """Write the 2.5-degree cell means of `n` soundings in a month ("2023-01", or a day in it)."""
    days = sampling.days_of(month)
    first, last = days[0].item(), days[-1].item()
    random = np.random.default_rng([seed, first.toordinal()])
    time, latitude, longitude, *_ = _sample(random, random.choice(days, n), ())
    measured_ppm = truth.xco2_ppm(time, latitude, longitude) + offset_ppm
    measured_ppm += noise_ppm * random.standard_normal(n)
    edges = (np.linspace(-90, 90, 73), np.linspace(-180, 180, 145))

    def total(weights: Array | None) -> Array:
        return np.histogram2d(latitude, longitude, edges, weights=weights)[0][::-1]  # north first

    counts = total(None)

    def mean(values_ppm: Array) -> NDArray[np.float32]:
        return np.where(counts > 0, total(values_ppm) / np.maximum(counts, 1), FILL).astype("f4")

    east, north = np.meshgrid(edges[1][1:] - 1.25, edges[0][:0:-1] - 1.25)
    datasets = {
        **nies.metadata("L3", _CODE, version, produced or last, shape=()),
        "Attribute/metadata/year": np.array([first.year], np.int32),
        "Attribute/metadata/month": np.array([first.month], np.int32),
        "Data/geolocation/latitude": north.astype(np.float32),
        "Data/geolocation/longitude": east.astype(np.float32),
        "Data/latticeInformation/numObservationPoints": counts.astype(np.int32),
        "Data/latticeInformation/XCO2Average": mean(measured_ppm + bias_ppm(version, time)),
    }
    if _is_corrected(version):
        datasets["Data/latticeInformation/XCO2BiasCorrectedAverage"] = mean(measured_ppm)
    name = f"GOSATTFTS{first:%Y%m%d}{last:%Y%m%d}_03C01S{version.replace('.', '')}.h5"
    return files.write_hdf5(Path(folder) / name, datasets, simulated)


def _is_corrected(version: str) -> bool:
    return version >= "V03"


def _sample(
    random: np.random.Generator,
    days: NDArray[np.datetime64],
    places: Sequence[tuple[float, float]],
) -> _Soundings:
    """Return a sunlit sounding for each of `days`, and one at each place, in order of time."""
    if days.size == 0:
        raise ValueError("a file needs at least one sounding")
    south, north, west, east, land, gain, share = map(np.array, zip(*_REGIONS, strict=True))
    day_of_year = (days[0] - days[0].astype("datetime64[Y]")).astype(int)
    declination = -23.4 * np.cos(2 * np.pi * (day_of_year + 10) / 365)
    lit_north = np.minimum(north, declination + _LOWEST_SUN_DEGREES)
    share = share * np.maximum(lit_north - south, 0) / (north - south)
    region = random.choice(len(_REGIONS), days.size, p=share / share.sum())
    near = np.reshape(places, (-1, 2))
    near = near + random.uniform(-_PLACE_DEGREES, _PLACE_DEGREES, near.shape)
    latitude = np.r_[random.uniform(south[region], lit_north[region]), near[:, 0].clip(-90, 90)]
    longitude = (np.r_[random.uniform(west[region], east[region]), near[:, 1]] + 180) % 360 - 180
    # The orbit crosses every place at about 13:00 local solar time.
    hours = (13 - longitude / 15 + random.uniform(-0.1, 0.1, longitude.size)) % 24
    time = np.r_[days, days[:1].repeat(len(near))] + (hours * 3.6e6).astype("timedelta64[ms]")
    land = np.r_[land[region], np.full(len(near), 100.0)]
    gain = np.concatenate([gain[region], np.full(len(near), "H")])
    order = np.argsort(time, kind="stable")
    return _Soundings(time[order], latitude[order], longitude[order], land[order], gain[order])


def _layer_means_ppm(time: NDArray[np.datetime64], latitude: Array, longitude: Array) -> Array:
    steps = N_LAYERS * _SUBLAYERS
    pressure_hpa = (np.arange(steps) + 0.5) / steps * truth.SURFACE_HPA
    fine = truth.co2_ppm(time[:, None], latitude[:, None], longitude[:, None], pressure_hpa)
    return np.asarray(fine.reshape(-1, N_LAYERS, _SUBLAYERS).mean(axis=2))


def _prior_ppm(true_ppm: Array, time: NDArray[np.datetime64]) -> Array:
    """Return a model's imperfect idea of the profiles: a fifth of the way to that at 20 N."""
    reference_ppm = _layer_means_ppm(time[:1], np.array([20.0]), np.array([0.0]))
    return 0.8 * true_ppm + 0.2 * reference_ppm

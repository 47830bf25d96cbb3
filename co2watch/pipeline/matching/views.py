"""What a satellite would have retrieved, had the atmosphere been as a reference measured it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from co2watch.pipeline.in_situ.references import Columns, Found
from co2watch.science import atmosphere, smoothing
from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.coincidence import Points
from co2watch.science.model_grid import nearest_cells, slice_pressures
from co2watch.science.pairs import Flag
from co2watch.science.stratosphere import shifted_to
from co2watch.science.times import TIME_NOISE_S, to_seconds
from co2watch.science.whole_profile import WholeProfile, with_prior

if TYPE_CHECKING:
    import xarray as xr

    from co2watch.pipeline.model_fields import Snapshot

_COLUMN_KERNEL = ("prior", "column_kernel", "pressure_weight")
# At this weight, 1.7 ppm of error in the assumed air shows as a third of a ppm of bias.
_MOST_ASSUMED_WEIGHT = 0.2


@dataclass(frozen=True)
class Soundings:
    """Some soundings of one granule, as plain arrays under the names of the schema."""

    columns: Columns
    scale: str
    kernel_space: str

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Soundings:
        columns = {str(name): variable.values for name, variable in dataset.variables.items()}
        return cls(columns, dataset.attrs.get("scale", ""), dataset.attrs.get("kernel_space", ""))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def take(self, rows: Integers) -> Soundings:
        taken = {name: values[rows] for name, values in self.columns.items()}
        return Soundings(taken, self.scale, self.kernel_space)

    @property
    def size(self) -> int:
        return self["time"].size

    @property
    def points(self) -> Points:
        place = (self[name].astype(np.float64) for name in ("latitude", "longitude"))
        return Points(to_seconds(self["time"]), *place)

    @property
    def layer_hpa(self) -> Array | None:
        if self.has("pressure"):
            return self["pressure"].astype(np.float64)
        if self.has("pressure_edges"):
            edges: Array = self["pressure_edges"].astype(np.float64)
            return (edges[:, 1:] + edges[:, :-1]) / 2
        return None


@dataclass(frozen=True)
class View:
    """A reference on the soundings' grid: (sounding,) for columns, else (sounding, layer)."""

    smoothed_ppm: Array
    unsmoothed_ppm: Array
    compared: Mask
    flags: NDArray[np.uint32] | int = 0
    time_s: Array | None = None  # of each sounding's own reference, where these differ


def of_profiles(soundings: Soundings, wholes: Sequence[WholeProfile], *, join_prior: bool) -> View:
    """View the mean of some completed profiles, which are already on the satellite's scale."""
    xco2_ppm = np.full(soundings.size, np.mean([whole.xco2_ppm for whole in wholes]))
    pressure_hpa, is_column = soundings.layer_hpa, soundings.has("xco2")
    if pressure_hpa is None or (is_column and not soundings.has(*_COLUMN_KERNEL)):
        return View(xco2_ppm, xco2_ppm, np.isfinite(xco2_ppm), Flag.NO_KERNEL)

    def on_grid(whole: WholeProfile) -> Array:
        by_layer = soundings.has("pressure_edges")
        ppm = whole.layer_means(soundings["pressure_edges"]) if by_layer else whole.at(pressure_hpa)
        if join_prior and soundings.has("prior"):
            return with_prior(ppm, pressure_hpa, soundings["prior"], whole)
        return ppm

    profile_ppm = np.mean([on_grid(whole) for whole in wholes], axis=0)
    if is_column:
        kernel = [soundings[name].astype(np.float64) for name in _COLUMN_KERNEL]
        smoothed_ppm = smoothing.smooth_column(profile_ppm, *kernel)
        if join_prior:
            xco2_ppm = np.nansum(profile_ppm * soundings["pressure_weight"], axis=1)
        return _or_unsmoothed(smoothed_ppm, xco2_ppm, np.isfinite(xco2_ppm))
    # Elsewhere the profile is an assumption, which the kernel needs but which validates nothing.
    bottom_hpa, top_hpa = np.median([(w.bottom_hpa, w.top_hpa) for w in wholes], axis=0)
    sampled = (pressure_hpa <= bottom_hpa) & (pressure_hpa >= top_hpa)
    view = _or_unsmoothed(_smooth(soundings, profile_ppm), profile_ppm, sampled)
    if not has_kernel(soundings):
        return view
    weight = smoothing.weight_on(pressure_hpa < top_hpa, soundings["averaging_kernel"])
    leans = np.where(np.abs(weight) > _MOST_ASSUMED_WEIGHT, Flag.ASSUMED_AIR.value, 0)
    return replace(view, flags=np.asarray(view.flags | leans, np.uint32))


def of_cruise(
    soundings: Soundings,
    cruise_hpa: float,
    cruise_ppm: float,
    reach_m: float,
    model: tuple[Array, Array] | None,
) -> View:
    """View a cruise value through a model profile, or else the prior, shifted to meet it."""
    pressure_hpa = soundings["pressure"].astype(np.float64)
    measured_ppm = np.full(pressure_hpa.shape, cruise_ppm)
    if model:
        shape_ppm = np.interp(-pressure_hpa, -model[0], model[1])
    else:
        shape_ppm = soundings.columns.get("prior", measured_ppm).astype(np.float64)
    profile_ppm = shifted_to(pressure_hpa, shape_ppm, cruise_hpa, cruise_ppm)
    height_m = atmosphere.altitude_m(pressure_hpa) - atmosphere.altitude_m(np.array(cruise_hpa))
    return _or_unsmoothed(
        _smooth(soundings, profile_ppm), measured_ppm, np.abs(height_m) <= reach_m
    )


def of_ground_column(
    soundings: Soundings, day: Columns, source: Found, half_window_s: float
) -> View:
    """View the mean of the samples around each sounding's time, moved to the sounding's prior."""
    if soundings.scale == "X2019" and "xco2_x2019" in day:  # not the same as converting
        measured_ppm, flag = day["xco2_x2019"].astype(np.float64), Flag(0)
    else:
        measured_ppm, flag = source.on_scale(day["xco2"], soundings.scale)
    valid = np.isfinite(measured_ppm)
    time_s, reach_s = to_seconds(soundings["time"]), half_window_s + TIME_NOISE_S
    first = np.searchsorted(day["time_s"], time_s - reach_s)
    last = np.searchsorted(day["time_s"], time_s + reach_s, "right")

    def summed(values: ArrayLike) -> Array:
        totals = np.cumsum([0, *np.where(valid, values, 0)])
        return np.asarray(totals[last] - totals[first])

    n, start_s = summed(1), day["time_s"][0]
    mean_ppm = summed(measured_ppm) / np.maximum(n, 1)
    sampled_s = start_s + summed(day["time_s"] - start_s) / np.maximum(n, 1)

    moved_ppm = np.full(soundings.size, np.nan)
    pressure_hpa = soundings.layer_hpa
    if (
        pressure_hpa is not None
        and soundings.has("prior")
        and {"pressure", *_COLUMN_KERNEL} <= {*day}
    ):
        middle = np.minimum((first + last) // 2, valid.size - 1)
        levels = zip(day["pressure"][middle], pressure_hpa, soundings["prior"], strict=True)
        common_ppm = np.array([np.interp(-theirs, -ours, prior) for theirs, ours, prior in levels])
        own_ppm, kernel, weights = (day[name][middle].astype(np.float64) for name in _COLUMN_KERNEL)
        moved_ppm = smoothing.to_common_prior(mean_ppm, own_ppm, common_ppm, kernel, weights)
        if soundings.has(*_COLUMN_KERNEL):
            moved_ppm = _as_scaled_prior(soundings, moved_ppm)
    if "column_kernel" not in day:
        flag |= Flag.NO_KERNEL
    view = _or_unsmoothed(moved_ppm, mean_ppm, n > 0, Flag.NO_COMMON_PRIOR)
    return replace(view, flags=np.asarray(view.flags | flag.value, np.uint32), time_s=sampled_s)


def has_kernel(soundings: Soundings) -> bool:
    needed = _COLUMN_KERNEL if soundings.has("xco2") else ("prior", "averaging_kernel")
    return soundings.has(*needed) and soundings.layer_hpa is not None


def of_model(soundings: Soundings, model: Snapshot) -> Array:
    """View the model's nearest cells, through the kernel if there is one and the model has levels.

    The result is NaN outside the field, and for a sounding that lacks the kernel of its product.
    """
    places = soundings["latitude"].astype(np.float64), soundings["longitude"].astype(np.float64)
    pressure_hpa, is_column = soundings.layer_hpa, soundings.has("xco2")
    if model.levels is None or pressure_hpa is None or (is_column and not has_kernel(soundings)):
        if not is_column:
            return np.full(soundings["co2"].shape, np.nan)
        rows, columns, inside = nearest_cells(model.latitude, model.longitude, *places)
        return np.where(inside, model.xco2_ppm[rows, columns].astype(np.float64), np.nan)
    ppm = model.levels.on_layers(*places, pressure_hpa, soundings.columns.get("pressure_edges"))
    return _through_kernel(soundings, ppm) if has_kernel(soundings) else ppm


def of_levels(soundings: Soundings, level_hpa: Array, level_ppm: Array) -> Array:
    """View one profile, given on levels in any order, through the kernel of each sounding."""
    edges_hpa, order = soundings.columns.get("pressure_edges"), np.argsort(level_hpa)
    wanted_hpa = slice_pressures(np.asarray(soundings.layer_hpa), edges_hpa)
    ppm = np.interp(wanted_hpa, level_hpa[order], level_ppm[order]).mean(axis=-1)
    return _through_kernel(soundings, ppm)


def _through_kernel(soundings: Soundings, profile_ppm: Array) -> Array:
    if not soundings.has("xco2"):
        return _smooth(soundings, profile_ppm)
    kernel = (soundings[name].astype(np.float64) for name in _COLUMN_KERNEL)
    return smoothing.smooth_column(profile_ppm, *kernel)


def _as_scaled_prior(soundings: Soundings, xco2_ppm: Array) -> Array:
    """TCCON retrieves a scaling of the prior, so that is the profile that the satellite sees."""
    prior_ppm, kernel, weights = (soundings[name].astype(np.float64) for name in _COLUMN_KERNEL)
    scaling = xco2_ppm / np.nansum(prior_ppm * weights, axis=1)
    return smoothing.smooth_column(scaling[:, None] * prior_ppm, prior_ppm, kernel, weights)


def _smooth(soundings: Soundings, profile_ppm: Array) -> Array:
    if not soundings.has("prior", "averaging_kernel"):
        return np.full(profile_ppm.shape, np.nan)
    smooth = smoothing.smooth_log if soundings.kernel_space == "log" else smoothing.smooth
    return smooth(profile_ppm, soundings["prior"].astype(np.float64), soundings["averaging_kernel"])


def _or_unsmoothed(
    smoothed_ppm: Array, unsmoothed_ppm: Array, compared: Mask, flag: Flag = Flag.NO_KERNEL
) -> View:
    """Where a sounding lacks what smoothing needs, compare without it, and say so."""
    lacking = ~np.isfinite(smoothed_ppm)
    flags = np.where(lacking, flag.value, 0).astype(np.uint32)
    return View(np.where(lacking, unsmoothed_ppm, smoothed_ppm), unsmoothed_ppm, compared, flags)

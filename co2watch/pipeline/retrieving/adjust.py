"""Give retrieved profiles another prior, or take a radiance bias out of them, without a rerun."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.schema import OWN_L2, Kind
from co2watch.formats.own import adjusted_profiles, retrieved_l2
from co2watch.formats.registry import read_file
from co2watch.pipeline.correcting.correction import kernel_of
from co2watch.retrieval.adjustments import change_prior, radiance_bias_ppm
from co2watch.retrieval.strategies import KernelSpace
from co2watch.science.arrays import Array
from co2watch.science.model_grid import ModelField
from co2watch.store.models import printable


def adjust_file(
    path: Path, options: ReadOptions, model: Path | None, radiance_bias_k: Sequence[float]
) -> tuple[bytes, list[str]]:
    """Return the file of adjusted profiles, and notes that say what was done."""
    profiles = read_file(path, options=options)
    if profiles.attrs["kind"] != Kind.PROFILE:
        raise InputError(
            f"is a {profiles.attrs['format']} file, which holds no retrieved profiles", str(path)
        )
    co2_ppm = profiles["co2"].values.astype(np.float64)
    values, notes = {"co2_original": co2_ppm}, []
    if radiance_bias_k:
        values["radiance_bias_error"] = _bias_error_ppm(path, profiles, radiance_bias_k)
        co2_ppm = co2_ppm - values["radiance_bias_error"]
        sizes = ", ".join(f"{kelvin:g}" for kelvin in radiance_bias_k)
        notes.append(f"a radiance bias of {sizes} K at 280 K was taken out")
    if model:
        if not {"prior", "averaging_kernel"} <= profiles.keys():
            raise InputError("lacks the prior or the kernel that a new prior needs", str(path))
        new_ppm = values["co2_prior"] = _prior_ppm(model, options, profiles)
        space: KernelSpace = "log" if profiles.attrs["kernel_space"] == "log" else "ppm"
        old_ppm = profiles["prior"].values.astype(np.float64)
        co2_ppm = change_prior(co2_ppm, old_ppm, new_ppm, kernel_of(profiles), space)
        notes.append(f"the prior was changed to {printable(model.name)}")
        if outside := np.count_nonzero(np.isnan(new_ppm).all(axis=1) & profiles["good"].values):
            notes.append(f"{outside} good soundings lie outside that field, and have no value")
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    content = adjusted_profiles.to_netcdf(
        profiles, {"co2": co2_ppm, **values}, now, printable(path.name), notes
    )
    return content, notes


def _bias_error_ppm(path: Path, profiles: xr.Dataset, bias_k: Sequence[float]) -> Array:
    """Return G d for one bias in all windows, or one in each."""
    if profiles.attrs["format"] != OWN_L2:
        raise InputError("holds no gain, as only the files that co2watch retrieves do", str(path))
    per_kelvin = retrieved_l2.read_co2_per_kelvin(path)
    n_windows = per_kelvin.shape[-1]
    if len(bias_k) not in (1, n_windows):
        raise InputError(
            f"has {n_windows} windows, so give --radiance-bias once or {n_windows} times", str(path)
        )
    return radiance_bias_ppm(per_kelvin, np.broadcast_to(bias_k, n_windows))


def _prior_ppm(path: Path, options: ReadOptions, profiles: xr.Dataset) -> Array:
    """Return the nearest cell at the nearest step of each sounding's month, on its layers."""
    model = read_file(path, options=options)
    if model.attrs["kind"] != Kind.MODEL or "co2" not in model:
        raise InputError("is not a model field of CO2 with levels", str(path))
    if model.attrs["simulated"] and not profiles.attrs["simulated"]:
        raise InputError("is simulated, and real soundings never get a simulated prior", str(path))
    times, steps = profiles["time"].values[:, np.newaxis], model["time"].values
    same_month = times.astype("datetime64[M]") == steps.astype("datetime64[M]")
    apart_s = np.where(same_month, np.abs(times - steps) / np.timedelta64(1, "s"), np.inf)
    nearest, covered = apart_s.argmin(axis=1), same_month.any(axis=1)
    prior_ppm = np.full(profiles["co2"].shape, np.nan)
    for step in np.unique(nearest[covered]):
        rows = np.flatnonzero(covered & (nearest == step))
        field = ModelField(
            *_floats(model.isel(time=step), "latitude", "longitude", "pressure", "co2")
        )
        names = ("latitude", "longitude", "pressure", "pressure_edges")
        prior_ppm[rows] = field.on_layers(*_floats(profiles.isel(sounding=rows), *names))
    if np.isnan(prior_ppm).all():
        raise InputError("covers the month and place of none of the soundings", str(path))
    return prior_ppm


def _floats(dataset: xr.Dataset, *names: str) -> list[Array]:
    return [dataset[name].values.astype(np.float64) for name in names if name in dataset]

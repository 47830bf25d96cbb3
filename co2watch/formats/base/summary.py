"""What a harmonised Dataset holds, in a few figures."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from co2watch.formats.base.schema import Kind
from co2watch.science.arrays import Array


def _values_and_weights(dataset: xr.Dataset) -> tuple[Array, Array]:
    if dataset.attrs["kind"] in (Kind.SPECTRA, Kind.METEOROLOGY):  # they count, but have no CO2
        counted = dataset["good"].values if "good" in dataset else np.ones(dataset.sizes["time"])
        return np.full(counted.size, np.nan), counted.astype(np.float64)
    values = dataset["xco2" if "xco2" in dataset else "co2"].values
    if dataset.attrs["kind"] == Kind.PROFILE:  # a sounding counts once, with its layers' mean
        values = np.ma.masked_invalid(values).mean(axis=1, dtype=np.float64).filled(np.nan)
    weights = np.isfinite(values).astype(np.float64)
    for name in ("good", "n_soundings"):
        if name in dataset:
            weights *= dataset[name].values
    return values, weights


def count_values(dataset: xr.Dataset) -> int:
    """Count the valid soundings or values. A cell counts for the soundings in it."""
    return int(_values_and_weights(dataset)[1].sum())


def summarise(dataset: xr.Dataset) -> dict[str, Any]:
    """Return a file's identity, count, mean CO2 before any correction, and period."""
    values, weights = _values_and_weights(dataset)
    valid, times = (weights > 0) & np.isfinite(values), dataset["time"].values
    mean_ppm = np.average(values[valid], weights=weights[valid]) if valid.any() else None
    return {
        "format": dataset.attrs["format"],
        "kind": dataset.attrs["kind"],
        "count": int(weights.sum()),
        "co2_mean_ppm": None if mean_ppm is None else round(float(mean_ppm), 5),
        "time_start": str(np.datetime_as_string(times.min(), "s", "UTC")),
        "time_end": str(np.datetime_as_string(times.max(), "s", "UTC")),
        **dataset.attrs,
    }

"""Give each sounding a whole prior: from its file, else stored fields, else a climatology."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from co2watch.data import atmospheres, tables
from co2watch.formats.base.schema import GASES
from co2watch.formats.own.retrieved_l2 import CO2_PRIORS, WEATHER_PRIORS
from co2watch.pipeline.model_fields import ModelFields
from co2watch.pipeline.retrieving.weather import Weather
from co2watch.science import atmosphere
from co2watch.science.arrays import Array
from co2watch.science.stratosphere import age_of_air_years
from co2watch.science.times import DAY_S, to_seconds
from co2watch.store.home import Store

N_LAYERS = 100
TOP_HPA = 0.005
_PROFILES = {"temperature": "temperature", **{gas: f"prior_{gas}" for gas in GASES}}


def with_priors(spectra: xr.Dataset, store: Store | None = None) -> xr.Dataset:
    """Return the spectra with no prior missing, and with the source of each sounding's."""
    time_s, simulated = to_seconds(spectra["time"].values), spectra.attrs["simulated"]
    weather = models = None
    if store:
        weather = Weather(store, time_s.min(), time_s.max(), simulated=simulated)
        models = ModelFields(store, time_s.min(), time_s.max())
        models = models if simulated or not models.simulated else None
    columns = {
        str(name): variable.values
        for name, variable in spectra.variables.items()
        if variable.dims[:1] == ("sounding",) and "channel" not in variable.dims
    }
    n_layers = max(spectra.sizes.get("layer", 0), N_LAYERS)
    rows = []
    for index, when_s in enumerate(time_s.tolist()):
        own = {name: values[index] for name, values in columns.items()}
        place = (when_s, float(own["latitude"]), float(own["longitude"]))
        cell = weather.at(*place) if weather else None
        rows.append(_prior(own, place, cell or {}, models.profile(*place) if models else None))

    def stacked(name: str, size: int) -> Array:
        padded = np.full((len(rows), size), np.nan)
        for target, row in zip(padded, rows, strict=True):
            target[: row[name].size] = row[name]
        return padded

    filled: dict[str, Any] = {
        "pressure_edges": (("sounding", "edge"), stacked("pressure_edges", n_layers + 1)),
        **{name: (("sounding", "layer"), stacked(name, n_layers)) for name in _PROFILES.values()},
        **{
            name: ("sounding", np.array([row[name] for row in rows]))
            for name in (
                "surface_temperature",
                "surface_known",
                "weather_prior",
                "co2_prior_source",
            )
        },
    }
    return spectra.drop_vars(list(filled), errors="ignore").assign(filled)


def _prior(
    own: dict[str, Any],
    place: tuple[float, float, float],
    cell: dict[str, Any],
    model: tuple[Array, Array] | None,
) -> dict[str, Any]:
    edges_hpa, surface_known = _edges(own, cell)
    layer_hpa = (edges_hpa[1:] + edges_hpa[:-1]) / 2
    usual = {**atmospheres.climatology(*place[:2], layer_hpa), "co2": _co2(*place[:2], layer_hpa)}
    prior: dict[str, Any] = {"pressure_edges": edges_hpa, "surface_known": surface_known}
    sources = {}
    for key, name in _PROFILES.items():
        stored = model if key == "co2" else (cell["pressure"], cell[key]) if key in cell else None
        given = own.get(name, np.empty(0))[: layer_hpa.size]
        if given.size == layer_hpa.size and np.isfinite(given).all():
            prior[name], sources[key] = given, 0
        elif stored and np.isfinite(stored[1]).any():
            prior[name], sources[key] = (
                _from_field(layer_hpa, stored[0], stored[1], usual[key], key),
                1,
            )
        else:
            prior[name], sources[key] = usual[key], 2
    skin_k = [source.get("surface_temperature", np.nan) for source in (own, cell)]
    return {
        **prior,
        "surface_temperature": next(filter(np.isfinite, skin_k), prior["temperature"][0]),
        "weather_prior": sources["temperature"],  # positions in WEATHER_PRIORS and CO2_PRIORS
        "co2_prior_source": sources["co2"],
    }


def _edges(own: dict[str, Any], cell: dict[str, Any]) -> tuple[Array, bool]:
    """Return the file's layers, or our own above the best-known surface pressure."""
    given = own.get("pressure_edges", np.empty(0))
    given = given[np.isfinite(given)].astype(np.float64)
    if given.size > 1:
        return given, True
    candidates = (
        own.get("surface_pressure", np.nan),
        cell.get("surface_pressure", np.nan),
        atmosphere.pressure_hpa(np.array(own.get("surface_altitude", np.nan), np.float64)),
    )
    known = [float(value) for value in candidates if np.isfinite(value)]
    surface_hpa = known[0] if known else float(atmosphere.pressure_hpa(np.array(0.0)))
    return np.linspace(surface_hpa**0.25, TOP_HPA**0.25, N_LAYERS + 1) ** 4, bool(known)


def _from_field(layer_hpa: Array, level_hpa: Array, values: Array, usual: Array, key: str) -> Array:
    """Interpolate a stored profile, and continue it above its top with the climatology."""
    valid = np.isfinite(values)
    level_hpa, values = level_hpa[valid].astype(np.float64), values[valid].astype(np.float64)
    heights = -np.log(layer_hpa), -np.log(level_hpa)
    if key == "temperature":
        inside = np.interp(*heights, values)
    else:  # water falls off exponentially
        inside = np.exp(np.interp(*heights, np.log(np.maximum(values, 1e-6))))
    return np.where(layer_hpa >= level_hpa.min(), inside, usual)


def _co2(time_s: float, latitude: float, layer_hpa: Array) -> Array:
    """Return NOAA's global record, lagged by the age of the air."""
    climate = tables.climate()
    tropopause_m = float(atmosphere.altitude_m(climate.tropopause_hpa(time_s, latitude)))
    age_years = age_of_air_years(atmosphere.altitude_m(layer_hpa), latitude, tropopause_m)
    return climate.troposphere_ppm(time_s - age_years * 365.25 * DAY_S)


def describe(spectra: xr.Dataset) -> list[str]:
    """Say in words which soundings fell back on what."""
    notes = []
    for what, name, sources in (
        ("weather", "weather_prior", WEATHER_PRIORS),
        ("CO2", "co2_prior_source", CO2_PRIORS),
    ):
        for code, count in zip(*np.unique(spectra[name].values, return_counts=True), strict=True):
            notes.append(f"{count} soundings take their {what} prior from the {sources[code]}")
    if count := np.count_nonzero(~spectra["surface_known"].values):
        notes.append(f"{count} soundings have no surface pressure or height, so sea level is used")
    if "noise" not in spectra:
        notes.append("the file has no noise estimate, so the default is used")
    if "hinge_emissivity" not in spectra:
        notes.append("the file has no emissivity, so the prior is a grey surface")
    return notes

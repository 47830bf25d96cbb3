"""Cut an in-situ or ground-based Dataset into references."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from co2watch.data import tables
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.in_situ import areas, twins
from co2watch.pipeline.in_situ.references import Columns, known_sites
from co2watch.science import completion, legs
from co2watch.science.arrays import Integers
from co2watch.science.samples import Samples, average_repeats
from co2watch.science.sites import Site, mean_position, nearest
from co2watch.science.times import DAY_S, to_seconds
from co2watch.settings.validation import ValidationSettings
from co2watch.store.models import Reference, ReferenceKind

Piece = tuple[Reference, Columns]
# Given a profile and the time of its lowest sample, each inlet's (altitude_m, ppm).
Towers = Callable[[Reference, float], list[tuple[float, float]]]


def pieces_of(dataset: xr.Dataset, settings: ValidationSettings, towers: Towers) -> Iterator[Piece]:
    """Yield each reference with its samples."""
    columns = {str(name): variable.values for name, variable in dataset.variables.items()}
    columns["time_s"] = to_seconds(columns.pop("time"))
    if dataset.attrs["kind"] == Kind.AIRCRAFT:
        for rows in _groups(columns["track"]):
            yield from _flight(_take(columns, rows), settings, towers)
        return
    kind = ReferenceKind.TOWER if dataset.attrs["kind"] == Kind.TOWER else ReferenceKind.COLUMN
    solar_day = np.floor(columns["time_s"] / DAY_S + columns["longitude"] / 360)
    place = [np.round(columns[name], 1) for name in ("latitude", "longitude")]
    for rows in _groups(solar_day, *place):
        day = _take(columns, rows)
        track = (day["time_s"], day["latitude"], day["longitude"], np.zeros(rows.size))
        piece = _piece(kind, *track)
        if name := dataset.attrs["platform"].encode()[:32].decode(errors="ignore"):
            piece.site = name
        yield piece, day


def _flight(track: Columns, settings: ValidationSettings, towers: Towers) -> Iterator[Piece]:
    samples, sites = average_repeats(_samples(track)), known_sites(settings)
    for leg in legs.cut(samples, min_span_m=settings.min_span_m, min_samples=settings.min_samples):
        part = samples.take(leg.indices)
        kind = ReferenceKind.CRUISE if leg.kind == "level" else ReferenceKind.PROFILE
        if kind == ReferenceKind.CRUISE and part.altitude_m.mean() < settings.cruise_min_m:
            continue
        piece = _piece(kind, part.time_s, part.latitude, part.longitude, part.pressure_hpa)
        first = np.searchsorted(track["time_s"], piece.time_start - 1)
        last = np.searchsorted(track["time_s"], piece.time_end + 1)
        as_read = {name: values[first:last] for name, values in track.items()}
        derived = as_read["pressure_derived"] | as_read["altitude_derived"]
        piece.details["derived"] = bool(derived.any())
        if kind == ReferenceKind.CRUISE:
            piece.details["parts"] = [asdict(p) for p in areas.cruise_parts(part, settings)]
            yield piece, {}
            continue
        piece.unusable = leg.reason
        piece.details |= {"leg": leg.kind, "n_samples": part.time_s.size}
        piece.details |= {"bottom_m": part.altitude_m.min(), "top_m": part.altitude_m.max()}
        piece.details["flown_at"] = [piece.latitude, piece.longitude]
        _place(piece, part, as_read, sites, settings)
        if not piece.unusable:
            _integrate(piece, part, settings, towers)
        yield piece, {} if piece.unusable else vars(part)


def _place(
    piece: Reference,
    samples: Samples,
    as_read: Columns,
    sites: Sequence[Site],
    settings: ValidationSettings,
) -> None:
    """Give a profile the site where it ends, if any, and the height of the ground if known."""
    ground_m, lowest = np.nan, np.argmin(samples.altitude_m)
    if site := nearest(
        sites, samples.latitude[lowest], samples.longitude[lowest], settings.site_km
    ):
        piece.site, piece.at_known_site = site.code, True
        piece.latitude, piece.longitude, ground_m = site.latitude, site.longitude, site.elevation_m
    if "ground_altitude" in as_read:
        own_m = as_read["ground_altitude"][np.argmin(as_read["altitude"])]
        ground_m = own_m if np.isfinite(own_m) else ground_m
    known = np.isfinite(ground_m)
    piece.details["ground_m"] = float(min(ground_m, samples.altitude_m.min())) if known else None


def _integrate(
    piece: Reference, samples: Samples, settings: ValidationSettings, towers: Towers
) -> None:
    """Record the profile's XCO2 by Inoue's method, which needs no satellite and no model."""
    tower = towers(piece, float(samples.time_s[np.argmin(samples.altitude_m)]))
    whole = completion.complete(
        samples,
        tables.climate(),
        ground_m=piece.details["ground_m"],
        tower=tower,
        stratosphere="top" if settings.stratosphere == "top" else "age",
        record=settings.record,
        errors=completion.Errors(
            boundary_layer_ppm=settings.boundary_layer_sd_ppm,
            unsampled_boundary_layer_ppm=settings.unsampled_boundary_layer_sd_ppm,
            sampled_ppm=settings.sampled_sd_ppm,
            unsampled_troposphere_ppm=settings.unsampled_troposphere_sd_ppm,
            stratosphere_ppm=settings.stratosphere_sd_ppm,
        ),
    )
    piece.details["tower"] = [list(inlet) for inlet in tower]
    piece.details["tropopause_measured"] = bool(whole.tropopause_measured)
    known = np.isfinite(whole.temperature_500_k)
    piece.details["temperature_500_k"] = float(whole.temperature_500_k) if known else None
    piece.xco2_ppm, piece.uncertainty_ppm = float(whole.xco2_ppm), float(whole.uncertainty_ppm)


def _piece(kind: str, time_s: Any, latitude: Any, longitude: Any, pressure_hpa: Any) -> Reference:
    north, east = map(float, mean_position(latitude, longitude))
    label = f"{abs(north):.0f}{'NS'[north < 0]} {abs(east):.0f}{'EW'[east < 0]}"
    return Reference(
        kind=kind,
        time=float(time_s.mean()),
        time_start=float(time_s.min()),
        time_end=float(time_s.max()),
        site=label,
        at_known_site=False,
        latitude=north,
        longitude=east,
        unusable=None,
        superseded=False,
        xco2_ppm=None,
        uncertainty_ppm=None,
        details={"waypoints": twins.waypoints(time_s, latitude, longitude, pressure_hpa)},
    )


def _samples(track: Columns) -> Samples:
    size = track["time_s"].size
    return Samples(
        time_s=track["time_s"],
        latitude=track["latitude"].astype(np.float64),
        longitude=track["longitude"].astype(np.float64),
        altitude_m=track["altitude"].astype(np.float64),
        pressure_hpa=track["pressure"].astype(np.float64),
        co2_ppm=track["co2"].astype(np.float64),
        temperature_k=track.get("temperature", np.full(size, np.nan)).astype(np.float64),
        profile_number=track.get("profile_number", np.full(size, -1)).astype(np.int64),
        n_repeats=np.ones(size, np.int64),
    )


def _groups(*keys: Any) -> list[Integers]:
    """Return the rows of each combination of keys, each in its original order."""
    order = np.lexsort(keys[::-1])
    changes = np.any([np.diff(key[order]) != 0 for key in keys], axis=0)
    return np.split(order, np.flatnonzero(changes) + 1)


def _take(columns: Columns, rows: Integers) -> Columns:
    return {name: values[rows] for name, values in columns.items()}

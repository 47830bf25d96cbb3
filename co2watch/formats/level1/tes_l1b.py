"""TES Level 1B nadir spectra: one HDF5 file for each focal plane, as a public reader describes."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.schema import Identity, Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import UNSCREENED, Arrays, Field, from_name
from co2watch.formats.level1 import channel_grid, radiance, spectra
from co2watch.formats.level1.l1b_variables import L1bVariables, has_group
from co2watch.formats.level2.tes_lite import PRODUCT, utc_from_tai93
from co2watch.science.arrays import Array

NAME = "tes-l1b"
VERSION = 1
SPACING = 0.06  # cm-1
MAX_PATH_CM = 8.45

_ORBIT_KM = 705.0
_FILTER = re.compile(r"Filter([12][AB])\d")
# Paths start at the filter's group, of which `start` and `step` are attributes.
VARIABLES = {
    "spectrum": Field("Spectra"),
    "noise": Field("NESR"),
    "error_flag": Field("QA/L1B_Target_Spectra/L1B_General_Error_Flag", absent=UNSCREENED),
    "start": Field("Start_Frequency"),
    "step": Field("Delta_Frequency"),
    "surface_altitude": Field("Geolocation/20"),
    "nadir_angle": Field("Geolocation/30", required=True),
    "satellite_altitude": Field("Geolocation/42", absent=f"taken as {_ORBIT_KM:g} km"),
    # No public reader names these.
    "time": Field(""),
    "latitude": Field(""),
    "longitude": Field(""),
}


def recognise(source: Source) -> bool:
    return bool(_filters(source))


def read(source: Source) -> xr.Dataset:
    """Return each scene's mean over its good pixels, on the fixed channels."""
    variables = _choose_filter(source)
    fields, axis = _pixel_means(variables)
    n = len(fields["radiance"])
    fields |= variables.geolocation(n, utc_from_tai93)
    fields["zenith"] = _zenith_deg(variables, n)
    if (height_m := variables.column("surface_altitude", n)) is not None:
        fields["surface_altitude"] = height_m
    declared = variables.unit(variables.path("spectrum"))
    variables.notes += radiance.calibrate(fields, axis, declared, radiance.WATTS_PER_CM2)
    wavenumber = channel_grid.regrid(fields, np.tile(axis, (n, 1)), SPACING, variables.notes)
    plane = variables.root[-3:-1]
    if version := from_name(source, r"_(F\d\d_\d\d)\b"):
        variables.notes.append("the version was taken from the file name")
    identity = Identity(
        format=NAME,
        kind=Kind.SPECTRA.value,
        product=PRODUCT,
        version=version[1] if version else "",
        slot=f"/{plane}",
        notes=variables.notes,
        platform=plane,
        max_path_cm=MAX_PATH_CM,
    )
    return spectra.finish(source, identity, wavenumber, fields)


def _filters(source: Source) -> list[str]:
    names = () if source.hdf5 is None else source.hdf5
    return [n for n in names if _FILTER.fullmatch(str(n)) and has_group(source, n)]


def _choose_filter(source: Source) -> L1bVariables:
    """Return the variables of the filter that covers most of the band."""

    def coverage(variables: L1bVariables) -> float:
        variables.check_overrides()
        start, step = _start_and_step(variables)
        end = start + step * variables.shape("spectrum")[-1]
        return min(end, radiance.BAND[1]) - max(start, radiance.BAND[0])

    filters = [L1bVariables(source, NAME, VARIABLES, f"/{name}") for name in _filters(source)]
    best = max(filters, key=coverage)
    if others := [variables.root for variables in filters if variables is not best]:
        best.notes.append(f"read {best.root} in preference to {', '.join(others)}")
    return best


def _start_and_step(variables: L1bVariables) -> tuple[float, float]:
    start, step = variables.group_attribute("start"), variables.group_attribute("step")
    if not channel_grid.is_axis(np.array(start), np.array(step), SPACING):
        raise InputError(
            f"{variables.root} starts at {start:g} with the step {step:g} cm-1, where nadir "
            f"spectra have a step near {SPACING:g}"
        )
    return start, step


def _pixel_means(variables: L1bVariables) -> tuple[Arrays, Array]:
    """Return the inverse-variance mean and its noise near the band, and their wavenumbers."""
    values, noise = (variables.required(key, np.float32) for key in ("spectrum", "noise"))
    if values.size == 0:
        raise InputError("holds no soundings")
    flag = variables.numbers("error_flag")
    flag = np.zeros(values.shape[:2]) if flag is None else flag
    if values.ndim != 3 or noise.shape != values.shape or flag.shape != values.shape[:2]:
        raise InputError(
            f"its spectra, noise and flags have the shapes {values.shape}, {noise.shape} and "
            f"{flag.shape}, not (pixel, scene, sample) twice and (pixel, scene)"
        )
    start, step = _start_and_step(variables)
    kept = channel_grid.near_band(np.array(start), np.array(step), values.shape[2])
    total, weight = np.zeros((2, values.shape[1], kept.stop - kept.start))
    for pixel, sigma, passed in zip(values[..., kept], noise[..., kept], flag == 0, strict=True):
        usable = passed[:, None] & (sigma > 0) & np.isfinite(pixel)
        share = np.where(usable, sigma, np.inf).astype(np.float64) ** -2
        total += share * np.where(usable, pixel, 0)
        weight += share
    good = weight.any(axis=1)
    weight[weight == 0] = np.nan
    fields = {"radiance": total / weight, "noise": weight**-0.5, "good": good}
    return fields, start + step * np.arange(kept.start, kept.stop)


def _zenith_deg(variables: L1bVariables, n: int) -> Array:
    altitude_m = variables.column("satellite_altitude", n)
    altitude_km = np.full(n, _ORBIT_KM) if altitude_m is None else altitude_m / 1000
    if (wrong := ~(np.abs(altitude_km - _ORBIT_KM) < 100)).any():
        variables.notes.append(
            f"{wrong.sum()} of {n} soundings have no possible orbit height; took {_ORBIT_KM:g} km"
        )
    nadir_deg = np.asarray(variables.column("nadir_angle", n))
    return spectra.ground_zenith_deg(nadir_deg, np.where(wrong, _ORBIT_KM, altitude_km))

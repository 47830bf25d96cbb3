"""GOSAT TANSO-FTS Level 1B, band 4, in the two HDF5 layouts that public readers describe."""

from __future__ import annotations

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.schema import Identity, Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Arrays, Field, from_name
from co2watch.formats.level1 import channel_grid, radiance, spectra
from co2watch.formats.level1.l1b_variables import L1bVariables, has_group
from co2watch.formats.level2 import nies
from co2watch.science.arrays import Array

NAME = "gosat-l1b"
VERSION = 1
PRODUCT = "gosat-tir"
SPACING = 0.199492886  # cm-1
MAX_PATH_CM = 2.5

_ORBIT_KM = 666.0
_WIDEST_ZENITH_DEG = 60.0
_POINT = "/exposureAttribute/pointAttribute"
VARIABLES = {
    "spectrum": Field(
        "/Spectrum/TIR/band4/obsWavelength", otherwise=("/spectrum/TIR/band4/observedSpectrum",)
    ),
    # Layout A has a step and a start for each sounding, and layout B the next three for the file.
    "axis": Field(f"{_POINT}/RadiometricCorrectionInfo/spectrumObsWavelengthRange_TIR"),
    "start": Field("/spectrum/TIR/band4/obsBeginningWavenumber"),
    "step": Field("/spectrum/TIR/interval"),
    "n_samples": Field("/spectrum/TIR/band4/obsDataPointNum", absent=None),
    "time": Field(f"{_POINT}/Time"),
    "latitude": Field(f"{_POINT}/geometricInfo/centerLat"),
    "longitude": Field(f"{_POINT}/geometricInfo/centerLon"),
    "incidence": Field(f"{_POINT}/geometricInfo/AOI", absent=None),
    # No public reader names these.
    "zenith": Field(""),
    "nadir_angle": Field("", absent=None),
    "quality_flag": Field("", absent=None),
}


def recognise(source: Source) -> bool:
    """Claim files without band 4 too, so that `read` can say what they lack."""
    if has_group(source, "Spectrum") or has_group(source, "spectrum"):
        groups = ("Spectrum/TIR", "Spectrum/SWIR", "spectrum/TIR", "spectrum/SWIR")
        if any(has_group(source, g.partition("/")[0]) and source.hdf5_has(g) for g in groups):
            return True
    is_set = "spectrum" in source.options.variables.get(NAME, {})
    return is_set and L1bVariables(source, NAME, VARIABLES).has("spectrum")


def read(source: Source) -> xr.Dataset:
    """Return the real part of band 4 on the fixed channels."""
    variables = L1bVariables(source, NAME, VARIABLES)
    variables.check_overrides()
    values = _real_part(variables)
    n = len(values)
    fields = variables.geolocation(n)
    fields["zenith"] = _zenith_deg(variables, n)
    flag = variables.column("quality_flag", n)
    fields["good"] = np.ones(n, bool) if flag is None else flag == 0
    if flag is None:
        variables.notes.append("has no quality flag that we know; only the spectra were screened")
    axes = _add_radiance(variables, fields, values)
    declared = variables.unit(variables.path("spectrum"))
    variables.notes += radiance.calibrate(fields, axes, declared, radiance.WATTS_PER_CM2)
    wavenumber = channel_grid.regrid(fields, axes, SPACING, variables.notes)
    identity = Identity(
        format=NAME,
        kind=Kind.SPECTRA.value,
        product=PRODUCT,
        version=_version(source, variables.notes),
        slot="",
        produced=nies.produced(source, variables.notes),
        notes=variables.notes,
        max_path_cm=MAX_PATH_CM,
    )
    return spectra.finish(source, identity, wavenumber, fields)


def _real_part(variables: L1bVariables) -> Array:
    values = variables.required("spectrum", np.float32)
    if values.size == 0:
        raise InputError("holds no soundings")
    if values.ndim != 3 or values.shape[2] != 2:
        raise InputError(
            f"{variables.path('spectrum')} has the shape {values.shape}, not (sounding, sample, 2)"
        )
    if (counts := variables.numbers("n_samples")) is not None and counts.size == 1:
        values = values[:, : int(counts.item())] if counts.item() > 0 else values
    return values[..., 0]


def _add_radiance(variables: L1bVariables, fields: Arrays, values: Array) -> Array:
    """Add the samples near the band, and return each sounding's wavenumbers."""
    start, step = _start_and_step(variables, len(values))
    valid = channel_grid.is_axis(start, step, SPACING)
    if not valid.any():
        raise InputError(
            f"its axis starts at {start[0]:g} with the step {step[0]:g} cm-1, where a step near "
            f"{SPACING:.2f} is expected (reading.variables.{NAME}.axis, or .start and .step)"
        )
    if not valid.all():
        variables.notes.append(f"{(~valid).sum()} of {valid.size} soundings have no usable axis")
    start, step = (np.where(valid, term, term[valid][0]) for term in (start, step))
    kept = channel_grid.near_band(start, step, values.shape[1])
    fields["radiance"] = np.where(valid[:, None], values[:, kept], np.nan)
    fields["good"] &= valid
    return start[:, None] + step[:, None] * np.arange(kept.start, kept.stop)


def _start_and_step(variables: L1bVariables, n: int) -> tuple[Array, Array]:
    if variables.has("start") or variables.is_set("start"):
        terms = {key: variables.required(key) for key in ("start", "step")}
        for key, values in terms.items():
            if values.size not in (1, n):
                raise variables.misshapen(key, values, n)
        return np.resize(terms["start"], n), np.resize(terms["step"], n)
    axis = variables.required("axis")
    if axis.size != 2 * n or axis.shape[-1] != 2:
        raise variables.misshapen("axis", axis, n)
    step, start = axis.reshape(n, 2).T
    return start, step


def _zenith_deg(variables: L1bVariables, n: int) -> Array:
    if (nadir := variables.column("nadir_angle", n)) is not None:
        return spectra.ground_zenith_deg(nadir, _ORBIT_KM)
    if (zenith := variables.degrees("zenith", n)) is not None:
        return np.abs(zenith)
    if (incidence := variables.column("incidence", n)) is not None:
        zenith = np.abs(90 + incidence)
        if 2 * np.count_nonzero(zenith < _WIDEST_ZENITH_DEG) >= n:
            variables.notes.append(f"took 90 + {variables.path('incidence')} for the zenith angle")
            return zenith
    raise variables.missing("zenith")


def _version(source: Source, notes: list[str]) -> str:
    if stated := nies.text(source, nies.VERSION):
        return stated
    if found := from_name(source, r"_1B[A-Z0-9]{4}(\d{6})"):
        notes.append("the version was taken from the file name")
    return found[1] if found else ""

"""Radiance as files give it: its unit, checked through temperature, and its bad values."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.variables import Arrays
from co2watch.retrieval import planck
from co2watch.science.arrays import Array, Mask

BAND = (640.0, 1130.0)  # cm-1
MILLIWATTS = "mW/(m2 sr cm-1)"
WATTS_PER_CM2 = "W/(cm2 sr cm-1)"

# Each is at least 100 times the last, and Earth's scenes span less, so at most one fits a spectrum.
_IN_USE = ("nW/(cm2 sr cm-1)", MILLIWATTS, "W/(m2 sr cm-1)", "W/(m2 sr m-1)", WATTS_PER_CM2)
_SPELLING = re.compile(r"(m|u|n|)w(c?)m-?2(?:sr(?:-1)?)?(c?)m(?:-1){0,2}(?:sr(?:-1)?)?")
_MILLIWATTS_PER = {"": 1e3, "m": 1.0, "u": 1e-3, "n": 1e-6}
_EARTH_K = (170.0, 345.0)  # of a spectrum's median channel
_HOTTEST_CHANNEL_K = 400.0
_CHANNELS_JUDGED = 200


def factor(unit: str) -> float | None:
    """Return what turns a radiance per wavenumber into mW m-2 sr-1 (cm-1)-1, or None."""
    folded = unicodedata.normalize("NFKC", unit).lower()
    folded = folded.replace("\u03bc", "u").replace("\u2212", "-")
    folded = re.sub(r"ster(adians?)?|str", "sr", re.sub(r"watts?", "w", folded))
    if not (parts := _SPELLING.fullmatch(re.sub(r"[\s()\[\]{}^*./]", "", folded))):
        return None
    return _MILLIWATTS_PER[parts[1]] * (1e4 if parts[2] else 1) * (1 if parts[3] else 100)


def calibrate(fields: Arrays, wavenumber: Array, declared: str, usual: str) -> list[str]:
    """Convert `radiance` and `noise`, blank bad channels, clear `good`, and return the notes.

    `wavenumber` is one axis, or one for each sounding. `usual` is the unit if none is declared.
    """
    values = fields["radiance"].astype(np.float64)
    axes = np.broadcast_to(wavenumber, values.shape)
    notes = [] if declared else [f"the radiance has no unit; {usual} was assumed"]
    unit = _fitting_unit(axes[fields["good"]], values[fields["good"]], declared or usual)
    if unit != (declared or usual):
        notes.append(
            f"the radiance gives impossible temperatures in {declared or usual}; "
            f"it was taken as {unit}"
        )
    scale = factor(unit) or np.nan
    with np.errstate(all="ignore"):
        values *= scale
        # Noise can take a cold channel below zero, but only a fill value is exactly zero.
        values[(values == 0) | ~(np.abs(values) < planck.radiance(axes, _HOTTEST_CHANNEL_K))] = (
            np.nan
        )
        if "noise" in fields:
            noise = scale * fields["noise"].astype(np.float64)
            fields["noise"] = np.where((noise > 0) & np.isfinite(noise), noise, np.nan)
    earthly = _is_earthly(_typical_k(axes, values))
    if count := np.count_nonzero(fields["good"] & ~earthly):
        notes.append(f"{count} of {earthly.size} soundings have no spectrum that Earth could give")
    fields["radiance"], fields["good"] = values, fields["good"] & earthly
    return notes


def _fitting_unit(axes: Array, values: Array, stated: str) -> str:
    if (scale := factor(stated)) is None:
        raise InputError(f"its radiance has the unknown unit {stated!r}; use one like {MILLIWATTS}")
    kelvin = _typical_k(axes, scale * values)
    n_judged, n_earthly = np.isfinite(kelvin).sum(), _is_earthly(kelvin).sum()
    if 2 * n_earthly >= n_judged:
        return stated
    fitting = [
        unit
        for unit in _IN_USE
        if 2 * _is_earthly(_typical_k(axes, (factor(unit) or np.nan) * values)).sum() > n_judged
    ]
    if len(fitting) == 1:
        return fitting[0]
    if n_earthly:
        return stated
    raise InputError(
        f"physically impossible: in {stated} its radiance is that of {np.nanmedian(kelvin):.4g} K, "
        f"and no other known unit gives {_EARTH_K[0]:g} to {_EARTH_K[1]:g} K"
    )


def _typical_k(axes: Array, values: Array) -> Array:
    """Return each spectrum's median brightness temperature in the band; NaN if it has none."""
    typical = np.full(len(values), np.nan)
    for row, (wavenumber, spectrum) in enumerate(zip(axes, values, strict=True)):
        known = np.flatnonzero((wavenumber >= BAND[0]) & (wavenumber <= BAND[1]) & (spectrum > 0))
        if known.size:
            known = known[:: 1 + known.size // _CHANNELS_JUDGED]
            with np.errstate(all="ignore"):
                kelvin = planck.brightness_temperature_k(wavenumber[known], spectrum[known])
            typical[row] = np.median(kelvin)
    return typical


def _is_earthly(kelvin: Array) -> Mask:
    return (kelvin >= _EARTH_K[0]) & (kelvin <= _EARTH_K[1])

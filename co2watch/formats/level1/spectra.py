"""The last steps of every reader of thermal-infrared spectra."""

from __future__ import annotations

from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.marks import SYNTHETIC_LINES_MARK, is_marked
from co2watch.formats.base.schema import EARLIEST, LAYOUTS, Identity, Kind
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Arrays
from co2watch.science.arrays import Array, Mask, Times

_LAYOUT = LAYOUTS[Kind.SPECTRA]
_EARTH_RADIUS_KM = 6371.0


def ground_zenith_deg(nadir_deg: Array, altitude_km: Array | float) -> Array:
    """Return the zenith angle at a spherical Earth of a ray that leaves at this angle to nadir."""
    sine = (1 + altitude_km / _EARTH_RADIUS_KM) * np.sin(np.radians(np.abs(nadir_deg)))
    hits = (sine <= 1) & (np.abs(nadir_deg) < 90)
    return np.asarray(np.degrees(np.arcsin(np.where(hits, sine, np.nan))))


def is_possible(time: Times) -> Mask:
    return np.asarray((time >= EARLIEST) & (time <= np.datetime64("now") + np.timedelta64(1, "D")))


def finish(source: Source, identity: Identity, wavenumber: Array, fields: Arrays) -> xr.Dataset:
    """Return the granule. Its slot is the first sounding's time, then the identity's own slot.

    Limits are applied sounding by sounding, since one impossible value must not refuse the file.
    """
    rejected = _drop_unplaced(fields)
    notes = [*identity.notes, *_flag_impossible(fields)]
    identity = replace(
        identity,
        slot=f"{fields['time'].min().astype('datetime64[s]')}{identity.slot}",
        simulated=is_marked(source),
        synthetic_lines=is_marked(source, SYNTHETIC_LINES_MARK),
        notes=notes,
        rejected=rejected,
    )
    fields["time"] = fields["time"].astype("datetime64[ns]")
    variables = {
        name: (spec.dims, values, {"units": spec.units} if spec.units else {})
        for name, values in {"wavenumber": wavenumber, **fields}.items()
        for spec in [_LAYOUT[name]]
    }
    return xr.Dataset(variables, attrs=asdict(identity))


def _drop_unplaced(fields: Arrays) -> dict[str, int]:
    timed = is_possible(fields["time"])
    north, east = fields["latitude"], fields["longitude"]
    keep = timed & (np.abs(north) <= 90) & (east >= -180) & (east <= 360)
    counts = {"no time": (~timed).sum(), "no position": (timed & ~keep).sum()}
    rejected = {reason: int(count) for reason, count in counts.items() if count}
    if not keep.any():
        listed = ", ".join(f"{count} with {reason}" for reason, count in rejected.items())
        raise InputError(f"holds no sounding with a time and a place ({listed})")
    fields["longitude"] = np.where(east >= 180, east - 360, east)
    for name, values in fields.items():
        fields[name] = values[keep]
    return rejected


def _flag_impossible(fields: Arrays) -> list[str]:
    """Blank what is outside the layout's limits, and clear `good` for its sounding."""
    notes, good = [], fields["good"]
    for name, values in fields.items():
        if (limits := _LAYOUT[name].limits) is None:
            continue
        wrong = (values < limits[0]) | (values > limits[1])
        if _LAYOUT[name].required:
            wrong |= np.isnan(values)
        values[wrong] = np.nan
        if (spoilt := wrong.reshape(good.size, -1).any(axis=1)).any():
            notes.append(
                f"{spoilt.sum()} of {good.size} soundings have no {name} within {limits[0]:g} to "
                f"{limits[1]:g} {_LAYOUT[name].units}".removesuffix(" 1")
            )
            good &= ~spoilt
    return notes

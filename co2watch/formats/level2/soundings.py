"""Steps that the readers of satellite soundings share."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.variables import Arrays, Hdf5Variables
from co2watch.science.arrays import Mask, Times

_LAND_PERCENT = 60
_DAY = np.timedelta64(1, "D")
_TIME_FILLS = (b"-9999", b"N/A")
_SURFACES = np.array(["unknown", "ocean", "mixed", "land"])
_GAINS = np.array(["unknown", "H", "M", "L"])
_TEMPERATURE_HPA = 500

# What one granule of a product covers, as numpy spells it: a day or a month.
Period = Literal["D", "M"]


def text_times(variables: Hdf5Variables) -> Times:
    """Return the table's `time`, which is ISO 8601 text in UTC."""
    stamps = np.strings.rstrip(variables.strings("time").ravel(), b"Z")
    # numpy would take a blank for "not a time", and a stamp that is cut short for a round one.
    whole = np.strings.str_len(stamps) >= len("2009-01-23 00:00:00")
    try:
        if whole.all():
            return np.array(stamps.tolist(), "datetime64[ms]")
    except ValueError:
        pass
    path = variables.path("time")
    return np.array([_parse_time(path, stamp) for stamp in stamps.tolist()], "datetime64[ms]")


def _parse_time(path: str, stamp: bytes) -> np.datetime64:
    if stamp.strip() in _TIME_FILLS:
        return np.datetime64("NaT", "ms")
    try:
        if stamp[16:17] == b":" and len(stamp) >= 19 and b"\0" not in stamp:
            # A leap second is held at the second before it, which keeps it in its day.
            return np.datetime64(stamp.decode().replace("23:59:60", "23:59:59"), "ms")
    except ValueError:
        pass
    raise InputError(f"is damaged: {path} holds {stamp.decode('latin-1')!r}, which is no time")


def passed(fields: Arrays, *flags: str, good: int = 0) -> Mask:
    """Take the flags out of `fields`, and tell where all those that it had are `good`."""
    result = np.ones(fields["time"].size, bool)
    for flag in flags:
        if flag in fields:
            result &= fields.pop(flag) == good
    return result


def usable(fields: Arrays, co2: str, period: Period) -> tuple[Mask, dict[str, int]]:
    """Return which soundings to keep, and count each of the others under its first reason."""
    keep = np.ones(fields["time"].size, bool)
    rejected = {}
    for reason, missing in (
        ("no time", np.isnat(fields["time"])),
        ("no position", np.isnan(fields["latitude"]) | np.isnan(fields["longitude"])),
        ("no CO2 value", np.isnan(fields[co2]).reshape(keep.size, -1).all(axis=1)),
    ):
        if count := int(np.count_nonzero(missing & keep)):
            rejected[reason] = count
            keep &= ~missing
    if count := int(np.count_nonzero(stray := _strays(fields["time"], keep, period))):
        rejected[f"a time outside the granule's {'day' if period == 'D' else 'month'}"] = count
    return keep & ~stray, rejected


def _strays(time: Times, candidates: Mask, period: Period) -> Mask:
    """Tell which candidates lie over a day outside the period of the median of those kept."""
    keep = candidates.copy()
    while keep.any():  # dropping strays can move the median across midnight
        slot = np.datetime64(median_day(time[keep])).astype(f"datetime64[{period}]")
        end = slot + np.timedelta64(1, period)
        outside = keep & ((time < slot - _DAY) | (time > end + _DAY))
        if not outside.any():
            break
        keep &= ~outside
    return candidates & ~keep


def drop_unusable(fields: Arrays, co2: str, period: Period = "M") -> dict[str, int]:
    """Keep only the usable soundings in `fields`, and return the counts of the others."""
    keep, rejected = usable(fields, co2, period)
    if not keep.any():
        counts = ", ".join(f"{count} with {reason}" for reason, count in rejected.items())
        raise InputError(f"holds no valid CO2 value ({counts})")
    if rejected:
        for name, values in fields.items():
            fields[name] = values[keep]
    east = fields["longitude"]
    east[(east >= 180) & (east <= 360)] -= 360
    return rejected


def median_day(time: Times) -> str:
    """Return the UTC day of the median sounding: an orbit may begin before midnight."""
    if time.size == 0:
        raise InputError("holds no valid CO2 value with a time and a position")
    return str(np.sort(time)[time.size // 2].astype("datetime64[D]"))


def surface(land_percent: NDArray[Any]) -> NDArray[np.str_]:
    index = 1 * (land_percent >= 0) + (land_percent > 0) + (land_percent >= _LAND_PERCENT)
    return np.asarray(_SURFACES[index])


def flagged_surface(flag: NDArray[Any], land: int) -> NDArray[np.str_]:
    """Return the surface from a flag of 0 and 1, of which `land` is one."""
    return surface(np.select([flag == land, flag == 1 - land], [100, 0], -1))


def gain(letters: NDArray[np.bytes_]) -> NDArray[np.str_]:
    return np.asarray(_GAINS[(letters == b"H") + 2 * (letters == b"M") + 3 * (letters == b"L")])


def temperature_500(kelvin: NDArray[Any], pressure_hpa: NDArray[Any]) -> NDArray[np.float32]:
    """Interpolate profiles to 500 hPa in log pressure; NaN where they do not span it."""
    if pressure_hpa.shape not in (kelvin.shape, kelvin.shape[1:]):
        raise InputError(
            f"has temperatures of the shape {kelvin.shape} on pressures of {pressure_hpa.shape}"
        )
    if pressure_hpa.ndim == 1 and _TEMPERATURE_HPA in (levels := pressure_hpa.tolist()):
        return kelvin[:, levels.index(_TEMPERATURE_HPA)].astype(np.float32)
    rows = np.arange(len(kelvin))
    with np.errstate(all="ignore"):
        depth = np.broadcast_to(np.log(pressure_hpa / _TEMPERATURE_HPA), kelvin.shape)
        below = np.where(depth >= 0, depth, np.inf).argmin(axis=1)
        above = np.where(depth <= 0, depth, -np.inf).argmax(axis=1)
        down, up = depth[rows, below], depth[rows, above]
        share = np.where(down == 0, 0, down / (down - up))
        result = (1 - share) * kelvin[rows, below] + share * kelvin[rows, above]
    return np.where((down >= 0) & (up <= 0), result, np.nan).astype(np.float32)


def start_at_surface(fields: Arrays, usually_top_first: bool = False) -> None:
    """Reverse the vertical axes if the pressures rise along them; without any, go by custom."""
    top_first = usually_top_first
    if "pressure" in fields:
        later, earlier = fields["pressure"][:, 1:], fields["pressure"][:, :-1]
        top_first = bool(np.count_nonzero(later > earlier) > np.count_nonzero(later < earlier))
    if top_first:
        for name, values in fields.items():
            if values.ndim > 1:
                fields[name] = np.ascontiguousarray(np.flip(values, tuple(range(1, values.ndim))))


def blank_missing_layers(fields: Arrays) -> None:
    """Make a profile's layer NaN in every variable where it lacks CO2 or pressure."""
    shape = fields["co2"].shape
    layered = {name: values for name, values in fields.items() if values.ndim > 1}
    for name, values in layered.items():
        if set(values.shape[1:]) != {shape[1]}:
            raise InputError(f"{name} has the shape {values.shape}, but CO2 has {shape[1]} layers")
    missing = np.isnan(fields["co2"]) | np.isnan(fields["pressure"])
    for values in layered.values():
        values[missing] = np.nan
        if values.ndim == 3:
            values.swapaxes(1, 2)[missing] = np.nan

"""What readers of netCDF files share: look-up in any case, masked reads, and the CF conventions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from co2watch.errors import InputError
from co2watch.science.arrays import Array, Times

if TYPE_CHECKING:
    import netCDF4

    from co2watch.formats.base.source import Source

Group: TypeAlias = "netCDF4.Dataset"
Variable: TypeAlias = "netCDF4.Variable[Any]"

_AXIS_NAMES = {
    "time": ("time", "valid_time", "t", "date"),
    "latitude": ("latitude", "lat", "lats"),
    "longitude": ("longitude", "lon", "lons", "long"),
}
_AXIS_UNITS = {
    "time": re.compile(r"\w+\s+since\s.+", re.IGNORECASE),
    "latitude": re.compile(r"degrees?[_ ]?n(orth)?", re.IGNORECASE),
    "longitude": re.compile(r"degrees?[_ ]?e(ast)?", re.IGNORECASE),
}
_SINCE = re.compile(r"(\w+)\s+since\s+(.+)", re.IGNORECASE)
_SECONDS = {
    **dict.fromkeys(["day", "d"], 86400.0),
    **dict.fromkeys(["hour", "hr", "h"], 3600.0),
    **dict.fromkeys(["minute", "min"], 60.0),
    **dict.fromkeys(["second", "sec", ""], 1.0),  # "s" without its plural ending
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_MICROSECONDS_PER_DAY = 86_400_000_000
_MAX_SECONDS = 10_000 * 366 * 86400.0


def find_variable(group: Group, *names: str) -> Variable | None:
    """Return the first of these variables that the group has, whatever its case."""
    for name in names:
        if (found := _match(group.variables, name)) is not None:
            return group.variables[found]
    return None


def attribute(item: Group | Variable, *names: str) -> str:
    """Return the first of these attributes that is not blank, whatever its case, else ""."""
    for name in names:
        found = _match(item.ncattrs(), name)
        if found is not None and (text := str(item.getncattr(found)).strip(" \t\r\n\0")):
            return text
    return ""


def read_floats(
    source: Source,
    variable: Variable,
    dtype: DTypeLike = np.float64,
    only: Mapping[str, slice] | None = None,
) -> NDArray[Any]:
    """Return a variable unpacked, with NaN for fills, infinities and values marked invalid.

    `only` gives the part to read along some dimensions.
    """
    if not is_numeric(variable):
        raise InputError(f"{variable.name} does not hold numbers")
    parts = [(only or {}).get(dimension, slice(None)) for dimension in variable.dimensions]
    shape = [len(range(size)[part]) for size, part in zip(variable.shape, parts, strict=True)]
    source.check_size(variable.name, shape)
    stored = variable[tuple(parts)] if only and parts else variable[...]
    with np.errstate(over="ignore"):
        values = np.require(np.ma.getdata(stored), dtype, ["W"])
    np.copyto(values, np.nan, where=np.ma.getmask(stored) | np.isinf(values))
    return values


def is_numeric(variable: Variable) -> bool:
    """Tell plain numbers from text and from user-defined types."""
    return isinstance(variable.datatype, np.dtype) and variable.datatype.kind in "iuf"


def find_axis(group: Group, dimensions: Iterable[str], axis: str) -> Variable | None:
    """Return the "time", "latitude" or "longitude" coordinate along one of these dimensions."""
    along = [(dimension,) for dimension in dimensions]

    def evidence(variable: Variable) -> tuple[bool, bool, bool]:
        standard_name = attribute(variable, "standard_name")
        return (
            standard_name == axis,
            # A rotated pole's coordinates may be called lat and lon, but are not.
            variable.name.lower() in _AXIS_NAMES[axis] and not standard_name.startswith("grid_"),
            bool(_AXIS_UNITS[axis].fullmatch(attribute(variable, "units"))),
        )

    found = [v for v in group.variables.values() if v.dimensions in along and any(evidence(v))]
    return max(found, key=lambda v: (v.dimensions == (v.name,), *evidence(v)), default=None)


def find_bounds(group: Group, coordinate: Variable) -> Variable | None:
    """Return the variable that holds both ends of each of a coordinate's cells."""
    bounds = find_variable(group, attribute(coordinate, "bounds"))
    return bounds if bounds is not None and bounds.shape == (*coordinate.shape, 2) else None


def formula_terms(variable: Variable) -> dict[str, str]:
    """Return the name of the variable for each term of a parametric vertical coordinate."""
    pairs = re.findall(r"(\w+)\s*:\s*(\S+)", attribute(variable, "formula_terms"))
    return {term.lower(): name for term, name in pairs}


def read_times(source: Source, variable: Variable, *, centred: bool = False) -> Times:
    """Return a CF time variable in UTC; with `centred`, the middle of its bounds if it has any."""
    if not is_numeric(variable) and variable.name.lower() == "date":
        source.check_size(variable.name, variable.shape)
        return _from_digits(
            variable.name, np.array([str(v).replace("-", "")[:8] for v in variable[:]], float)
        )
    values = read_floats(source, variable)
    if variable.name.lower() == "date" and "since" not in attribute(variable, "units"):
        return _from_digits(variable.name, values)
    if centred and (bounds := find_bounds(variable.group(), variable)) is not None:
        middles = read_floats(source, bounds).mean(axis=-1)
        values = np.where(np.isnan(middles), values, middles)
    try:
        return decode_times(values, attribute(variable, "units"), attribute(variable, "calendar"))
    except InputError as error:
        raise InputError(f"{variable.name} {error.cause}") from error


def _from_digits(name: str, values: Array) -> Times:
    """ERA5's monthly means give their dates as numbers like 20160801, without units."""
    try:
        days = [date.fromisoformat(f"{value:.0f}") for value in values.ravel()]
    except ValueError:
        raise InputError(
            f"{name} has no units like 'days since 2000-01-01', and is not YYYYMMDD"
        ) from None
    return np.array(days, "datetime64[us]").reshape(values.shape)


def decode_times(values: Array, units: str, calendar: str = "") -> Times:
    """Return CF times to the microsecond, NaT for NaN.

    A date of a model calendar keeps its year, month and day, except that a month longer than the
    real one (a February of 30 days) is squeezed to fit. "Months" are calendar months.
    """
    parts = _SINCE.fullmatch(units.strip())
    step = parts[1].lower().removesuffix("s") if parts else None
    if parts is None or not (step in _SECONDS or step == "month"):
        raise InputError(f"has the units {units!r}, not ones like 'days since 2000-01-01'")
    times = np.full(values.shape, np.datetime64("NaT", "us"))
    known = np.isfinite(values)
    if not known.any():
        return times
    calendar = calendar.lower() or "standard"
    if np.abs(values[known]).max() > _MAX_SECONDS / _SECONDS.get(step, 31 * 86400.0):
        raise InputError(f"is physically impossible: thousands of years in {units}")
    try:
        if step == "month":
            times[known] = _after_months(values[known], parts[2], calendar)
        else:
            times[known] = _after_seconds(values[known] * _SECONDS[step], parts[2], calendar)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"cannot be read as {units!r} in the calendar {calendar!r} ({error})"
        ) from error
    return times


def _after_seconds(seconds: Array, origin: str, calendar: str) -> Times:
    if calendar not in _REAL_CALENDARS:
        return np.array([_real_time(day) for day in _dates(seconds, origin, calendar)])
    # The library places one instant, minding time zones and Julian origins; the rest is addition.
    anchor = np.floor(seconds.max(keepdims=True))
    offsets = np.round((seconds - anchor) * 1e6).astype("timedelta64[us]")
    return np.asarray(np.datetime64(_dates(anchor, origin, calendar)[0].isoformat()) + offsets)


def _after_months(months: Array, origin: str, calendar: str) -> Times:
    start = _real_time(_dates(np.zeros(1), origin, calendar)[0])
    first = start.astype("datetime64[M]")
    whole, fraction = np.divmod(months + (start - first) / _length(first), 1)
    month = first + whole.astype("timedelta64[M]")
    return np.asarray(month + _length(month) * fraction)


def _dates(seconds: Array, origin: str, calendar: str) -> Any:
    import cftime

    return cftime.num2date(seconds, f"seconds since {origin}", calendar)


def _real_time(day: Any) -> np.datetime64[Any]:
    month = np.datetime64(12 * (day.year - 1970) + day.month - 1, "M")
    seconds = ((day.day - 1) * 24 + day.hour) * 3600 + day.minute * 60 + day.second
    real_days = int(_length(month).astype(np.int64)) // _MICROSECONDS_PER_DAY
    microseconds = (seconds * 1_000_000 + day.microsecond) * min(real_days, day.daysinmonth)
    return month + np.timedelta64(microseconds // day.daysinmonth, "us")


def _length(month: Any) -> Any:
    return (month + 1).astype("datetime64[us]") - month.astype("datetime64[us]")


def _match(names: Iterable[str], wanted: str) -> str | None:
    matches = [name for name in names if name.lower() == wanted.lower()]
    return wanted if wanted in matches else next(iter(matches), None)

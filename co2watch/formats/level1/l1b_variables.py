"""Variables of HDF5 Level 1B files: fields of records, and those whose names are unknown to us."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, units
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Arrays, Field, Hdf5Variables
from co2watch.formats.level1 import spectra
from co2watch.science.arrays import Array, Mask, Times

_TARGET = "(target|cent(er|re)|boresight|surface|ground|footprint|observation|obs|exposure)"
# Likely names, in lower case and without punctuation; best first.
_LIKELY = {
    "time": (f"{_TARGET}(start)?time", "(utc|tai|tai93)?(date)?time(utc|tai|tai93|stamp)?"),
    "latitude": (f"{_TARGET}(geodetic)?lat(itude)?", "(geodetic)?lat(itude)?(deg)?"),
    "longitude": (f"{_TARGET}(geodetic)?lon(g|gitude)?", "(geodetic)?lon(g|gitude)?(deg)?"),
    "zenith": ("(sat(ellite)?|sensor|view(ing)?)zenith(angle)?",),
}
_OF_SOMETHING_ELSE = re.compile("spacecraft|satellite|orbit|sun|solar|moon|swir|calib", re.I)
_PLAUSIBLE_DEGREES = {"latitude": (-90, 90), "longitude": (-180, 360), "zenith": (-80, 80)}
_CLOCK_PARTS = ("year", "month", "day", "hour", "min", "sec")
_FARTHEST_S = 1e11

Clock = Callable[[Array], Times]


def has_group(source: Source, name: str) -> bool:
    """Tell, in microseconds if not, whether the root of an HDF5 file has this group."""
    file = source.hdf5
    return (
        file is not None
        and file.id.links.exists(name.encode())
        and source.hdf5_has(name)
        and isinstance(file[name], h5py.Group)
    )


class L1bVariables(Hdf5Variables):
    """A path may go on into an array of records, by a field's name or its number from 0.

    Paths without a leading slash start at `root`, and so does the search for unknown names.
    """

    def __init__(
        self, source: Source, format_name: str, table: Mapping[str, Field], root: str = ""
    ) -> None:
        super().__init__(source, format_name, table)
        self.root = root

    def path(self, key: str) -> str:
        path = super().path(key)
        return f"{self.root}/{path}" if path and not path.startswith("/") else path

    def is_set(self, key: str) -> bool:
        return key in self._overrides

    def missing(self, key: str) -> InputError:
        if self.path(key):
            return super().missing(key)
        return InputError(f"has no {key} under a name that we know; set {self._setting}.{key}")

    def unit(self, path: str) -> str:
        dataset, member = self._find(path) or (None, "")
        if dataset is None or member:
            return ""
        stated = [
            dataset.attrs[name] for name in dataset.attrs if name.lower() in ("units", "unit")
        ]
        text = np.ravel(stated[0])[0] if stated and np.size(stated[0]) else ""
        return (text.decode("utf-8", "replace") if isinstance(text, bytes) else str(text)).strip()

    def shape(self, key: str) -> tuple[int, ...]:
        if (found := self._find(self.path(key))) is None:
            raise self.missing(key)
        return tuple(found[0].shape or (0,))

    def group_attribute(self, key: str) -> float:
        """Return a number whose path ends in the name of a group's attribute."""
        group, _, name = self.path(key).rpartition("/")
        file = self.source.hdf5
        if file is None or not self.source.hdf5_has(group) or name not in file[group].attrs:
            raise self.missing(key)
        # Through its shortest spelling, a single-precision 0.06 is 0.06 again.
        return float(str(np.ravel(file[group].attrs[name])[0]))

    def required(self, key: str, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        if (values := self.numbers_at(self.path(key), dtype)) is None:
            raise self.missing(key)
        return values

    def column(self, key: str, n: int) -> Array | None:
        """Return one number for each sounding, or None if the file has no such variable."""
        if (values := self.numbers(key, np.float64)) is None:
            return None
        if (column := _one_each(values, n)) is None:
            raise self.misshapen(key, values, n)
        return column

    def geolocation(self, n: int, clock: Clock | None = None) -> Arrays:
        """Return time and place. `clock` reads times that are numbers without a unit."""
        fields = {"time": self._search("time", lambda path: self._times(path, n, clock))}
        fields |= {key: self.degrees(key, n) for key in ("latitude", "longitude")}
        for key, values in fields.items():
            if values is None:
                raise self.missing(key)
        return {key: np.asarray(values) for key, values in fields.items()}

    def degrees(self, key: str, n: int) -> Array | None:
        def read(path: str) -> Array | None:
            values = self._stored(path)
            if values is None or values.dtype.kind not in "iuf":
                return None
            return _one_each(np.where(values <= -999, np.nan, values.astype(np.float64)), n)

        return self._search(key, read)

    def _search(self, key: str, read: Callable[[str], Any]) -> NDArray[Any] | None:
        """Read the table's path, else the one variable with a likely name and plausible values."""
        if self.has(key):
            if (values := read(self.path(key))) is None:
                raise InputError(
                    f"{self.path(key)} is not a {key} for each sounding ({self._setting}.{key})"
                )
            return np.asarray(values)
        if self.is_set(key):
            raise self.missing(key)
        for pattern in _LIKELY[key]:
            named = [path for path in self._paths if _is_named(path, pattern, key)]
            found = {p: v for p in named if (v := read(p)) is not None and _is_plausible(key, v)}
            if not found:
                continue
            path, values = next(iter(found.items()))
            if not all(np.array_equal(values, v, equal_nan=True) for v in found.values()):
                raise InputError(
                    f"its {key} could be {' or '.join(found)}; set {self._setting}.{key}"
                )
            self.notes.append(f"took {path} for the {key}, by its name and values")
            return np.asarray(values)
        return None

    def _times(self, path: str, n: int, clock: Clock | None) -> Times | None:
        parts = [self._stored(f"{path}/{part}") for part in _CLOCK_PARTS]
        if (known := [part for part in parts if part is not None]) and len(known) == len(parts):
            fit = all(part.size == n and part.dtype.kind in "iuf" for part in known)
            return _from_calendar(np.array([p.ravel() for p in known], np.float64)) if fit else None
        if (values := self._stored(path)) is None or values.size != n:
            return None
        if values.dtype.kind == "S":
            return np.array([_from_text(stamp) for stamp in values.ravel().tolist()])
        if values.dtype.kind not in "iuf":
            return None
        unit, numbers = self.unit(path), values.ravel().astype(np.float64)
        farthest = _FARTHEST_S / (units.seconds_per(unit) or 1)
        numbers[(numbers <= 0) | (numbers > farthest)] = np.nan
        if clock is not None and ("since" not in unit or "1993" in unit):
            return clock(numbers)
        return netcdf.decode_times(numbers, unit) if "since" in unit else None

    @cached_property
    def _datasets(self) -> dict[str, h5py.Dataset]:
        """Every array of the file. The visit follows no link."""
        found = {}

        def add(name: str, item: object) -> None:
            if isinstance(item, h5py.Dataset):
                found[f"/{name}"] = item

        if self.source.hdf5 is not None:
            self.source.hdf5.visititems(add)
        return found

    @cached_property
    def _paths(self) -> list[str]:
        return [
            path + member
            for path, dataset in self._datasets.items()
            if path.startswith(f"{self.root}/")
            for member in ("", *(f"/{name}" for name in dataset.dtype.names or ()))
        ]

    def _find(self, path: str) -> tuple[h5py.Dataset, str] | None:
        path = path if path.startswith("/") else f"{self.root}/{path}"
        if path in self._datasets:
            return self._datasets[path], ""
        above, _, member = path.rpartition("/")
        names = (self._datasets[above].dtype.names or ()) if above in self._datasets else ()
        if member not in names and member.isdecimal() and int(member) < len(names):
            member = names[int(member)]
        return (self._datasets[above], member) if member in names else None

    def _stored(self, path: str) -> NDArray[Any] | None:
        if (found := self._find(path)) is None:
            return None
        dataset, member = found
        if not dataset.dtype.names:
            return self.source.hdf5_array(dataset.name)
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{dataset.name} has external storage; data must be stored in place")
        self.source.check_size(dataset.name, (*dataset.shape, -(-dataset.dtype.itemsize // 8)))
        values = np.asarray(dataset[...][member] if member else dataset[...])
        return values.astype("S") if values.dtype.kind == "O" else values

    def _exists(self, path: str) -> bool:
        return bool(path) and any(self._find(path + below) for below in ("", "/year"))

    def _numbers(self, path: str, dtype: DTypeLike) -> NDArray[Any] | None:
        if (values := self._stored(path)) is not None and values.dtype.kind not in "iuf":
            raise InputError(f"{path} does not hold numbers")
        return None if values is None else values.astype(dtype, copy=False)


def _is_named(path: str, pattern: str, key: str) -> bool:
    folder, _, name = path.rpartition("/")
    if key != "zenith" and _OF_SOMETHING_ELSE.search(folder):
        return False
    return bool(re.fullmatch(pattern, re.sub("[^a-z0-9]", "", name.lower())))


def _is_plausible(key: str, values: NDArray[Any]) -> bool:
    if key == "time":
        fits: Mask = spectra.is_possible(values) & (values > np.datetime64("2004-07-15"))  # Aura
    else:
        fits = (values >= _PLAUSIBLE_DEGREES[key][0]) & (values <= _PLAUSIBLE_DEGREES[key][1])
    return bool(fits.any() and 2 * fits.sum() >= np.count_nonzero(~np.isnan(values)))


def _one_each(values: Array, n: int) -> Array | None:
    """Return a value for each sounding. Of a leading axis of bands, the last is the thermal one."""
    if values.size == n:
        return values.ravel()
    return values[-1] if values.ndim == 2 and values.shape[1] == n and values.size else None


def _from_calendar(parts: Array) -> Times:
    least, most = np.array([[1957, 1, 1, 0, 0, 0], [2200, 12, 31, 23, 59, 61]])[..., None]
    valid = ((parts >= least) & (parts <= most)).all(axis=0)
    year, month, day, hour, minute, second = np.where(valid, parts, least)
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    # A leap second is held at the second before it, which keeps it in its day.
    seconds = 3600 * hour + 60 * minute + np.where(second >= 60, second - 1, second)
    times = days + np.rint(1e6 * seconds).astype("timedelta64[us]")
    return np.where(
        valid & (days.astype(months.dtype) == months), times, np.datetime64("NaT", "us")
    )


def _from_text(stamp: bytes) -> np.datetime64[Any]:
    found = re.fullmatch(rb"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,6})?)\d*Z?", stamp.strip())
    try:
        return np.datetime64(
            found[1].decode().replace(":59:60", ":59:59") if found else "NaT", "us"
        )
    except ValueError:
        return np.datetime64("NaT", "us")

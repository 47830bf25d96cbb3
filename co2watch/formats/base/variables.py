"""Where a satellite format keeps its variables, and how `reading.variables` overrides that."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, units
from co2watch.formats.base.source import Source

Arrays = dict[str, NDArray[Any]]

# What a note ends with if a granule lacks a quality flag. Its pairs are then flagged.
UNSCREENED = "taken as passed"

_FILL = -999.0  # and anything below it
_PLAUSIBLE_PPM = (200, 1000)


class Field(NamedTuple):
    """One row of a format's table."""

    path: str
    required: bool = False
    ndim: int = 1
    otherwise: tuple[str, ...] = ()  # other paths in use
    # What its absence leads to, for the note; None where absence is usual and needs no note.
    absent: str | None = ""


class Hdf5Variables:
    """The variables of one HDF5 file, by their keys in its format's table."""

    def __init__(self, source: Source, format_name: str, table: Mapping[str, Field]) -> None:
        self.source, self.table = source, table
        self.notes: list[str] = []
        self._setting = f"reading.variables.{format_name}"
        self._overrides = source.options.variables.get(format_name, {})

    def check_overrides(self) -> None:
        """Refuse an unknown key. Recognition must not, or one typo would stop every format."""
        if unknown := sorted(self._overrides.keys() - self.table.keys()):
            raise InputError(
                f"cannot be read: {self._setting} has the unknown key {unknown[0]!r} "
                f"(known: {', '.join(self.table)})"
            )

    def path(self, key: str) -> str:
        field = self.table[key]
        if key in self._overrides or not field.otherwise:
            return self._overrides.get(key, field.path)
        return next(filter(self._exists, (field.path, *field.otherwise)), field.path)

    def has(self, *keys: str) -> bool:
        return all(self._exists(self.path(key)) for key in keys)

    def missing(self, key: str) -> InputError:
        return InputError(f"lacks {self.path(key)}; if it is elsewhere, set {self._setting}.{key}")

    def numbers(self, key: str, dtype: DTypeLike = np.float32) -> NDArray[Any] | None:
        """Return a variable with NaN for its fills. Note or refuse its absence."""
        field, path = self.table[key], self.path(key)
        if (values := self.numbers_at(path, dtype)) is not None:
            return values
        if field.required:
            raise self.missing(key)
        if field.absent is not None or key in self._overrides:
            self.notes.append(f"lacks {path}" + (f", {field.absent}" if field.absent else ""))
        return None

    def numbers_at(self, path: str, dtype: DTypeLike = np.float32) -> NDArray[Any] | None:
        """Return what is at a path, with NaN for its fills."""
        values = self._numbers(path, dtype) if path else None
        if values is not None:
            values[values <= _FILL] = np.nan
        return values

    def per_sounding(self, n: int, keys: Iterable[str]) -> Arrays:
        """Return those of the variables that the file has, each with a row for `n` soundings."""
        found = {}
        for key in keys:
            if (values := self.numbers(key)) is None:
                continue
            if values.ndim != self.table[key].ndim or len(values) != n or values.size == 0:
                raise self.misshapen(key, values, n)
            found[key] = values
        return found

    def misshapen(self, key: str, values: NDArray[Any], n: int) -> InputError:
        return InputError(
            f"{self.path(key)} has the shape {values.shape}, but there are {n} soundings "
            f"({self._setting}.{key})"
        )

    def strings(self, key: str) -> NDArray[np.bytes_]:
        """Return a required array of text."""
        values = self.source.hdf5_array(self.path(key))
        if values is None:
            raise self.missing(key)
        if values.size == 0:
            raise InputError("holds no soundings")
        if values.dtype.kind != "S" or values.ndim == 0:
            raise InputError(f"{self.path(key)} is not an array of text")
        return values

    def _exists(self, path: str) -> bool:
        return bool(path) and self.source.hdf5_has(path)

    def _numbers(self, path: str, dtype: DTypeLike) -> NDArray[Any] | None:
        values = self.source.hdf5_array(path)
        if values is not None and values.dtype.kind == "S":
            raise InputError(f"{path} holds text where numbers are expected")
        return None if values is None else values.astype(dtype, copy=False)


class NetcdfVariables(Hdf5Variables):
    """The same for netCDF, where names match in any case and variables state their units."""

    def attribute(self, *names: str) -> str:
        """Return the first of these root attributes that the file has, else ""."""
        return "" if self.source.netcdf is None else netcdf.attribute(self.source.netcdf, *names)

    def described(self, key: str, *names: str) -> str:
        """Return the first of these attributes that a variable has, else ""."""
        variable = self.find(self.path(key))
        return "" if variable is None else netcdf.attribute(variable, *names)

    def find(self, path: str) -> netcdf.Variable | None:
        *folders, name = path.strip("/").split("/")
        group: Any = self.source.netcdf
        for folder in folders:
            below = {} if group is None else group.groups
            group = next((below[key] for key in below if key.lower() == folder.lower()), None)
        return None if group is None else netcdf.find_variable(group, name)

    def clock(self, key: str) -> NDArray[np.float64]:
        """Return the numbers that give the soundings' times."""
        values = self.numbers(key, np.float64)
        if values is None or values.size == 0:
            raise InputError("holds no soundings")
        if values.ndim != 1:
            raise InputError(f"{self.path(key)} is not one number for each sounding")
        return values

    def first_letters(self, key: str, n: int) -> NDArray[np.bytes_] | None:
        """Return each sounding's first letter, or None if the variable is absent or not text."""
        variable = self.find(self.path(key))
        if variable is None or netcdf.is_numeric(variable):
            return None
        self.source.check_size(variable.name, variable.shape)
        variable.set_auto_maskandscale(False)
        variable.set_auto_chartostring(False)
        letters = np.asarray(variable[...]).astype("S1")
        if letters.shape[:1] != (n,) or letters.size == 0:
            raise self.misshapen(key, letters, n)
        return letters.reshape(n, -1)[:, 0]

    def ppm_factor(self, key: str, values: NDArray[Any]) -> float:
        """Return what turns CO2 into ppm: by its units, unless they are absent or known to lie."""
        path, stated = self.path(key), self.described(key, "units", "unit")
        known = values[np.isfinite(values)]
        size = float(np.median(known[:: 1 + known.size // 1000])) if known.size else np.nan
        low, high = _PLAUSIBLE_PPM
        # GHG-CCI files say 1e-9 of values in ppm.
        if stated.lower() in ("", "n/a", "none") or (stated == "1e-9" and not size > high):
            in_ppm = not low <= 1e6 * size <= high
            self.notes.append(
                f"{path} has the units {stated!r}; its values were taken as "
                + ("ppm" if in_ppm else "mol/mol")
            )
            return 1.0 if in_ppm else 1e6
        return units.ppm_factor(path, stated, "mole_fraction")

    def to_hpa(self, fields: Arrays, *keys: str) -> None:
        """Convert the pressures among `fields`. All these products are in hPa unless they say."""
        for key in keys:
            if key in fields and units.is_pressure(stated := self.described(key, "units", "unit")):
                fields[key] *= units.hpa_factor(key, stated)

    def _exists(self, path: str) -> bool:
        return self.find(path) is not None

    def _numbers(self, path: str, dtype: DTypeLike) -> NDArray[Any] | None:
        if (variable := self.find(path)) is None:
            return None
        with warnings.catch_warnings():
            # Fill values that are given as text are of no use to the library, which says so.
            warnings.filterwarnings("ignore", "WARNING: .* not used since it")
            return netcdf.read_floats(self.source, variable, dtype)


def from_name(source: Source, pattern: str) -> re.Match[str] | None:
    """Search the file's own name, leaving out the folders and archives that hold it."""
    return re.search(pattern, re.split(r"[/!]", source.name)[-1], re.IGNORECASE)

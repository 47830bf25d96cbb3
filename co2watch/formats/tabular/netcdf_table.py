"""Variables along the samples of a netCDF file, as a table of samples."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.netcdf import Variable, attribute, is_numeric, read_floats
from co2watch.formats.base.source import Source
from co2watch.formats.tabular.sample_table import STRINGS, Cells, Heading, Table

_VERTICAL = ("vertical", "z", "level")


def has_variables(source: Source, *names: str) -> bool:
    """Tell whether a file has all these, without opening an HDF5 granule as netCDF."""
    if source.hdf5 is not None:
        return all(source.hdf5_has(name) for name in names)
    return source.netcdf is not None and all(name in source.netcdf.variables for name in names)


def is_column(variable: Variable, dimension: str) -> bool:
    """Tell whether a variable has one number or one word at each place along the dimension."""
    return variable.dimensions[:1] == (dimension,) and (
        variable.ndim == 1 or (variable.ndim == 2 and variable.dtype == "S1")
    )


def as_table(source: Source, columns: list[tuple[Heading, Variable]]) -> Table:
    return Table(
        [heading for heading, _ in columns],
        lambda wanted: Cells([_cells(source, columns[index][1]) for index in wanted]),
    )


class SampleAxes:
    """Lays variables out as one row for each sample, from any of CF's discrete geometries.

    A scalar holds for all samples, and a variable of the stations or flights for each one's own.
    The values that NCAR's files have within each second are averaged.
    """

    def __init__(self, source: Source, main: Variable, clocks: list[Variable]) -> None:
        self._source = source
        self._sizes = _sizes(main) or {main.dimensions[0]: main.shape[0]}
        self.shape = tuple(self._sizes.values())
        self._timed = {d for clock in clocks for d in clock.dimensions if d in self._sizes}
        # In a ragged array, the variable that counts or indexes the samples of each instance.
        self._ragged: Variable | None = None
        # The dimension of the stations, inlets or flights, if there are several.
        self.instances: str | None = None
        for variable in main.group().variables.values():
            if variable.ndim == 1 and attribute(variable, "sample_dimension") in self._sizes:
                self._ragged, self.instances = variable, variable.dimensions[0]
            elif variable.ndim == 1 and (name := attribute(variable, "instance_dimension")):
                self._ragged, self.instances = variable, name
        if len(self._sizes) == 2 and self._timed:
            spare = [d for d in self._sizes if d not in self._timed] or list(self._sizes)
            self.instances = None if spare[0] in _VERTICAL else spare[0]

    def spans(self, variable: Variable) -> bool:
        """Tell whether a variable has a value for every sample."""
        along = _sizes(variable).keys()
        if not is_numeric(variable) and (variable.ndim == 0 or len(along) > 1):
            return False
        return along <= self._sizes.keys() or set(along) == {self.instances}

    def varies_in_time(self, variable: Variable) -> bool:
        return bool(_sizes(variable).keys() - {self.instances})

    def cells(self, variable: Variable) -> NDArray[Any]:
        values = _cells(self._source, variable)
        if is_numeric(variable) and variable.ndim and _is_within_a_second(variable.dimensions[-1]):
            counts = np.isfinite(values).sum(axis=-1)
            values = np.nansum(values, axis=-1) / np.where(counts, counts, np.nan)
        return self.spread(variable, values)

    def spread(self, variable: Variable, values: NDArray[Any]) -> NDArray[Any]:
        """Return a value for each sample from those along a variable's dimensions."""
        own = _sizes(variable)
        values = values.reshape(tuple(own.values()))
        if self._ragged is not None and set(own) == {self.instances}:
            return np.asarray(values[self.numbering().astype(np.int64)])
        values = values.transpose([list(own).index(d) for d in self._sizes if d in own])
        values = values.reshape([own.get(d, 1) for d in self._sizes])
        return np.broadcast_to(values, self.shape).reshape(-1)

    def numbering(self) -> NDArray[np.float64]:
        """Return the number of each sample's station or flight."""
        if self._ragged is None:
            axis = list(self._sizes).index(self.instances or "")
            return np.ravel(np.indices(self.shape, np.float64)[axis])
        values, n_samples = read_floats(self._source, self._ragged), math.prod(self.shape)
        is_count = bool(attribute(self._ragged, "sample_dimension"))
        if not (values >= 0).all() or (values.sum() if is_count else values.size) != n_samples:
            raise InputError(f"{self._ragged.name} does not account for the {n_samples} samples")
        return np.repeat(np.arange(float(values.size)), values.astype(int)) if is_count else values


def _sizes(variable: Variable) -> dict[str, int]:
    """Return the dimensions along which a variable has several numbers or words."""
    sizes = list(zip(variable.dimensions, variable.shape, strict=True))
    if variable.dtype == "S1" and (variable.ndim > 1 or re.search("str|char|len", str(sizes))):
        sizes.pop()
    return {name: size for name, size in sizes if size != 1 and not _is_within_a_second(name)}


def _is_within_a_second(dimension: str) -> bool:
    return bool(re.fullmatch(r"sps\d+", dimension))


def _cells(source: Source, variable: Variable) -> NDArray[Any]:
    """Return numbers in the least precision that holds them, and characters as bytes."""
    if is_numeric(variable):
        packed = {"scale_factor", "add_offset"} & set(variable.ncattrs())
        exact = np.float64 if packed else np.result_type(variable.dtype, np.float32)
        return read_floats(source, variable, exact)
    source.check_size(variable.name, variable.shape)
    variable.set_auto_mask(False)
    variable.set_auto_chartostring(False)
    stored = np.ascontiguousarray(variable[...])
    if stored.dtype.kind == "S":
        is_word = stored.ndim > 1 or not _sizes(variable)
        return stored.view(f"S{stored.shape[-1] if is_word else 1}").reshape(-1)
    return np.strings.strip(stored.astype(STRINGS))

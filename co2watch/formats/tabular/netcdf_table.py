"""Variables along one dimension of a netCDF file, as a table of samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.formats.base.netcdf import Variable, is_numeric, read_floats
from co2watch.formats.base.source import Source
from co2watch.formats.tabular.sample_table import STRINGS, Cells, Heading, Table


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


def _cells(source: Source, variable: Variable) -> NDArray[Any]:
    if is_numeric(variable):
        return read_floats(source, variable)
    source.check_size(variable.name, variable.shape)
    variable.set_auto_mask(False)
    variable.set_auto_chartostring(False)
    stored = np.ascontiguousarray(variable[...])
    if stored.dtype.kind == "S":
        width = stored.shape[1] if stored.ndim == 2 else 1
        stored = np.strings.decode(stored.view(f"S{width}").reshape(len(stored)), "latin-1")
    return np.strings.strip(stored.astype(STRINGS))

"""NIES GOSAT SWIR Level 3 CO2: a month's soundings as means and counts in 2.5-degree cells.

The kriged field in the same file is an interpolation, not observations, and is not read.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import Identity, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.variables import Field, Hdf5Variables, from_name
from co2watch.formats.level2 import nies

NAME = "nies-swir-l3"
VERSION = 1
PRODUCT = "gosat-swir-l3"

_GRIDS = {
    "latitude": Field("/Data/geolocation/latitude", required=True),
    "longitude": Field("/Data/geolocation/longitude", required=True),
    "n_soundings": Field("/Data/latticeInformation/numObservationPoints", required=True),
    "xco2": Field("/Data/latticeInformation/XCO2Average", required=True),
    "xco2_provider": Field("/Data/latticeInformation/XCO2BiasCorrectedAverage"),
}
VARIABLES = {
    **_GRIDS,
    "year": Field("/Attribute/metadata/year", absent=None),
    "month": Field("/Attribute/metadata/month", absent=None),
}


def recognise(source: Source) -> bool:
    """Claim every NIES L3 product, so that `read` can say why another gas is of no use."""
    if level := nies.text(source, nies.LEVEL):
        return level == "L3"
    return Hdf5Variables(source, NAME, VARIABLES).has("xco2")


def read(source: Source) -> xr.Dataset:
    """Return the cells that hold soundings, each dated at the middle of the month."""
    variables = Hdf5Variables(source, NAME, VARIABLES)
    variables.check_overrides()
    nies.require_swir_co2(source)
    notes = variables.notes
    version = nies.version(source, notes)
    month = _month(variables)
    grids = _read_grids(variables)
    observed, valued = grids["n_soundings"] > 0, ~np.isnan(grids["xco2"])
    if (~observed & (grids["xco2"] > 0)).any():
        path = variables.path("n_soundings")
        raise InputError(f"is damaged: {path} has no count for cells with a mean")
    cells = {name: grid[observed & valued] for name, grid in grids.items()}
    cells["n_soundings"] = cells["n_soundings"].astype(np.int64)
    start, end = np.array([month, month + np.timedelta64(1, "M")]).astype("datetime64[s]")
    cells["time"] = np.full(cells["xco2"].size, start + (end - start) // 2)
    dropped = int(np.count_nonzero(observed & ~valued))
    identity = Identity(
        format=NAME,
        kind=Kind.GRIDDED.value,
        product=PRODUCT,
        version=version,
        slot=str(month),
        produced=nies.produced(source, notes),
        simulated=is_marked(source),
        notes=notes,
        rejected={"no CO2 value": dropped} if dropped else {},
    )
    return build(identity, cells)


def _read_grids(variables: Hdf5Variables) -> dict[str, NDArray[Any]]:
    grids: dict[str, NDArray[Any]] = {}
    for name in _GRIDS:
        if (grid := variables.numbers(name)) is None:
            continue
        if grid.ndim != 2 or grid.shape != grids.get("latitude", grid).shape:
            path = variables.path(name)
            raise InputError(f"{path} has the shape {grid.shape}, which is not the grid's")
        grids[name] = grid
    for name, rows in (("latitude", grids["latitude"]), ("longitude", grids["longitude"].T)):
        steps = np.diff(rows[:, :1], axis=0)
        if (rows != rows[:, :1]).any() or not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"is damaged: {variables.path(name)} is not a regular grid")
    return grids


def _month(variables: Hdf5Variables) -> np.datetime64:
    year, month = variables.numbers("year"), variables.numbers("month")
    if year is not None and month is not None and year.size == month.size == 1:
        spelled = f"{year.item():04.0f}-{month.item():02.0f}"
    elif found := from_name(variables.source, r"(\d{4})(\d\d)\d{10}_03"):
        spelled = f"{found[1]}-{found[2]}"
        variables.notes.append("the month was taken from the file name")
    else:
        raise InputError(f"has no month in {variables.path('month')} or in its name")
    try:
        return np.datetime64(spelled, "M")
    except ValueError:
        raise InputError(f"is damaged: it gives its month as {spelled}") from None

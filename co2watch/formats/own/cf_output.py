"""What all the netCDF files that we write have in common."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from co2watch.version import __version__

PPM = "1e-6"
_SMALL = 500  # values that take less room plain than compressed in chunks


def cf_bytes(dataset: xr.Dataset, title: str, created: str, **attributes: Any) -> bytes:
    """Return the Dataset as a compressed CF netCDF-4 file."""
    dataset = dataset.assign_attrs(
        title=title,
        source=f"co2watch {__version__}",
        history=f"{created} written by co2watch {__version__}",
        **{"Conventions": "CF-1.8", **attributes},
    )
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        if name in dataset.dims or name in bounds:
            encoding[name] = {"_FillValue": None}
        elif variable.size > _SMALL and variable.dtype.kind in "fiu":
            encoding[name] = {"zlib": True, "complevel": 1}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.nc")
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return path.read_bytes()


def flags(long_name: str, meanings: Sequence[str]) -> dict[str, Any]:
    """Return the attributes of a variable whose values index `meanings`."""
    return {
        "long_name": long_name,
        "flag_values": np.arange(len(meanings), dtype=np.int8),
        "flag_meanings": " ".join(meanings),
    }

"""What all the netCDF files that we write have in common."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import xarray as xr

from co2watch.version import __version__

PPM = "1e-6"


def cf_bytes(dataset: xr.Dataset, title: str, created: str, **attributes: Any) -> bytes:
    """Return the Dataset as a compressed CF netCDF-4 file."""
    dataset = dataset.assign_attrs(
        Conventions="CF-1.8",
        title=title,
        source=f"co2watch {__version__}",
        history=f"{created} written by co2watch {__version__}",
        **attributes,
    )
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    encoding: dict[Any, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        if name in dataset.dims or name in bounds:
            encoding[name] = {"_FillValue": None}
        elif variable.size and variable.dtype.kind in "fiu":
            encoding[name] = {"zlib": True, "complevel": 1}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.nc")
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return path.read_bytes()

"""What all the netCDF files that we write have in common."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from co2watch.version import __version__

if TYPE_CHECKING:
    import xarray as xr

PPM = "1e-6"
Variable = tuple[tuple[str, ...], NDArray[Any], dict[str, Any]]  # dimensions, values, attributes


def cf_bytes(dataset: xr.Dataset, title: str, created: str, **attributes: Any) -> bytes:
    """Return the Dataset as a compressed CF netCDF-4 file."""
    dataset = dataset.assign_attrs(_described(title, created) | attributes)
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


def small_cf_bytes(
    variables: Mapping[str, Variable], title: str, created: str, **attributes: Any
) -> bytes:
    """Do the same for a few short series, uncompressed, and several times faster than xarray."""
    import netCDF4

    bounds = {about.get("bounds") for _, _, about in variables.values()}
    with tempfile.TemporaryDirectory() as folder:
        with netCDF4.Dataset(path := Path(folder, "out.nc"), "w") as file:
            file.setncatts(_described(title, created) | attributes)
            for name, (dims, values, about) in variables.items():
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in file.dimensions:
                        file.createDimension(dim, size)
                has_gaps = values.dtype.kind == "f" and name not in (*dims, *bounds)
                kind = str if values.dtype.kind == "O" else values.dtype
                fill = np.nan if has_gaps else None
                file.createVariable(name, kind, dims, fill_value=fill).setncatts(about)
            # Only now, as each change between defining and writing rewrites the header.
            for name, (_, values, _) in variables.items():
                file[name][:] = values
        return path.read_bytes()


def _described(title: str, created: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.8",
        "title": title,
        "source": f"co2watch {__version__}",
        "history": f"{created} written by co2watch {__version__}",
    }


def flags(long_name: str, meanings: Sequence[str]) -> dict[str, Any]:
    """Return the attributes of a variable whose values index `meanings`."""
    return {
        "long_name": long_name,
        "flag_values": np.arange(len(meanings), dtype=np.int8),
        "flag_meanings": " ".join(meanings),
    }

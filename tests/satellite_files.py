"""Reading with one format's module, and changing simulated files, for the readers' tests."""

import h5py
import netCDF4
import numpy as np

from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.source import Source


def read(module, path, name=None, **overrides):
    with Source(path, name, ReadOptions(variables={module.NAME: overrides})) as source:
        assert module.recognise(source)
        return module.read(source)


def change_hdf5(path, changes):
    """Replace datasets by a value or a function of the old one; None deletes."""
    with h5py.File(path, "r+") as file:
        for name, new in changes.items():
            old = file[name][()] if name in file else None
            file.pop(name, None)
            if new is not None:
                file[name] = new(old) if callable(new) else new


def rewrite_netcdf(path, drop=(), rename=str, change=lambda name, values: values, **attributes):
    """Write a netCDF file anew, without some variables, or with other names or values."""
    old = path.rename(path.with_suffix(".old"))
    with netCDF4.Dataset(old) as source, netCDF4.Dataset(path, "w") as target:
        target.setncatts(source.__dict__ | attributes)
        for name, dimension in source.dimensions.items():
            target.createDimension(name, len(dimension))
        for group in (source, *source.groups.values()):
            for variable in group.variables.values():
                name = f"{group.path}/{variable.name}".lstrip("/")
                if name not in drop:
                    copy = target.createVariable(rename(name), variable.dtype, variable.dimensions)
                    copy.setncatts(variable.__dict__)
                    copy[:] = change(name, np.array(variable[:]))
    return path


def position(data):
    """Return time, latitude and longitude, shaped to broadcast against layers."""
    return [data[name].values[:, None] for name in ("time", "latitude", "longitude")]

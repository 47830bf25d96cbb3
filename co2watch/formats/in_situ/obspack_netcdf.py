"""ObsPack netCDF files from NOAA and ICOS: CONTRAIL, other aircraft, AirCores and towers."""

from __future__ import annotations

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.netcdf import Group, Variable, read_floats
from co2watch.formats.base.source import Source
from co2watch.formats.in_situ import obspack
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.netcdf_table import as_table, has_variables, is_column

NAME = "obspack-netcdf"
VERSION = 2


def recognise(source: Source) -> bool:
    """Claim a series of values in time."""
    return has_variables(source, "value", "time")


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples."""
    file = source.netcdf
    assert file is not None
    attributes = _attributes(file, "")
    if not attributes.keys() & {"dataset_parameter", "dataset_name"}:
        raise InputError("does not say which gas it holds: it has no attribute dataset_parameter")
    value = file.variables["value"]
    if value.ndim != 1:
        raise InputError(f"value has {value.ndim} dimensions where 1 is expected")
    for name, variable in file.variables.items():
        attributes |= _attributes(variable, f"{name}:")
    facts = obspack.describe(source, NAME, attributes)
    variables = {n: v for n, v in file.variables.items() if is_column(v, value.dimensions[0])}
    if "midpoint_time" not in variables:
        interval = variables.get("time_interval")
        interval_s = None if interval is None else np.fmax(read_floats(source, interval), 0)
        obspack.centre_times(facts, attributes, interval_s)
        del interval_s
    columns = [
        (obspack.heading(name, attributes), variable)
        for name, variable in variables.items()
        if not obspack.repeats_time(name, variables)
    ]
    return assemble(as_table(source, columns), source.options, facts)


def _attributes(item: Group | Variable, prefix: str) -> dict[str, str]:
    return {(prefix + key).lower(): str(item.getncattr(key)).strip() for key in item.ncattrs()}

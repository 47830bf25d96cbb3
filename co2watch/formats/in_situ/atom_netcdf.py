"""ATom merges in netCDF, which keep each instrument's variables in a group."""

from __future__ import annotations

import xarray as xr

from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.netcdf import attribute
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.source import Source
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.netcdf_table import as_table, is_column
from co2watch.formats.tabular.sample_table import Facts, Heading

NAME = "atom-netcdf"
VERSION = 2

_NAVIGATION = "MMS"
_USUAL_UNITS = {"time": "seconds since 2016-01-01", "P": "hPa", "G_ALT": "m", "T": "K"}


def recognise(source: Source) -> bool:
    """Claim a file with the DC-8's navigation group."""
    return source.hdf5_has(f"{_NAVIGATION}/G_LAT") and source.hdf5_has("time")


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples of every flight."""
    file = source.netcdf
    assert file is not None
    facts = Facts(NAME, Kind.AIRCRAFT, platform="NASA DC-8", utc=True, screened=True)
    facts.simulated = is_marked(source)
    dimension = file.variables["time"].dimensions[0]
    columns = []
    for group in (file, *file.groups.values()):
        for name, variable in group.variables.items():
            # Other instruments have times, positions and pressures of their own.
            wanted = group.name == _NAVIGATION or "co2" in name.lower() or name in ("prof.no", "RF")
            if is_column(variable, dimension) and (wanted or (group is file and name == "time")):
                unit = attribute(variable, "units")
                if name in _USUAL_UNITS and (not unit or (name == "time" and "since" not in unit)):
                    unit = _USUAL_UNITS[name]
                    facts.notes.append(f"{name} was taken to be in ATom's usual {unit}")
                columns.append((Heading(name, unit), variable))
    return assemble(as_table(source, columns), source.options, facts)

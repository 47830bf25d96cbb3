"""What the daily XCO2 products share: OCO and ACOS Lite, GHG-CCI and GOSAT-2."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import netcdf
from co2watch.formats.base.variables import Arrays, NetcdfVariables
from co2watch.formats.level2 import soundings

_LAYERED = ("prior", "column_kernel", "pressure_weight")


def read_netcdf(variables: NetcdfVariables, keys: Iterable[str]) -> Arrays:
    """Return the times and these variables, in ppm and hPa, of a product that comes corrected."""
    clock = variables.clock("time")
    try:
        time = netcdf.decode_times(clock, variables.described("time", "units"))
    except InputError as error:
        raise InputError(f"{variables.path('time')} {error.cause}") from error
    fields = {"time": time, **variables.per_sounding(time.size, keys)}
    for key in ("xco2", "xco2_prior", "prior"):
        if key in fields:
            factor = variables.ppm_factor(key, fields[key])
            fields[key] *= factor
            if key == "xco2" and "xco2_uncertainty" in fields:
                fields["xco2_uncertainty"] *= factor
    variables.to_hpa(fields, "pressure", "surface_pressure")
    fields["xco2_provider"] = fields["xco2"].copy()
    return fields


def harmonise(fields: Arrays, notes: list[str], usually_top_first: bool) -> dict[str, int]:
    """Bring `fields` into the column layout, and return the counts of the soundings dropped."""
    fields["good"] = soundings.passed(fields, "quality_flag")
    if "land_percent" in fields:
        fields["surface"] = soundings.surface(fields.pop("land_percent"))
    rejected = soundings.drop_unusable(fields, "xco2", "D")
    soundings.start_at_surface(fields, usually_top_first)
    if "pressure" in fields:
        _place_layers(fields, notes)
    return rejected


def _place_layers(fields: Arrays, notes: list[str]) -> None:
    """Tell layer edges from levels by their number, and supply what follows from them."""
    pressure = fields["pressure"]
    sizes = {fields[name].shape[1] for name in _LAYERED if name in fields}
    if sizes == {pressure.shape[1] - 1}:
        edges = fields["pressure_edges"] = fields.pop("pressure")
    else:
        # A level stands for the air up to halfway to its neighbours.
        middles = (pressure[:, 1:] + pressure[:, :-1]) / 2
        edges = np.hstack([pressure[:, :1], middles, pressure[:, -1:]])
    if "surface_pressure" not in fields:
        fields["surface_pressure"] = pressure[:, 0].copy()
    if "column_kernel" in fields and "pressure_weight" not in fields:
        notes.append("the weights were derived from the pressures, ignoring water vapour")
        with np.errstate(all="ignore"):  # soundings that failed screening may hold anything
            fields["pressure_weight"] = np.diff(edges) / (edges[:, -1:] - edges[:, :1])

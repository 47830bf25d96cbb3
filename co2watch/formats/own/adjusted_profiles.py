"""The CF netCDF file that `co2watch adjust` writes. It is a result, and is never read back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from co2watch.formats.own.cf_output import PPM, cf_bytes
from co2watch.formats.own.retrieved_l2 import VARIABLES, located, marks_of
from co2watch.science.arrays import Array

_LONG_NAMES = {
    "co2": "adjusted dry-air mole fraction of CO2",
    "co2_original": "dry-air mole fraction of CO2 as retrieved",
    "co2_prior": "new prior dry-air mole fraction of CO2",
    "radiance_bias_error": "error in CO2 that the radiance bias caused",
}


def to_netcdf(
    profiles: xr.Dataset, ppm: Mapping[str, Array], created: str, source: str, notes: Sequence[str]
) -> bytes:
    """Return the file for these values, which are on the soundings and layers of `profiles`."""
    layers, long_name, units = VARIABLES["pressure"]
    variables: dict[str, Any] = {
        name: (layers, values.astype(np.float32), {"long_name": _LONG_NAMES[name], "units": PPM})
        for name, values in ppm.items()
    }
    described = {"long_name": long_name, "units": units}
    variables["pressure"] = (layers, profiles["pressure"].values, described)
    flags = {"flag_values": np.arange(2, dtype=np.int8), "flag_meanings": "no yes"}
    good = profiles["good"].values.astype(np.int8)
    variables["good"] = ("sounding", good, {"long_name": "passed the screening", **flags})
    own = profiles.attrs
    warning, marks = marks_of(simulated=own["simulated"], synthetic_lines=own["synthetic_lines"])
    return cf_bytes(
        xr.Dataset(variables, located(profiles)),
        f"{warning}Adjusted CO2 profiles",
        created,
        product=own["product"],
        product_version=own["version"],
        input_files=source,
        comment="\n".join(notes),
        **marks,
    )

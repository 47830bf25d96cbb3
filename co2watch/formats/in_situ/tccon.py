"""TCCON's public netCDF files, from GGG2020, GGG2020.1 and GGG2014."""

from __future__ import annotations

import re
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base import units
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.netcdf import Variable, attribute, find_variable, read_floats, read_times
from co2watch.formats.base.schema import Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.tabular.netcdf_table import has_variables
from co2watch.formats.tabular.sample_table import Facts, scale_name
from co2watch.formats.tabular.screening import Screen
from co2watch.science.arrays import Array, Integers

NAME = "tccon"
VERSION = 2

# The names in GGG2020, GGG2020.1 and GGG2014, where they differ.
_NAMES = {
    "time": ("time",),
    "latitude": ("lat", "lat_deg"),
    "longitude": ("long", "long_deg"),
    "xco2": ("xco2", "xco2_x2007", "xco2_ppm", "xco2_x2019"),
    "xco2_x2019": ("xco2_x2019",),
    "xco2_uncertainty": ("xco2_error", "xco2_error_x2007", "xco2_ppm_error", "xco2_error_x2019"),
    "flag": ("flag",),
    "pressure": ("prior_pressure",),
    "prior": ("prior_co2",),
    "water": ("prior_h2o",),
    "prior_index": ("prior_index", "prior_date_index"),
    "operator": ("integration_operator", "integration_operator_x2007"),
    "kernel": ("ak_xco2", "ak_co2"),
    "kernel_pressure": ("ak_pressure", "ak_P_hPa"),
    "kernel_zenith": ("ak_zenith",),
    "zenith": ("asza_deg",),
    "surface_pressure": ("pout", "pout_hPa"),
}
_LAYERED = ("pressure", "prior", "column_kernel", "pressure_weight")
_BLOCK_ROWS = 8192
_CACHE_BYTES = 8_000_000  # for each variable
_CREATED = re.compile(r"[A-Z][a-z]{2} +\d+ \d\d:\d\d:\d\d \d{4}")


def recognise(source: Source) -> bool:
    """Claim a file by TCCON's own spelling of longitude."""
    if has_variables(source, "long", "lat", "time"):
        return any(
            has_variables(source, name)
            for name in ("zobs", "ak_xco2", "xco2_error", "xco2_error_x2019")
        )
    return has_variables(source, "long_deg", "lat_deg", "time")


def read(source: Source) -> xr.Dataset:
    """Return the valid columns in order of time, with prior and weights for dry air."""
    file = _File(source)
    facts = file.facts
    time = read_times(source, file.require("time"))
    arrays: dict[str, NDArray[Any]] = {
        name: read_floats(source, file.require(name)) for name in ("latitude", "longitude")
    }
    for name in ("xco2", "xco2_uncertainty", *(["xco2_x2019"] * (facts.scale != "X2019"))):
        if file.find(name) is not None:
            arrays[name] = file.ppm(name)
    arrays = {name: np.broadcast_to(values, time.shape) for name, values in arrays.items()}
    arrays["longitude"] = arrays["longitude"] - 360 * (arrays["longitude"] >= 180)
    screen = Screen(time.size, facts)
    screen.reject("no CO2 value", np.isnan(arrays["xco2"]))
    if file.find("flag") is not None:
        screen.reject("a rejecting flag", file.floats("flag") != 0)
    screen.reject("no readable time", np.isnat(time))
    screen.reject("no position", np.isnan(arrays["latitude"] + arrays["longitude"]))
    screen.require_some()
    rows = np.flatnonzero(screen.kept)
    rows = rows[np.argsort(time[rows], kind="stable")]
    kept = {name: values[rows] for name, values in arrays.items()}
    kept |= {"time": time[rows], **file.profiles(rows, time.size)}
    return build(facts.identity(Kind.GROUND_COLUMN), kept)


class _File:
    """A file's variables by their meaning."""

    def __init__(self, source: Source) -> None:
        assert source.netcdf is not None
        self._source, self._root = source, source.netcdf
        self._only: dict[str, slice] = {}  # the spectra being read
        xco2 = self.find("xco2")
        if xco2 is None:
            raise InputError("holds no CO2: it has no variable xco2")
        stated = attribute(xco2, "wmo_or_analogous_scale") or xco2.name
        self.facts = Facts(
            NAME,
            version=self._version(),
            platform=attribute(self._root, "long_name", "longName", "id"),
            scale=scale_name(stated),
            simulated=is_marked(source),
        )
        if self.facts.scale == xco2.name:
            self.facts.scale = "X2007"
            self.facts.notes.append(
                f"{xco2.name} states no scale; TCCON's under that name is X2007"
            )
        if created := _CREATED.search(attribute(self._root, "history")):
            stamp = datetime.strptime(f"{created[0]} +0000", "%b %d %H:%M:%S %Y %z")
            self.facts.produced = stamp.replace(tzinfo=None).isoformat()

    def _version(self) -> str:
        """Revisions count from R0 again in each release, so a release that is named comes first."""
        parts = (attribute(self._root, name) for name in ("algorithm_version", "data_revision"))
        return " ".join(filter(None, parts))

    def find(self, role: str) -> Variable | None:
        return find_variable(self._root, *_NAMES[role])

    def require(self, role: str) -> Variable:
        if (variable := self.find(role)) is None:
            raise InputError(f"lacks the variable {_NAMES[role][0]}")
        return variable

    def floats(self, role: str) -> Array:
        values = read_floats(self._source, self.require(role), only=self._only)
        values[abs(values) > 1e30] = np.nan  # GGG2014's fill, which it does not always declare
        return values

    def ppm(self, role: str) -> Array:
        variable = self.require(role)
        unit = attribute(variable, "units") or ("ppm" if "ppm" in variable.name else "")
        if unit in ("", "1", "parts") and role in ("prior", "water"):
            values = self.floats(role)  # no fraction exceeds 1, and no profile in ppm is under it
            return values * (1.0 if (values > 1).any() else 1e6)
        return self.floats(role) * units.ppm_factor(variable.name, unit, "mole_fraction")

    def hpa(self, role: str) -> Array:
        variable = self.require(role)
        unit = attribute(variable, "units") or ("hPa" if "hPa" in variable.name else "")
        return self.floats(role) * units.hpa_factor(variable.name, unit)

    def profiles(self, rows: Integers, n_spectra: int) -> dict[str, NDArray[Any]]:
        """Return these spectra's prior, kernel and weights on the prior's levels, if all are there.

        A site's whole record is large, so it is worked through in blocks.
        """
        needed = ["pressure", "prior", "kernel"]
        if self.find("kernel") is not None and not self._has_kernel_on_prior_levels():
            needed.append("kernel_pressure")
        if lacking := [_NAMES[role][0] for role in needed if self.find(role) is None]:
            self.facts.notes.append(f"there is no prior or kernel without {', '.join(lacking)}")
            return {}
        shape = rows.size, self.require("prior").shape[-1]
        self._source.check_size("the prior", (n_spectra, shape[1]))
        places = np.full(n_spectra, -1)
        places[rows] = np.arange(rows.size)
        arrays = {name: np.empty(shape, np.float32) for name in _LAYERED}
        for role in ("pressure", "prior", "water", "operator", "kernel"):
            if (variable := self.find(role)) is not None and self._source.hdf5 is not None:
                variable.set_var_chunk_cache(size=_CACHE_BYTES)
        for start in range(0, n_spectra, _BLOCK_ROWS):
            block = places[part := slice(start, start + _BLOCK_ROWS)]
            self._only = {self.require("time").dimensions[0]: part}
            for name, values in self._block(block.size).items():
                arrays[name][block[block >= 0]] = values[block >= 0]
        self._only = {}
        bottom, top = (np.nansum(arrays["pressure"][:, end]) for end in (0, -1))
        return {name: values[:, :: 1 if bottom >= top else -1] for name, values in arrays.items()}

    def _has_kernel_on_prior_levels(self) -> bool:
        """So it is in GGG2020.1, which has no levels of the kernel's own."""
        if self.find("kernel_pressure") is None:
            prior = self.find("prior")
            return (
                prior is not None and self.require("kernel").dimensions[-1] == prior.dimensions[-1]
            )
        heights = [find_variable(self._root, f"{name}_altitude") for name in ("ak", "prior")]
        heights_km = [read_floats(self._source, height) for height in heights if height is not None]
        return len(heights_km) == 2 and np.array_equal(heights_km[0], heights_km[1])

    def _block(self, n_samples: int) -> dict[str, Array]:
        pressure = self._per_sample(self.hpa("pressure"), n_samples)
        dry_share = np.ones(pressure.shape)
        if self.find("water") is None:
            self.facts.notes.append("there is no prior_h2o, so the prior was taken to be dry")
        else:
            dry_share -= self._per_sample(self.ppm("water"), n_samples) / 1e6
        weights = self._wet_weights(pressure) * dry_share
        return {
            "pressure": pressure,
            "prior": self._per_sample(self.ppm("prior"), n_samples) / dry_share,
            "column_kernel": self._kernel(pressure),
            "pressure_weight": weights / np.nansum(weights, axis=1, keepdims=True).clip(1e-30),
        }

    def _per_sample(self, profiles: Array, n_samples: int) -> Array:
        """Expand priors that several spectra share."""
        along_time = self.require("prior").dimensions[0] == self.require("time").dimensions[0]
        if profiles.ndim == 1 or along_time:
            return np.broadcast_to(profiles, (n_samples, profiles.shape[-1]))
        index = self.floats("prior_index")
        whole = read_floats(self._source, self.require("prior_index"))
        if whole.min() >= 1 and whole.max() == len(profiles):
            self.facts.notes.append("the index of the priors counts from 1")
            index -= 1
        if not ((index >= 0) & (index < len(profiles))).all():
            raise InputError(f"{self.require('prior_index').name} points outside the priors")
        return profiles[index.astype(np.int64)]

    def _wet_weights(self, pressure_hpa: Array) -> Array:
        if self.find("operator") is not None:
            return self.floats("operator")
        self.facts.notes.append("there is no integration_operator, so weights follow pressure")
        order = np.argsort(-np.nanmean(pressure_hpa, axis=0))
        levels = pressure_hpa[:, order]
        ground = levels[:, :1]
        if self.find("surface_pressure") is not None:
            measured = self.hpa("surface_pressure")[:, None]
            ground = np.where(np.isnan(measured), ground, measured)
        inner = np.minimum((levels[:, 1:] + levels[:, :-1]) / 2, ground)
        return np.asarray(-np.diff(np.hstack([ground, inner, 0 * ground]))[:, np.argsort(order)])

    def _kernel(self, pressure_hpa: Array) -> Array:
        kernel = self.floats("kernel")
        if self.find("kernel_zenith") is not None:
            kernel = self._at_zenith_angles(kernel)
        if self._has_kernel_on_prior_levels():
            return kernel
        own_hpa = self.hpa("kernel_pressure")
        order = np.argsort(own_hpa)
        return np.array(
            [
                np.interp(levels, own_hpa[order], row[order])
                for levels, row in zip(pressure_hpa, kernel, strict=True)
            ]
        )

    def _at_zenith_angles(self, table: Array) -> Array:
        """GGG2014 tabulates one kernel for each of a few solar zenith angles."""
        if self.require("kernel").dimensions[0] == self.require("kernel_zenith").dimensions[0]:
            table = table.T
        angles, zenith = self.floats("kernel_zenith"), self.floats("zenith")
        order = np.argsort(angles)
        return np.array([np.interp(zenith, angles[order], level[order]) for level in table]).T

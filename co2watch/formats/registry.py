"""The list of formats, and the one way to read a file of any of them."""

from __future__ import annotations

import copy
import errno
import math
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import labels
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import is_text
from co2watch.formats.fields import cf_meteorology, cf_model, noaa_global
from co2watch.formats.in_situ import (
    atom_netcdf,
    hippo_table,
    icartt,
    icos_atc,
    nasa_ames,
    netcdf_series,
    noaa_event,
    obspack_netcdf,
    obspack_text,
    picarro,
    plain_table,
    proffast,
    tccon,
    wdcgg,
    workbook,
)
from co2watch.formats.level1 import gosat_l1b, spectra_netcdf, tes_l1b
from co2watch.formats.level2 import (
    ghg_cci,
    gosat2_swfp,
    nies_swir_l2,
    nies_swir_l3,
    nies_tir_l2,
    oco_lite,
    tes_lite,
)
from co2watch.formats.own import retrieved_l2


class Format(Protocol):
    """What a format's module provides."""

    NAME: str
    # Raised with each change, here or in shared code, to what the reader yields or refuses.
    VERSION: int

    def recognise(self, source: Source) -> bool:
        """Tell from the content, never the name, whether the file is for this module."""

    def read(self, source: Source) -> xr.Dataset:
        """Return the file as `schema` lays it out, or raise InputError with the cause."""


# The first to recognise a file reads it, so a general format goes after the specific ones.
FORMATS: tuple[Format, ...] = (
    gosat_l1b,  # it may have the metadata of the NIES products
    nies_tir_l2,
    nies_swir_l2,
    nies_swir_l3,
    gosat2_swfp,
    tes_l1b,
    retrieved_l2,
    tes_lite,
    oco_lite,
    ghg_cci,
    tccon,
    obspack_netcdf,
    atom_netcdf,
    spectra_netcdf,
    cf_model,
    cf_meteorology,
    netcdf_series,
    workbook,
    icartt,
    nasa_ames,
    wdcgg,
    noaa_event,
    obspack_text,
    icos_atc,
    proffast,
    noaa_global,
    hippo_table,
    picarro,
    plain_table,
)

_WHAT_IS_READ = (
    "satellite CO2 products and spectra, CO2 measured from aircraft, towers and the ground "
    "(with a time and a position), model and weather fields, and NOAA's global series"
)

_SAMPLE_OPTIONS = (
    *("co2_columns", "columns", "units", "good_flags", "fill_values"),
    *("spike_ppm", "max_position_gap_s"),
)
_OWN_TIMES = (*_SAMPLE_OPTIONS, "date_order", "time_zone")
# The options that each reader consults, other than limits and its own table of `variables`.
_OPTIONS_READ: dict[str, tuple[str, ...]] = {
    **{reader.NAME: _SAMPLE_OPTIONS for reader in (obspack_netcdf, atom_netcdf)},
    **{
        reader.NAME: (*_SAMPLE_OPTIONS, "date_order")
        for reader in (noaa_event, obspack_text, hippo_table, icos_atc, icartt, nasa_ames)
    },
    **{reader.NAME: _OWN_TIMES for reader in (plain_table, picarro, wdcgg, netcdf_series)},
    proffast.NAME: ("date_order",),
    workbook.NAME: (*_OWN_TIMES, "sheet"),
}

# Failures of the machine, not of the file: the same file may well be read at the next attempt.
_NOT_THE_FILES_FAULT = frozenset(
    {
        errno.ENOENT,
        errno.EIO,
        errno.ESTALE,
        errno.EMFILE,
        errno.ENFILE,
        errno.ETIMEDOUT,
        errno.ENOTCONN,
        errno.EHOSTDOWN,
    }
)
# What h5py and netCDF4 raise on damage. Not Exception, which would swallow a task's time limit.
_DAMAGE = (
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
    TypeError,
    ArithmeticError,
    AttributeError,
    SystemError,
)


def read_file(
    path: Path | str, name: str | None = None, options: ReadOptions | None = None
) -> xr.Dataset:
    """Return a file's harmonised Dataset, or raise InputError with its name and the cause.

    A missing file and a failing disk raise OSError, since they say nothing about the content.
    """
    source = Source(path, name, options, as_field=is_large_field(path, options))
    try:
        with source, np.errstate(all="ignore"):  # damaged values overflow before they are refused
            dataset = _identify(source).read(source)
        labels.bound(dataset.attrs)
        return dataset
    except InputError as error:
        named = copy.copy(error)
        named.cause, named.name = named.args = labels.tidy(error.cause), error.name or source.name
        raise named from error
    except PermissionError as error:
        raise InputError("cannot be read: permission denied", source.name) from error
    except MemoryError as error:
        raise InputError("needs more memory than there is to read it", source.name) from error
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno in _NOT_THE_FILES_FAULT:
            raise
        cause = f"is damaged and cannot be read ({_detail(error)})"
        raise InputError(cause, source.name) from error


def is_large_field(path: Path | str, options: ReadOptions | None = None) -> bool:
    """Tell whether a file is over `max_file_mb`, but is a model field, which may be."""
    try:
        with Source(path, None, options, as_field=True) as source:
            if source.size <= source.options.max_file_mb * 1e6:
                return False
            # Its own limit is for the reader to apply, and to name.
            source.options = source.options.model_copy(update={"max_field_mb": math.inf})
            return cf_model.recognise(source)
    except (InputError, *_DAMAGE):
        return False


def reader_versions() -> dict[str, int]:
    """Return the version of each format's reader."""
    return {reader.NAME: reader.VERSION for reader in FORMATS}


def options_read_by(format_name: str, options: ReadOptions) -> dict[str, Any]:
    """Return, as JSON, the options that can change what a format's reader yields.

    Those at their defaults are left out, so a release that adds an option outdates no file.
    """
    names = set(_OPTIONS_READ.get(format_name, ()))
    read = options.model_dump(mode="json", include=names, exclude_defaults=True)
    if variables := options.variables.get(format_name):
        read["variables"] = dict(variables)
    return read


def _detail(error: Exception) -> str:
    """Keep what a library says about the file, without the quotes that a KeyError adds."""
    if isinstance(error, KeyError) and error.args:
        return labels.tidy(str(error.args[0]))
    return labels.tidy(str(getattr(error, "strerror", None) or error))


def _identify(source: Source) -> Format:
    if source.head:  # refuses what is empty, too large or not a file
        for candidate in FORMATS:
            if candidate.recognise(source):
                return candidate
    raise InputError(f"is {_describe(source)} in no known format. co2watch reads {_WHAT_IS_READ}")


def _describe(source: Source) -> str:
    if source.hdf5 is not None:
        return "an HDF5 or netCDF-4 file"
    if source.netcdf is not None:
        return "a netCDF file"
    if source.head.startswith(b"\xd0\xcf\x11\xe0"):
        return "an old or encrypted Excel file, which must be saved as .xlsx or CSV, and"
    if not is_text(source.head):
        if is_text(source.head.replace(b"\0", b" ")) and source.head.count(b"\0") < 10:
            return "a text file with stray NUL bytes, which must be removed, and"
        return "a binary file"
    if source.head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        return "a web page, perhaps from a failed download or login, and"
    return "a text file"

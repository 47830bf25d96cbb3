"""The MT_CKD continua: AER's netCDF file for water, and a table for CO2."""

from __future__ import annotations

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.netcdf import find_variable, read_floats
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import Row, first_lines, parse_number, split_rows
from co2watch.retrieval.spectroscopy import Co2Continuum, WaterContinuum
from co2watch.science.arrays import Array

_WATER = ("wavenumbers", "self_absco_ref", "for_absco_ref", "self_texp")
_WATER_REFERENCE = {"ref_press": (900.0, 1100.0), "ref_temp": (200.0, 350.0)}
_WAVENUMBER, _COEFFICIENT = "nu_cm1", "s_cm3_per_mol_x1e20"
_FACTOR, _EXPONENT = "xfac", "tdep_exp"
_THERMAL_INFRARED_CM1 = 1200.0
_LARGEST_COEFFICIENT = 1e-18


def is_water_continuum(source: Source) -> bool:
    return source.netcdf is not None and find_variable(source.netcdf, _WATER[1]) is not None


def is_co2_continuum(source: Source) -> bool:
    return any(_COEFFICIENT in line.lower() for line in first_lines(source.head, 100))


def read_water_continuum(source: Source) -> WaterContinuum:
    wavenumber, own, foreign, exponent = (_variable(source, name) for name in _WATER)
    if wavenumber.ndim != 1 or {own.shape, foreign.shape, exponent.shape} != {wavenumber.shape}:
        raise InputError(f"{', '.join(_WATER)} are not lists of one length")
    _check(wavenumber, own, foreign)
    reference = []
    for name, (least, most) in _WATER_REFERENCE.items():
        value = _variable(source, name)
        if value.size != 1 or not least <= value.item() <= most:
            raise InputError(f"{name} is not one number from {least:g} to {most:g}")
        reference.append(value.item())
    return WaterContinuum(wavenumber, own, foreign, exponent, *reference)


def read_co2_continuum(source: Source) -> Co2Continuum:
    """Read the table. Its rows with a temperature exponent, and all beyond them, are left out.

    MT_CKD has such rows only at the head of the 4.3 um band, far from any window.
    """
    rows = split_rows(source.text or "")
    names = [[cell.lower() for cell in row.cells] for row in rows]
    at = next((n for n, cells in enumerate(names) if {_WAVENUMBER, _COEFFICIENT} <= {*cells}), None)
    if at is None:
        raise InputError("has no header with the columns nu_cm1 and S_cm3_per_mol_x1e20")
    header, rows = names[at], rows[at + 1 :]

    def column(name: str, default: float = np.nan) -> Array:
        if name not in header:
            return np.full(len(rows), default)
        return np.array([_number(row, header.index(name), name) for row in rows])

    wavenumber, dependent = column(_WAVENUMBER), column(_EXPONENT, 0.0) != 0
    if (inside := np.flatnonzero(dependent & (wavenumber <= _THERMAL_INFRARED_CM1))).size:
        raise InputError(
            f"line {rows[inside[0]].line}: a {_EXPONENT} other than 0 is not supported below "
            f"{_THERMAL_INFRARED_CM1:g} cm-1; MT_CKD's own table has none there"
        )
    order = np.argsort(wavenumber)
    order = order[wavenumber[order] < wavenumber[dependent].min(initial=np.inf)]
    coefficient = 1e-20 * column(_COEFFICIENT) * column(_FACTOR, 1.0)
    _check(wavenumber[order], coefficient)
    return Co2Continuum(wavenumber[order], coefficient[order])


def _variable(source: Source, name: str) -> Array:
    variable = None if source.netcdf is None else find_variable(source.netcdf, name)
    if variable is None:
        raise InputError(f"has no variable {name}, so it is not MT_CKD's water continuum")
    values = read_floats(source, variable)
    if np.isnan(values).any():
        raise InputError(f"{name} has missing values")
    return values


def _number(row: Row, index: int, name: str) -> float:
    try:
        value = parse_number(row.cells[index] if index < len(row.cells) else "")
    except ValueError as error:
        raise InputError(f"line {row.line}: {name} {error}") from error
    if not np.isfinite(value):
        raise InputError(f"line {row.line} has no {name}")
    return value


def _check(wavenumber: Array, *coefficients: Array) -> None:
    if len(wavenumber) < 2 or (np.diff(wavenumber) <= 0).any():
        raise InputError("needs two or more wavenumbers, ascending and all different")
    for values in coefficients:
        if values.min() < 0 or not 0 < values.max() < _LARGEST_COEFFICIENT:
            raise InputError("holds coefficients that are negative, all zero or far too large")

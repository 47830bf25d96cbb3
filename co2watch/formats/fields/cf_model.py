"""A model's CO2 in CF netCDF on a latitude-longitude grid, as columns or in three dimensions."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, schema, units
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.netcdf import Group, Variable, attribute
from co2watch.formats.base.source import Source
from co2watch.formats.fields import cf_grid, cf_pieces, cf_vertical
from co2watch.formats.fields.cf_grid import AXES, Grid

NAME = "cf-model"
VERSION = 2

_COLUMN_NAMES = ("xco2", "tcco2", "co2_column", "column_co2", "xco2_total")
_CO2_NAMES = (
    *_COLUMN_NAMES,
    *("co2", "co2_total", "total_co2", "co2_vmr", "co2vmr", "co2_mmr", "co2mmr", "conc_co2"),
    *("carbon_dioxide", "speciesconc_co2", "speciesconcvv_co2"),
)
_COLUMN_STANDARD_NAME = "dry_atmosphere_mole_fraction_of_carbon_dioxide"
_CO2_STANDARD_NAME = re.compile(
    rf"{_COLUMN_STANDARD_NAME}|(mole|mass)_fraction_of_carbon_dioxide_in_(dry_)?air"
)
_OF_THE_COLUMN = re.compile(r"column|xco2|vertical(ly)?[ -](mean|averag)|pressure.weighted", re.I)
_AT_ONE_LEVEL = re.compile(r"surface|\bsfc\b|lowest|bottom|\blayer\b|\blevel\b|\d ?(k?m|hpa)\b")
# CarbonTracker's background and four sources, which it also delivers apart from their sum.
_COMPONENTS = {"bg", "ff", "bio", "ocean", "fires"}


def recognise(source: Source) -> bool:
    """Claim CO2 on time, latitude and longitude, and other models' files, to refuse them."""
    file = source.netcdf
    return file is not None and bool(_candidates(source, file) or _obstacle(file))


def read(source: Source) -> xr.Dataset:
    """Return the field on ascending axes, with its column mean."""
    file = source.netcdf
    if file is None or not (candidates := _candidates(source, file)):
        obstacle = "" if file is None else _obstacle(file)
        raise InputError(obstacle or "holds no CO2 on time, latitude and longitude")
    notes: list[str] = []
    told = source.options.variables.get(NAME, {})
    if unknown := sorted(told.keys() - {"xco2"}):
        raise InputError(
            f"cannot be read: reading.variables.{NAME} has the unknown key {unknown[0]!r} "
            "(known: xco2)"
        )
    named = [v for v in candidates if v.name.lower() == told.get("xco2", "").lower()]
    variable = named[0] if named else _choose(candidates, notes)
    factor = units.ppm_factor(
        variable.name, attribute(variable, "units"), attribute(variable, "standard_name")
    )
    grid = Grid(source, file, variable, "CO2")
    if grid.level is None and not named:
        _require_column(file, variable)

    def read_steps(steps: Grid) -> cf_pieces.Arrays:
        co2_ppm = steps.read(variable, factor)
        if grid.level is None:
            return {"xco2": co2_ppm[:, 0]}
        vertical = cf_vertical.find(steps, variable.name, notes)
        return cf_vertical.integrate(variable.name, co2_ppm, vertical)

    arrays = cf_pieces.read(grid, variable, read_steps, notes)
    n_missing = int(np.count_nonzero(np.isnan(arrays["xco2"])))
    if n_missing == arrays["xco2"].size:
        raise InputError("holds no valid CO2 value")

    first, last = np.datetime_as_string(grid.coordinates["time"][[0, -1]], "s")
    model = " ".join(attribute(file, "source_id", "source", "title", "institution").split())
    # A region is a model of its own, so that it never displaces the global field of its period.
    if region := grid.region():
        model = f"{schema.REGIONAL}{region} {model}".strip()
    identity = schema.Identity(
        format=NAME,
        kind=schema.Kind.MODEL.value,
        product="model",
        version=attribute(file, "product_version", "version", "model_version"),
        slot=f"{model[:80]} {first}/{last}".strip(),
        simulated=is_marked(source),
        notes=list(dict.fromkeys(notes)),
        rejected={"no CO2 value": n_missing} if n_missing else {},
    )
    return schema.build(identity, {**grid.coordinates, **arrays})


def _candidates(source: Source, file: Group) -> list[Variable]:
    names = (*_CO2_NAMES, source.options.variables.get(NAME, {}).get("xco2", "").lower())
    return [
        variable
        for variable in file.variables.values()
        if variable.ndim >= 3
        and (variable.name.lower() in names or _has_co2_standard_name(variable))
        and cf_grid.axes(file, variable)
    ]


def _obstacle(file: Group) -> str:
    """Return why a model's file without a CO2 field is of no use, or "" for other files."""
    names = {name.lower() for name in file.variables}
    if names & set(_CO2_NAMES) and any(name.startswith("mesh_") for name in names):
        return "has CO2 on a mesh; regrid it to latitude and longitude"
    if len(_COMPONENTS & names) >= 4:
        return "holds the components of CO2 apart; deliver the file of their total (co2_total)"
    return ""


def _has_co2_standard_name(variable: Variable) -> bool:
    return bool(_CO2_STANDARD_NAME.fullmatch(attribute(variable, "standard_name")))


def _is_column(variable: Variable) -> bool:
    return (
        variable.name.lower() in _COLUMN_NAMES
        or attribute(variable, "standard_name") == _COLUMN_STANDARD_NAME
        or bool(_OF_THE_COLUMN.search(attribute(variable, "long_name", "description", "comment")))
    )


def _choose(candidates: list[Variable], notes: list[str]) -> Variable:
    """Prefer a plain name, since tracers of one source share the total's standard name; then the
    model's own column, then a field with levels."""

    def rank(variable: Variable) -> tuple[bool, ...]:
        named = variable.name.lower() in _CO2_NAMES
        column, has_levels = _is_column(variable), variable.ndim > len(AXES)
        return column or has_levels, named, column, has_levels, _has_co2_standard_name(variable)

    best = [v for v in candidates if rank(v) == max(map(rank, candidates))]
    if len(best) > 1:
        raise InputError(
            "has several CO2 variables and nothing to choose between them: "
            f"{', '.join(v.name for v in best)}; keep only the total"
        )
    if others := [v.name for v in candidates if v is not best[0]]:
        notes.append(f"read {best[0].name} in preference to {', '.join(others)}")
    return best[0]


def _require_column(file: Group, variable: Variable) -> None:
    """A field without a vertical axis is as often the lowest layer as the column mean."""
    if _is_column(variable):
        return
    named = (netcdf.find_variable(file, n) for n in attribute(variable, "coordinates").split())
    described = " ".join(
        attribute(variable, key) for key in ("long_name", "comment", "description")
    )
    at_one_level = any(v is not None and attribute(v, "positive") for v in named)
    if variable.ndim > len(AXES) or at_one_level or _AT_ONE_LEVEL.search(described.lower()):
        raise InputError(f"{variable.name} is CO2 at a single level, which gives no column mean")
    raise InputError(
        f"{variable.name} has no vertical axis, and may be CO2 at a single level; if it is a "
        f'column mean, set xco2 = "{variable.name}" in reading.variables.{NAME}'
    )

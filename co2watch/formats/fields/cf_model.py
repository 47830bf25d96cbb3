"""A model's CO2 in CF netCDF on a latitude-longitude grid, as columns or in three dimensions."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, schema, units
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.netcdf import Group, Variable, attribute
from co2watch.formats.base.source import Source
from co2watch.formats.fields import cf_grid
from co2watch.formats.fields.cf_grid import AXES, Field, Grid
from co2watch.science import columns

NAME = "cf-model"
VERSION = 1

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
_PRESSURE_NAMES = ("pressure", "air_pressure", "pres", "press", "p", "pfull", "pmid", "met_pmid")
# Levels that stop short of these leave too much of the air to extrapolation.
_MUST_REACH_DOWN_HPA, _MUST_REACH_UP_HPA = 700.0, 300.0


def recognise(source: Source) -> bool:
    """Tell whether the file has a CO2 variable on time, latitude and longitude."""
    return source.netcdf is not None and bool(_candidates(source.netcdf))


def read(source: Source) -> xr.Dataset:
    """Return the field on ascending axes, with its column mean."""
    file = source.netcdf
    if file is None or not (candidates := _candidates(file)):
        raise InputError("holds no CO2 on time, latitude and longitude")
    notes: list[str] = []
    variable = _choose(candidates, notes)
    source.check_size(variable.name, variable.shape)
    factor = units.ppm_factor(
        variable.name, attribute(variable, "units"), attribute(variable, "standard_name")
    )
    grid = Grid(source, file, variable, "CO2")
    if grid.level is None:
        _require_column(file, variable, notes)
        arrays = {"xco2": grid.read(variable, factor)[:, 0]}
    else:
        vertical = _vertical(grid, variable.name, notes)
        arrays = _integrate(variable.name, grid.read(variable, factor), vertical)
    n_missing = int(np.count_nonzero(np.isnan(arrays["xco2"])))
    if n_missing == arrays["xco2"].size:
        raise InputError("holds no valid CO2 value")

    first, last = np.datetime_as_string(grid.coordinates["time"][[0, -1]], "s")
    model = " ".join(attribute(file, "source_id", "source", "title", "institution").split())
    identity = schema.Identity(
        format=NAME,
        kind=schema.Kind.MODEL.value,
        product="model",
        version=attribute(file, "product_version", "version", "model_version"),
        slot=f"{model[:80]} {first}/{last}".strip(),
        simulated=is_marked(source),
        notes=notes,
        rejected={"no CO2 value": n_missing} if n_missing else {},
    )
    return schema.build(identity, {**grid.coordinates, **arrays})


def _candidates(file: Group) -> list[Variable]:
    return [
        variable
        for variable in file.variables.values()
        if variable.ndim >= 3
        and (variable.name.lower() in _CO2_NAMES or _has_co2_standard_name(variable))
        and cf_grid.axes(file, variable)
    ]


def _has_co2_standard_name(variable: Variable) -> bool:
    return bool(_CO2_STANDARD_NAME.fullmatch(attribute(variable, "standard_name")))


def _is_column(variable: Variable) -> bool:
    return (
        variable.name.lower() in _COLUMN_NAMES
        or attribute(variable, "standard_name") == _COLUMN_STANDARD_NAME
        or bool(re.search("column|xco2", attribute(variable, "long_name"), re.IGNORECASE))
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


def _require_column(file: Group, variable: Variable, notes: list[str]) -> None:
    if _is_column(variable):
        return
    named = (netcdf.find_variable(file, n) for n in attribute(variable, "coordinates").split())
    at_one_height = any(v is not None and attribute(v, "positive") for v in named)
    at_surface = "surface" in attribute(variable, "long_name").lower()
    if variable.ndim > len(AXES) or at_one_height or at_surface:
        raise InputError(f"{variable.name} is CO2 at a single level, which gives no column mean")
    notes.append(f"took {variable.name} for a column mean, as it has no vertical axis")


@dataclass(frozen=True)
class _Vertical:
    """Pressures in hPa: at each level, at both ends of its layer, and at the ground."""

    levels: Field
    ends: tuple[Field, Field] | None
    surface: Field | None


def _vertical(grid: Grid, name: str, notes: list[str]) -> _Vertical:
    vertical = _from_pressure_field(grid) or _from_coordinate(grid)
    if vertical is None:
        raise InputError(
            f"{name} has no usable vertical coordinate: {grid.level} is not in Pa or hPa, has no "
            "formula_terms for hybrid or sigma levels, and there is no pressure variable"
        )
    if vertical.levels.shape[1] != grid.n_levels:
        raise InputError(f"its pressures do not match the {grid.n_levels} levels of {name}")
    if vertical.surface is None and vertical.ends is None:
        notes.append("no surface pressure: each column starts at its lowest level with a value")
    return vertical


def _from_pressure_field(grid: Grid) -> _Vertical | None:
    for variable in grid.find("air_pressure", _PRESSURE_NAMES):
        lengths = [
            length
            for dimension, length in zip(variable.dimensions, variable.shape, strict=True)
            if dimension not in grid.dimensions
        ]
        if grid.level in variable.dimensions:
            return _Vertical(cf_grid.read_hpa(grid, variable), None, cf_grid.surface_hpa(grid))
        if lengths == [grid.n_levels + 1]:
            edges = cf_grid.read_hpa(grid, variable)
            ends = edges[:, :-1], edges[:, 1:]
            return _Vertical((ends[0] + ends[1]) / np.float32(2), ends, None)
    return None


def _from_coordinate(grid: Grid) -> _Vertical | None:
    along = [v for v in grid.file.variables.values() if v.dimensions == (grid.level,)]
    # Hybrid levels come first, as some are labelled with their nominal pressure in hPa.
    for coordinate in along:
        terms = netcdf.formula_terms(coordinate)
        if "ps" in terms:
            return _from_formula(grid, coordinate, terms)
    if any(map(cf_grid.is_hybrid, along)):
        return None
    for coordinate in sorted(along, key=lambda v: v.name != grid.level):
        if units.is_pressure(unit := attribute(coordinate, "units")):
            bounds = netcdf.find_bounds(grid.file, coordinate)
            factor = units.hpa_factor(coordinate.name, unit)
            ends = None if bounds is None else _read_ends(grid, bounds, factor)
            return _Vertical(grid.read(coordinate, factor), ends, cf_grid.surface_hpa(grid))
    return None


def _from_formula(grid: Grid, coordinate: Variable, terms: dict[str, str]) -> _Vertical:
    """Evaluate a hybrid sigma-pressure or a sigma coordinate (CF conventions, appendix D)."""

    def variable(name: str) -> Variable:
        if (found := netcdf.find_variable(grid.file, name)) is None:
            raise InputError(f"the formula_terms of {coordinate.name} need {name}, which it lacks")
        return found

    def factor(term: str, found: Variable) -> float:
        if term in ("a", "b", "sigma") and not units.is_pressure(attribute(found, "units")):
            return 1.0
        unit = attribute(found, "units") or attribute(variable(terms["ps"]), "units")
        return units.hpa_factor(found.name, unit)

    def pressure(term: dict[str, Field]) -> Field:
        if "sigma" in term:
            top = term.get("ptop", np.float32(0))
            return top + term["sigma"] * (term["ps"] - top)
        if {"ap", "b"} <= term.keys():
            return term["ap"] + term["b"] * term["ps"]
        if {"a", "b"} <= term.keys():
            if units.is_pressure(attribute(variable(terms["a"]), "units")):
                return term["a"] + term["b"] * term["ps"]
            if "p0" in term:
                return term["a"] * term["p0"] + term["b"] * term["ps"]
        raise InputError(
            f"{coordinate.name} has the formula_terms {', '.join(term)}, where a, b, p0 and ps "
            "are expected, or ap, b and ps, or sigma and ps"
        )

    values = {t: grid.read(variable(n), factor(t, variable(n))) for t, n in terms.items()}
    bounds = netcdf.find_bounds(grid.file, coordinate)
    one_end, other_end, ends = dict(values), dict(values), None
    if bounds is not None and (bound_terms := netcdf.formula_terms(bounds)).keys() == terms.keys():
        for term, name in bound_terms.items():
            if (found := variable(name)).shape == bounds.shape:
                scale = factor(term, found if attribute(found, "units") else variable(terms[term]))
                one_end[term], other_end[term] = _read_ends(grid, found, scale)
                ends = one_end, other_end
    layers = None if ends is None else (pressure(ends[0]), pressure(ends[1]))
    return _Vertical(pressure(values), layers, values["ps"])


def _read_ends(grid: Grid, bounds: Variable, factor: float) -> tuple[Field, Field]:
    both = netcdf.read_floats(grid.source, bounds, np.float32)
    return grid.arrange(bounds, both[:, 0], factor), grid.arrange(bounds, both[:, 1], factor)


def _integrate(name: str, co2_ppm: Field, vertical: _Vertical) -> dict[str, Field]:
    """Return the three-dimensional arrays, surface first, and their column mean."""
    level_hpa = np.fmax.reduce(vertical.levels, axis=(0, 2, 3))
    if np.isnan(level_hpa).any() or np.unique(level_hpa).size < level_hpa.size:
        raise InputError(f"the levels of {name} lack a pressure, or share one")
    reach_hpa = np.hstack([level_hpa, *(np.fmax.reduce(p, (0, 2, 3)) for p in vertical.ends or ())])
    if reach_hpa.max() < _MUST_REACH_DOWN_HPA or reach_hpa.min() > _MUST_REACH_UP_HPA:
        raise InputError(
            f"the levels of {name} span only {reach_hpa.max():g} to {reach_hpa.min():g} hPa; a "
            f"column mean needs at least {_MUST_REACH_DOWN_HPA:g} to {_MUST_REACH_UP_HPA:g} hPa"
        )
    surface = vertical.surface
    if surface is not None and np.any((surface < 300) | (surface > 1200)):
        raise InputError("physically impossible: a surface pressure is outside 300 to 1200 hPa")

    def upward(field: Field) -> Field:
        return np.broadcast_to(cf_grid.take(field, np.argsort(-level_hpa), 1), co2_ppm.shape)

    co2_ppm, pressure_hpa = upward(co2_ppm), upward(vertical.levels)
    ends_hpa = [upward(end) for end in vertical.ends or ()]
    xco2_ppm = np.empty_like(co2_ppm[:, 0], order="C")
    for step, profile_ppm in enumerate(co2_ppm):
        ground_hpa = None if surface is None else surface[step % len(surface), 0]
        if ends_hpa:
            one, other = (end[step] for end in ends_hpa)
            bottom_hpa, top_hpa = np.maximum(one, other), np.minimum(one, other)
            xco2_ppm[step] = columns.mean_of_layers(profile_ppm, bottom_hpa, top_hpa, ground_hpa)
        else:
            xco2_ppm[step] = columns.mean_of_levels(profile_ppm, pressure_hpa[step], ground_hpa)
    return {"xco2": xco2_ppm, "co2": co2_ppm, "pressure": pressure_hpa}

"""The pressures of a model's levels, and the column mean that they give its CO2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base import netcdf, units
from co2watch.formats.base.netcdf import Variable, attribute
from co2watch.formats.fields import cf_grid
from co2watch.formats.fields.cf_grid import Field, Grid
from co2watch.science import columns

_PRESSURE_NAMES = ("pressure", "air_pressure", "pres", "press", "p", "pfull", "pmid", "met_pmid")
# Hybrid coefficients that no formula_terms mention, as in the CAMS inversion. Edges come first.
_COEFFICIENTS = (("ap", "bp"), ("hyai", "hybi"), ("at", "bt"), ("ak", "bk"), ("hyam", "hybm"))
# Levels that stop short of these leave too much of the air to extrapolation.
_MUST_REACH_DOWN_HPA, _MUST_REACH_UP_HPA = 700.0, 300.0


@dataclass(frozen=True)
class Vertical:
    """Pressures in hPa: at each level, at both ends of its layer, and at the ground."""

    levels: Field
    ends: tuple[Field, Field] | None
    surface: Field | None


def find(grid: Grid, name: str, notes: list[str]) -> Vertical:
    vertical = _from_pressure_field(grid) or _from_coordinate(grid) or _from_coefficients(grid)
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


def _from_pressure_field(grid: Grid) -> Vertical | None:
    for variable in grid.find("air_pressure", _PRESSURE_NAMES):
        lengths = [
            length
            for dimension, length in zip(variable.dimensions, variable.shape, strict=True)
            if dimension not in grid.dimensions
        ]
        if grid.level in variable.dimensions:
            return Vertical(cf_grid.read_hpa(grid, variable), None, cf_grid.surface_hpa(grid))
        if lengths == [grid.n_levels + 1]:
            return _from_edges(cf_grid.read_hpa(grid, variable))
    return None


def _from_edges(edges: Field) -> Vertical:
    ends = edges[:, :-1], edges[:, 1:]
    return Vertical((ends[0] + ends[1]) / np.float32(2), ends, None)


def _from_coefficients(grid: Grid) -> Vertical | None:
    """Add a + b times the surface pressure, at the layers' edges or at their middles."""
    for names in _COEFFICIENTS:
        a, b = (netcdf.find_variable(grid.file, name) for name in names)
        if a is None or b is None or not a.shape == b.shape == (a.size,):
            continue
        if a.size not in (grid.n_levels, grid.n_levels + 1):
            continue
        if not (found := cf_grid.surface_variables(grid)):
            raise _lacks_surface(f"the levels {a.name} and {b.name} need Psurf")
        unit, reference = attribute(a, "units"), netcdf.find_variable(grid.file, "p0")
        if not units.is_pressure(unit) and reference is not None:
            factor = cf_grid.read_hpa(grid, reference).item()
        else:
            factor = units.hpa_factor(a.name, unit or attribute(found[0], "units"))
        surface = cf_grid.read_hpa(grid, found[0])
        hpa = grid.read(a, factor) + grid.read(b) * surface
        return Vertical(hpa, None, surface) if a.size == grid.n_levels else _from_edges(hpa)
    return None


def _lacks_surface(need: str) -> InputError:
    return InputError(
        f"{need}, the surface pressure, which it lacks; add that variable to the file (GEOS-Chem "
        "writes it as Met_PS1WET, in its StateMet collection)"
    )


def _from_coordinate(grid: Grid) -> Vertical | None:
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
            return Vertical(grid.read(coordinate, factor), ends, cf_grid.surface_hpa(grid))
    return None


def _from_formula(grid: Grid, coordinate: Variable, terms: dict[str, str]) -> Vertical:
    """Evaluate a hybrid sigma-pressure or a sigma coordinate (CF conventions, appendix D)."""

    def variable(name: str) -> Variable:
        if (found := netcdf.find_variable(grid.file, name)) is None:
            need = f"the formula_terms of {coordinate.name} need {name}"
            if name != terms["ps"]:
                raise InputError(f"{need}, which it lacks; add that variable to the file")
            if not (surfaces := cf_grid.surface_variables(grid)):
                raise _lacks_surface(need)
            return surfaces[0]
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
    return Vertical(pressure(values), layers, values["ps"])


def _read_ends(grid: Grid, bounds: Variable, factor: float) -> tuple[Field, Field]:
    both = netcdf.read_floats(grid.source, bounds, np.float32)
    return grid.arrange(bounds, both[:, 0], factor), grid.arrange(bounds, both[:, 1], factor)


def integrate(name: str, co2_ppm: Field, vertical: Vertical) -> dict[str, Field]:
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

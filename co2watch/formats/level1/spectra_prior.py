"""A prior as a file of spectra gives it, turned into layers of dry-air ppm from the surface up."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from co2watch.formats.base.units import DRY_AIR_KG_PER_MOL, WATER_KG_PER_MOL
from co2watch.formats.base.variables import Arrays
from co2watch.science.arrays import Array, Mask

_AVOGADRO = 6.02214076e23
_GAS_CONSTANT = 8.314462618
_EARTH_RADIUS_M = 6.371e6
_THINNEST_LAYER_HPA = 1e-3  # of what the ground leaves of the lowest layer


def arrange(
    fields: Arrays, levels_hpa: Array, layers: Arrays, in_molecules: Collection[str]
) -> list[str]:
    """Add the prior to `fields` and return the notes. Levels that are not in use are NaN.

    A sounding without a prior stays good, and one whose prior is broken does not.
    """
    n, n_levels = levels_hpa.shape
    edges_hpa = np.full((n, n_levels), np.nan)
    arranged = {name: np.full((n, n_levels - 1), np.nan) for name in layers}
    surface_hpa = fields.setdefault("surface_pressure", np.full(n, np.nan))
    broken = np.zeros(n, bool)
    for row in np.flatnonzero(np.isfinite(levels_hpa).any(axis=1)):
        found = _upward(levels_hpa[row], {name: values[row] for name, values in layers.items()})
        if found is None:
            broken[row] = True
            continue
        edges, profiles = found
        _to_ppm(edges, profiles, in_molecules, fields["latitude"][row])
        ground_hpa = edges[0] if np.isnan(surface_hpa[row]) else surface_hpa[row]
        above = edges[1:] < ground_hpa - _THINNEST_LAYER_HPA
        # A gas may be left out for a sounding, but not for some of its layers.
        gaps = {name: np.isnan(values[above]) for name, values in profiles.items()}
        if not above.any() or gaps["temperature"].any() or any(map(_is_mixed, gaps.values())):
            broken[row] = True
            continue
        surface_hpa[row] = ground_hpa
        edges_hpa[row, : above.sum() + 1] = np.r_[ground_hpa, edges[1:][above]]
        for name, values in profiles.items():
            arranged[name][row, : above.sum()] = values[above]
    fields.update(arranged, pressure_edges=edges_hpa, good=fields["good"] & ~broken)
    notes = [f"{broken.sum()} of {n} soundings have a broken prior"] if broken.any() else []
    if in_molecules and "prior_h2o" not in layers:
        notes.append("the prior has no water, so the air was taken as dry")
    return notes


def _is_mixed(flags: Mask) -> bool:
    return bool(flags.any() and not flags.all())


def _upward(levels_hpa: Array, layers: Arrays) -> tuple[Array, Arrays] | None:
    """Return the levels in use and their layers, surface first, or None if they are in no order."""
    first, last = np.flatnonzero(np.isfinite(levels_hpa))[[0, -1]]
    step = 1 if levels_hpa[first] > levels_hpa[last] else -1
    edges_hpa = levels_hpa[first : last + 1][::step]
    if first == last or edges_hpa[-1] < 0 or not np.all(np.diff(edges_hpa) < 0):
        return None
    return edges_hpa, {name: values[first:last][::step] for name, values in layers.items()}


def _to_ppm(edges_hpa: Array, layers: Arrays, in_molecules: Collection[str], north: float) -> None:
    """Divide molecules per cm2 by those of the dry air that hydrostatic balance puts in a layer."""
    if not in_molecules:
        return
    with np.errstate(all="ignore"):
        kg_per_cm2 = -np.diff(edges_hpa) * 1e-2 / _gravity(edges_hpa, layers["temperature"], north)
        as_if_dry = kg_per_cm2 / DRY_AIR_KG_PER_MOL * _AVOGADRO
        water = np.nan_to_num(layers.get("prior_h2o", 0.0)) * WATER_KG_PER_MOL / DRY_AIR_KG_PER_MOL
        dry = as_if_dry - water if "prior_h2o" in in_molecules else as_if_dry / (1 + 1e-6 * water)
        for name in in_molecules:
            layers[name] = 1e6 * layers[name] / dry


def _gravity(edges_hpa: Array, temperature_k: Array, latitude: float) -> Array:
    """Return normal gravity in m s-2 in the middle of each layer, the first edge at sea level."""
    at_sea = 9.780327 * (1 + 0.0053024 * np.sin(np.radians(latitude)) ** 2)
    scale_m = _GAS_CONSTANT / DRY_AIR_KG_PER_MOL * np.nan_to_num(temperature_k, nan=250) / at_sea
    middle_hpa = (edges_hpa[:-1] + edges_hpa[1:]) / 2
    bottom_m = np.r_[0, np.cumsum(scale_m[:-1] * np.log(edges_hpa[:-2] / edges_hpa[1:-1]))]
    geopotential_m = bottom_m + scale_m * np.log(edges_hpa[:-1] / middle_hpa)
    return np.asarray(at_sea * (1 - geopotential_m / _EARTH_RADIUS_M) ** 2)

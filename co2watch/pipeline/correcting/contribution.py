"""What a granule adds to the whole-atmosphere mean: corrected, selected and summed by box."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from co2watch import data
from co2watch.formats.base.schema import Kind
from co2watch.formats.own.climatology_table import read_table
from co2watch.formats.own.coefficient_set import MAX_BIAS_PPM, CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.granules import COLUMN_KINDS, SATELLITE_KINDS, day_of
from co2watch.science import boxes, levels
from co2watch.science.arrays import Array, Integers, Mask
from co2watch.science.drift import siblings
from co2watch.settings.mean import MeanSettings
from co2watch.store.models import Granule, MonthSums
from co2watch.store.models.granules import RecipeRecord

if TYPE_CHECKING:
    import xarray as xr

ALL_DAYS = 2**31 - 1


@dataclass(frozen=True)
class Recipe:
    """All that decides a granule's contribution, apart from its own values."""

    sets: Sequence[CoefficientSet] = ()
    selection: dict[str, list[str]] = field(default_factory=dict)

    def record(self) -> RecipeRecord:
        return {"sets": [chosen.name for chosen in self.sets], "selection": self.selection}


@dataclass(frozen=True)
class Contribution:
    recipe: Recipe
    n_uncovered: int = 0
    months: Sequence[MonthSums] = ()
    level_ppm: float | None = None
    level_soundings: int = 0


def selection_of(settings: MeanSettings) -> dict[str, list[str]]:
    return {"surfaces": sorted(set(settings.surfaces)), "gains": sorted(set(settings.gains))}


def recipe_for(granule: Granule, sets: Sequence[CoefficientSet], settings: MeanSettings) -> Recipe:
    """Return how the granule is to be treated under these active sets and settings."""
    if granule.kind not in SATELLITE_KINDS:
        return Recipe()
    chosen = correction.choose(
        sets,
        granule.product,
        granule.version,
        (day_of(granule.time_start), day_of(granule.time_end)),
        has_provider_value=granule.has_provider_value,
    )
    return Recipe(chosen, selection_of(settings) if granule.kind == Kind.COLUMN else {})


def contribute(dataset: xr.Dataset, recipe: Recipe) -> Contribution:
    """Correct and select a granule's soundings, and sum them by month and box."""
    if dataset.attrs["kind"] == Kind.PROFILE:
        covered = np.isfinite(correction.corrected_ppm(dataset, recipe.sets)).any(axis=1)
        return Contribution(recipe, int((dataset["good"].values & ~covered).sum()))
    if dataset.attrs["kind"] not in COLUMN_KINDS:
        return Contribution(recipe)
    values = {str(name): variable.values for name, variable in dataset.variables.items()}
    corrected_ppm = correction.corrected_ppm(dataset, recipe.sets)
    # A polynomial used far outside its period must not put an impossible value on the record.
    covered = np.abs(corrected_ppm - values["xco2"]) <= MAX_BIAS_PPM
    good = values.get("good", np.ones_like(covered))
    weights = values.get("n_soundings", np.ones(covered.size)).astype(np.int64)
    selected = good & covered & _selected(values, recipe.selection)
    # As in the pairs, the drift test takes a value that no set covers raw.
    tested_ppm = np.where(covered, corrected_ppm, values["xco2"])

    months = values["time"].astype("datetime64[M]")
    rows = []
    for month in np.unique(months):
        used = selected & (months == month)
        sums = boxes.sum_boxes(
            values["latitude"][used], values["longitude"][used], corrected_ppm[used], weights[used]
        )
        days = np.unique((values["time"][used] - month).astype("timedelta64[D]").astype(int))
        rows.append(
            MonthSums(
                month=str(month),
                product=dataset.attrs["product"],
                days=ALL_DAYS if "n_soundings" in values else sum(1 << int(day) for day in days),
                counts=sums.counts.astype("<i8").tobytes(),
                sums_ppm=sums.sums_ppm.astype("<f8").tobytes(),
                scenes=_scene_sums(values, month, good & (months == month), tested_ppm, weights),
            )
        )
    n_uncovered = int(weights[good & ~covered].sum())
    if not (selected.any() and levels.is_wide(values["latitude"])):
        return Contribution(recipe, n_uncovered, rows)
    box = boxes.box_index(values["latitude"][selected], values["longitude"][selected])
    level_ppm = levels.level_ppm(months[selected], box, corrected_ppm[selected], _shipped_table())
    return Contribution(recipe, n_uncovered, rows, level_ppm, int(weights[selected].sum()))


def _scene_sums(
    values: dict[str, Any], month: np.datetime64, used: Mask, ppm: Array, weights: Integers
) -> bytes:
    """Sum the soundings for the comparison with siblings. Monthly means stand at mid-month."""
    days = (values["time"] - month) / np.timedelta64(1, "D")
    if "n_soundings" in values:
        days = np.full(days.size, 15.2)
    scenes = siblings.scenes_of(values.get("surface"), values.get("gain"), days.size)
    columns: list[Any] = [scenes, values["latitude"], values["longitude"], ppm, days, weights]
    rows = np.flatnonzero(used & np.isfinite(ppm))
    return siblings.packed_sums(*(column[rows] for column in columns))


@cache
def _shipped_table() -> Array:
    """Levels never use a home's own table, so that installing one holds or releases no file."""
    return read_table(data.CLIMATOLOGY)


def box_sums(row: MonthSums) -> boxes.BoxSums:
    return boxes.BoxSums(
        np.frombuffer(row.counts, "<i8").reshape(boxes.SHAPE),
        np.frombuffer(row.sums_ppm, "<f8").reshape(boxes.SHAPE),
    )


def _selected(values: dict[str, Any], selection: dict[str, list[str]]) -> Mask:
    """Products without a gain use all their soundings."""
    selected = np.ones(values["time"].size, dtype=bool)
    if "gain" in values:
        selected &= np.isin(values["gain"], selection["gains"])
        if "surface" in values:
            selected &= np.isin(values["surface"], selection["surfaces"])
    return selected

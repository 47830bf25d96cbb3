"""The spatial term of a derived TES set: the mean of TES minus the stored model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from co2watch.formats.own.coefficient_set import MAX_BIAS_PPM, CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.correcting.correction import Corrected
from co2watch.pipeline.deriving import global_check
from co2watch.pipeline.deriving.pair_sample import Sample
from co2watch.science.arrays import Mask
from co2watch.science.corrections import MAP_DEGREES
from co2watch.science.derivation import MAP_MIN_SOUNDINGS, BiasMap
from co2watch.science.pairs import Flag
from co2watch.store.models import Granule

if TYPE_CHECKING:
    import xarray as xr


def derive_map(
    held_out: Sample, published: CoefficientSet, notes: list[str]
) -> list[dict[str, float]]:
    """Return the map of what the published terms leave, from all soundings but the held-out."""
    like = held_out.granules[held_out.granule_of[0]]
    granules = [
        granule
        for granule in global_check.profile_granules(held_out.store, like.product)
        if (granule.version, granule.simulated) == (like.version, like.simulated)
    ]
    positions = {granule.id: position for position, granule in enumerate(held_out.granules)}

    def treat(granule: Granule, dataset: xr.Dataset) -> tuple[Mask, Corrected]:
        corrected = correction.apply(dataset, [published])
        usable = np.asarray(~(corrected.flags & Flag.UNCORRECTED).any(axis=1))
        usable &= not dataset.attrs.get("precorrected")
        if granule.id in positions:
            usable[held_out.pairs["sounding"][held_out.rows_of(positions[granule.id])]] = False
        return usable, corrected

    bias_map, seen = BiasMap(), set()
    months = global_check.months_of(granules)
    for month in global_check.compare_months(held_out.store, granules, months, treat, MAP_DEGREES):
        # A simulated model must not find its way into a set for real data.
        if month.model and month.differences and (held_out.simulated or not month.model.simulated):
            bias_map.add(month.differences)
            seen.add(str(month.month)[-2:])
    cells = [
        {"south": south, "west": west, "bias_ppm": round(bias_ppm, 3)}
        for south, west, bias_ppm in bias_map.cells()
        if abs(bias_ppm) <= MAX_BIAS_PPM
    ]
    if not seen:
        real = "" if held_out.simulated else "real "
        notes.append(f"the set has no map, as no {real}3-D model field is stored for these months")
    elif not cells:
        notes.append(f"the set has no map, as no cell has {MAP_MIN_SOUNDINGS} usable soundings")
    elif len(seen) < 12:
        notes.append(f"the map is no annual mean: it has {len(seen)} of the 12 calendar months")
    return cells

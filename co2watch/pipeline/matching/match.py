"""The match step: find all the pairs of one satellite granule, from scratch each time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from sqlalchemy.orm import Session

from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.events import Event, PairsChanged, Result
from co2watch.pipeline.matching import reach
from co2watch.pipeline.matching.rules import RULES, CannotApplyError, Coincidence
from co2watch.pipeline.matching.surroundings import Surroundings
from co2watch.pipeline.matching.views import Soundings
from co2watch.science import bands, moments
from co2watch.science.pairs import MAX_DIFFERENCE_PPM, PAIR, Flag, Pairs, Rule
from co2watch.science.times import to_seconds
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.models import Granule, Matches

# Enough to find the pairs. The kernels are loaded only if there are any.
_TO_SEARCH = ("time", "latitude", "longitude", "good", "temperature_500", "cloud_optical_depth")


def run(lease: Lease) -> Result:
    """Match a granule afresh. One that is not in use has no pairs."""
    store = lease.store
    with store.read() as db:
        granule = db.get_one(Granule, lease.granule_id)
        sets = [catalogue.content_of(db, n) for n in granule.recipe["sets"]]
        around = Surroundings(store, db, granule)
    is_matched = granule.is_in_use and granule.kind in reach.MATCHED_KINDS
    found, skipped = _search(store, granule, around) if is_matched else ([], {})
    pairs = _compare(store.archive.get(granule.entry), sets, found) if found else np.empty(0, PAIR)

    key = f"{granule.sha256}-pairs-{lease.job.token}" if pairs.size else None
    if key:
        store.archive.put(
            key, xr.Dataset({name: ("pair", pairs[name]) for name in PAIR.names or ()})
        )
    sources = sorted({item.source.sha256 for _, one in found for item in one.sources})
    matches = Matches(
        granule_id=granule.id,
        pairs_key=key,
        moments=moments.sum_pairs(pairs).tobytes() if key else b"",
        remarks={"sources": sources, "skipped": skipped},
    )
    outdated: list[str] = []

    def save(db: Session) -> list[Event]:
        old = db.get(Matches, granule.id)
        if old and old.pairs_key:
            outdated.append(old.pairs_key)
        if old:
            db.delete(old)
            db.flush()
        if key or skipped:
            db.add(matches)
        return [PairsChanged(granule.product)] if old or key or skipped else []

    def remove_outdated() -> None:
        for name in outdated:
            store.archive.remove(name)

    return Result(save, remove_outdated)


def _search(
    store: Store, granule: Granule, around: Surroundings
) -> tuple[list[tuple[Rule, Coincidence]], dict[str, str]]:
    """Apply each rule to the good soundings. Also return why any rule could not be applied."""
    everything = Soundings.of(store.archive.get(granule.entry, only=_TO_SEARCH))
    good = np.flatnonzero(everything["good"])
    soundings, found, skipped = everything.take(good), [], {}
    for rule in reach.rules_of(granule, around.settings):
        try:
            for one in RULES[rule](soundings, around):
                found.append((rule, replace(one, rows=good[one.rows])))
        except CannotApplyError as error:
            skipped[rule.value] = str(error)
    return found, skipped


def _compare(
    dataset: xr.Dataset, sets: Sequence[CoefficientSet], found: Sequence[tuple[Rule, Coincidence]]
) -> Pairs:
    matched = np.unique(np.concatenate([one.rows for _, one in found]))
    dataset = dataset.isel(sounding=matched)
    soundings, corrected = Soundings.of(dataset), correction.apply(dataset, sets)
    raw_ppm = soundings["xco2" if soundings.has("xco2") else "co2"]
    uncovered = np.isnan(corrected.ppm)
    flags = corrected.flags | np.where(uncovered, Flag.UNCORRECTED.value, 0).astype(np.uint32)
    soundings.columns.update(
        sounding=matched,
        raw_ppm=raw_ppm,
        corrected_ppm=np.where(uncovered, raw_ppm, corrected.ppm),
        flags=flags | np.uint32(Flag.SIMULATED if dataset.attrs["simulated"] else 0),
    )
    if soundings.has("averaging_kernel"):
        soundings.columns["averaging_kernel"] = correction.kernel_of(dataset)
    return np.concatenate(
        [
            _pairs(rule, one, soundings.take(np.searchsorted(matched, one.rows)))
            for rule, one in found
        ]
    )


def _pairs(rule: Rule, one: Coincidence, soundings: Soundings) -> Pairs:
    view = one.view(soundings)
    cells = np.nonzero(view.compared & np.isfinite(soundings["raw_ppm"]))
    rows, by_layer = cells[0], len(cells) == 2
    pairs = np.zeros(rows.size, PAIR)
    pairs["rule"], pairs["site"] = rule.value, one.site.encode()
    pairs["reference"], pairs["reference_time"] = one.key, one.time_s
    pairs["time"] = to_seconds(soundings["time"][rows])
    for name in ("sounding", "latitude", "longitude", "surface", "gain"):
        pairs[name] = soundings[name][rows] if soundings.has(name) else "unknown"
    pairs["band"] = one.band or bands.band_names(pairs["latitude"])
    pairs["layer"] = cells[1] + 1 if by_layer else 0
    optional = {
        "pressure_hpa": "pressure" if by_layer else "",
        "observation_error_ppm": "observation_error" if by_layer else "xco2_uncertainty",
        "smoothing_error_ppm": "smoothing_error",
    }
    for field, name in optional.items():
        pairs[field] = soundings[name][cells] if soundings.has(name) else np.nan
    for name in ("raw_ppm", "corrected_ppm"):
        pairs[name] = soundings[name][cells]
    pairs["reference_ppm"] = view.smoothed_ppm[cells]
    pairs["unsmoothed_ppm"] = view.unsmoothed_ppm[cells]
    pairs["flags"] = (soundings["flags"] | np.asarray(view.flags | one.flags.value, np.uint32))[
        cells
    ]
    if rule != Rule.FITTED_CURVE:  # whose reference is filled in later
        for name in ("reference_ppm", "unsmoothed_ppm"):
            possible = np.abs(pairs["raw_ppm"] - pairs[name]) <= MAX_DIFFERENCE_PPM
            pairs["flags"][~possible] |= Flag.IMPOSSIBLE.value
    return pairs

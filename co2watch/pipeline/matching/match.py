"""The match step: find all the pairs of one satellite granule, from scratch each time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from sqlalchemy import delete
from sqlalchemy.orm import Session

from co2watch.formats.base.variables import UNSCREENED
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.events import EncountersChanged, Event, PairsChanged, Result
from co2watch.pipeline.matching import encounters, origins, reach
from co2watch.pipeline.matching.encounters import Compared
from co2watch.pipeline.matching.rules import RULES, CannotApplyError, Coincidence
from co2watch.pipeline.matching.surroundings import Surroundings
from co2watch.pipeline.matching.views import Soundings
from co2watch.science import bands, moments
from co2watch.science.geometry import distance_km
from co2watch.science.pairs import MAX_DIFFERENCE_PPM, PAIR, Flag, Pairs, Rule
from co2watch.science.times import HOUR_S, to_seconds
from co2watch.store import catalogue
from co2watch.store.jobs import Lease
from co2watch.store.models import Encounter, Granule, Matches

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
    compared, met, skipped = _search(sets, around) if is_matched else ([], [], {})
    pairs = np.concatenate([np.empty(0, PAIR), *(one.pairs for one in compared)])

    key = f"{granule.sha256}-pairs-{lease.job.token}" if pairs.size else None
    if key:
        store.archive.put(
            key, xr.Dataset({name: ("pair", pairs[name]) for name in PAIR.names or ()})
        )
    paired = [(one.rule, one.coincidence) for one in compared if one.pairs.size]
    sources = sorted({item.source.sha256 for _, one in paired for item in one.sources})
    matches = Matches(
        granule_id=granule.id,
        pairs_key=key,
        moments=moments.sum_pairs(pairs).tobytes() if key else b"",
        departures=moments.departures_of(pairs).tobytes() if key else b"",
        remarks={"sources": sources, "skipped": skipped},
        origins={
            origins.key(rule, one.key): [*dict.fromkeys(item.id for item in one.sources)]
            for rule, one in paired
        },
    )
    outdated: list[str] = []

    def save(db: Session) -> Iterator[Event]:
        old, months = db.get(Matches, granule.id), {one.month for one in met}
        if key or skipped or (old and (old.pairs_key or old.remarks["skipped"])):
            yield PairsChanged(granule)
        if old:
            outdated.extend(filter(None, [old.pairs_key]))
            own = Encounter.granule_id == granule.id
            months.update(db.scalars(delete(Encounter).where(own).returning(Encounter.month)))
            db.delete(old)
            db.flush()
        if key or skipped or met:
            db.add_all([matches, *met])
        if months:
            yield EncountersChanged(months)

    def remove_outdated() -> None:
        for name in outdated:
            store.archive.remove(name)

    return Result(lambda db: list(save(db)), remove_outdated)


def _search(
    sets: Sequence[CoefficientSet], around: Surroundings
) -> tuple[list[Compared], list[Encounter], dict[str, str]]:
    """Apply each rule to the good soundings. Also return why any rule could not be applied."""
    archive, granule = around.store.archive, around.granule
    everything = Soundings.of(archive.get(granule.entry, only=_TO_SEARCH))
    good = np.flatnonzero(everything["good"])
    soundings, found, skipped = everything.take(good), [], {}
    for rule in reach.rules_of(granule, around.settings):
        try:
            for one in RULES[rule](soundings, around):
                found.append((rule, replace(one, rows=good[one.rows])))
        except CannotApplyError as error:
            skipped[rule.value] = str(error)
    compared = _compare(archive.get(granule.entry), sets, found) if found else []
    return (
        compared,
        list(encounters.of_granule(good, soundings, around, compared, skipped)),
        skipped,
    )


def _compare(
    dataset: xr.Dataset, sets: Sequence[CoefficientSet], found: Sequence[tuple[Rule, Coincidence]]
) -> list[Compared]:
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
        flags=flags | np.uint32(_flags_of(dataset)),
    )
    if soundings.has("averaging_kernel"):
        soundings.columns["averaging_kernel"] = correction.kernel_of(dataset)
    return [
        Compared(rule, one, _pairs(rule, one, soundings.take(np.searchsorted(matched, one.rows))))
        for rule, one in found
    ]


def _flags_of(dataset: xr.Dataset) -> Flag:
    is_unscreened = any(note.endswith(UNSCREENED) for note in dataset.attrs["notes"])
    flags = Flag.UNSCREENED if is_unscreened else Flag(0)
    return flags | Flag.SIMULATED if dataset.attrs["simulated"] else flags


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
    pairs["reference_latitude"], pairs["reference_longitude"] = one.place
    pairs["distance_km"] = distance_km(pairs["latitude"], pairs["longitude"], *one.place)
    reference_s = one.time_s if view.time_s is None else view.time_s[rows]
    pairs["hours_apart"] = np.abs(pairs["time"] - reference_s) / HOUR_S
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
    if rule == Rule.FITTED_CURVE:  # whose reference is filled in later, at each sounding's time
        pairs["hours_apart"] = np.nan
    else:
        for name in ("reference_ppm", "unsmoothed_ppm"):
            possible = np.abs(pairs["raw_ppm"] - pairs[name]) <= MAX_DIFFERENCE_PPM
            pairs["flags"][~possible] |= Flag.IMPOSSIBLE.value
    return pairs

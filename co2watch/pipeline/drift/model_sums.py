"""Compare one satellite granule with the model, and keep the sums by day, place and layer group."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.drift.series import COLUMN, layer_group
from co2watch.pipeline.events import Event, ModelSumsChanged, Result
from co2watch.pipeline.matching import views
from co2watch.pipeline.matching.reach import calendar_period
from co2watch.pipeline.matching.views import Soundings
from co2watch.pipeline.model_fields import ModelFields, TimeStep, model_name
from co2watch.science import bands
from co2watch.science.arrays import Array, Integers, Times
from co2watch.science.pairs import MAX_DIFFERENCE_PPM
from co2watch.science.statistics import ALL
from co2watch.science.times import DAY_S, to_seconds
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.jobs import Lease
from co2watch.store.models import Granule, ModelSums
from co2watch.store.revisions import sha256

# A day of more good soundings is thinned evenly to this many. The model's error is by then far
# greater than the noise of their mean.
MOST_A_DAY = 2000


class Cell(NamedTuple):
    """One entry of the stored `cells`."""

    day: int  # of the month, from 0
    surface: str
    band: str
    layers: str
    n: int  # soundings
    sum_ppm: float  # corrected satellite minus model
    sum_days: float  # the sounding's time minus the model's


@dataclass(frozen=True)
class _Plan:
    """Which soundings of a month meet which of the model's steps."""

    month: np.datetime64
    rows: Integers
    days_apart: Array
    meetings: list[tuple[TimeStep, Integers]]  # with positions in `rows`


def run(lease: Lease) -> Result:
    store = lease.store
    with store.read() as db:
        granule = db.get_one(Granule, lease.granule_id)
        its_own = ModelSums.granule_id == granule.id
        old = dict(db.execute(select(ModelSums.month, ModelSums.sums).where(its_own)).all())
    new = _compare(store, granule, old) if store.settings.drift.against_model else old

    def save(db: Session) -> list[Event]:
        if new == old:
            return []
        db.execute(delete(ModelSums).where(its_own))
        db.add_all(
            ModelSums(granule_id=granule.id, month=month, product=granule.product, sums=sums)
            for month, sums in new.items()
        )
        return [ModelSumsChanged([(granule.product, month) for month in {*old, *new}])]

    return Result(save)


def _compare(store: Store, granule: Granule, old: dict[str, Any]) -> dict[str, Any]:
    """Return each month's sums. Those whose inputs are the same are not computed again."""
    fields = ModelFields(store, granule.time_start, granule.time_end, simulated=granule.simulated)
    edges_hpa = store.settings.drift.layer_edges_hpa if granule.kind == Kind.PROFILE else []
    new = {}
    for plan in _plans(store, granule, fields):
        month, steps = str(plan.month), [step for step, _ in plan.meetings]
        met = [(step.granule.entry, step.position, at.size) for step, at in plan.meetings]
        inputs = [granule.recipe["sets"], edges_hpa, met, plan.days_apart.sum()]
        digest = sha256(json.dumps(inputs).encode())
        if old.get(month, {}).get("inputs") == digest:
            new[month] = old[month]
            continue
        soundings = _corrected(store, granule, plan.rows)
        model_ppm, smoothed = _model_ppm(soundings, fields, plan)
        difference_ppm = soundings["corrected_ppm"] - model_ppm
        difference_ppm[np.abs(difference_ppm) > MAX_DIFFERENCE_PPM] = np.nan
        new[month] = {
            "inputs": digest,
            "model": model_name(steps[0].granule),
            "through_kernel": smoothed,
            "cells": _cells(soundings, difference_ppm, plan, edges_hpa),
        }
    return new


def _plans(store: Store, granule: Granule, fields: ModelFields) -> Iterator[_Plan]:
    searched = store.archive.get(granule.entry, only=("time", "good"))
    times = searched["time"].values
    good = searched["good"].values if "good" in searched else np.ones(times.size, bool)
    months = times.astype("datetime64[M]")
    for month in np.unique(months[good]):
        steps = fields.timeline(month, with_levels=granule.kind == Kind.PROFILE)
        if not steps:
            continue
        rows = _thinned(np.flatnonzero(good & (months == month)), times)
        middle_s = np.mean(calendar_period(steps[0].time_s))
        # A month's only step is its mean, whichever day it is stamped with.
        step_s = np.array([step.time_s for step in steps] if len(steps) > 1 else [middle_s])
        if granule.kind == Kind.GRIDDED:  # monthly means, which meet the mean of all the steps
            apart_s = np.full(rows.size, middle_s - step_s.mean())
            meetings = [(step, np.arange(rows.size)) for step in steps]
        else:
            time_s = to_seconds(times[rows])
            nearest = np.searchsorted((step_s[1:] + step_s[:-1]) / 2, time_s)
            apart_s = time_s - step_s[nearest]
            meetings = [(steps[i], np.flatnonzero(nearest == i)) for i in np.unique(nearest)]
        yield _Plan(month, rows, apart_s / DAY_S, meetings)


def _thinned(rows: Integers, times: Times) -> Integers:
    days = times[rows].astype("datetime64[D]")
    kept = []
    for day in np.unique(days):
        own = rows[days == day]
        n = min(own.size, MOST_A_DAY)
        kept.append(own[np.arange(n) * own.size // n])
    return np.concatenate(kept)


def _corrected(store: Store, granule: Granule, rows: Integers) -> Soundings:
    """As in the pairs, a value that no set covers stays raw."""
    with store.read() as db:
        sets = [catalogue.content_of(db, n) for n in granule.recipe["sets"]]
    dataset: xr.Dataset = store.archive.get(granule.entry)
    dataset = dataset.isel({dataset["time"].dims[0]: rows})
    soundings, ppm = Soundings.of(dataset), correction.corrected_ppm(dataset, sets)
    raw_ppm = soundings["xco2" if soundings.has("xco2") else "co2"]
    soundings.columns["corrected_ppm"] = np.where(np.isnan(ppm), raw_ppm, ppm)
    if soundings.has("averaging_kernel"):
        soundings.columns["averaging_kernel"] = correction.kernel_of(dataset)
    return soundings


def _model_ppm(soundings: Soundings, fields: ModelFields, plan: _Plan) -> tuple[Array, bool]:
    """Return the model as the soundings would see it, and whether that is through their kernel."""
    total_ppm, n = np.zeros((2, *soundings["corrected_ppm"].shape))
    smoothed = views.has_kernel(soundings)
    for step, positions in plan.meetings:
        model = fields.at(step, with_levels=smoothed or not soundings.has("xco2"))
        smoothed &= model.levels is not None
        for part in np.array_split(positions, -(-positions.size // MOST_A_DAY)):
            total_ppm[part] += views.of_model(soundings.take(part), model)
            n[part] += 1
    return total_ppm / n, smoothed


def _cells(
    soundings: Soundings, difference_ppm: Array, plan: _Plan, edges_hpa: Sequence[float]
) -> list[list[Any]]:
    days = (soundings["time"] - plan.month).astype("timedelta64[D]").astype(np.int64)
    surfaces = soundings.columns.get("surface", np.full(soundings.size, ALL))
    places = np.rec.fromarrays([days, surfaces, bands.band_names(soundings["latitude"])])
    keys, index = np.unique(places, return_inverse=True)
    cells: list[list[Any]] = []
    for layers, ppm in _by_group(soundings, difference_ppm, edges_hpa):
        valid = np.isfinite(ppm)
        totals = (
            np.bincount(index[valid], weights, keys.size).tolist()
            for weights in (None, ppm[valid], plan.days_apart[valid])
        )
        cells += [
            [*key, layers, n, round(sum_ppm, 6), round(sum_days, 3)]
            for key, n, sum_ppm, sum_days in zip(keys.tolist(), *totals, strict=True)
            if n
        ]
    return cells


def _by_group(
    soundings: Soundings, difference_ppm: Array, edges_hpa: Sequence[float]
) -> Iterator[tuple[str, Array]]:
    """Yield each group's name and each sounding's mean over its layers in that group."""
    if difference_ppm.ndim == 1:
        yield COLUMN, difference_ppm
        return
    pressure_hpa = soundings["pressure"]
    for bottom_hpa, top_hpa in zip([np.inf, *edges_hpa], [*edges_hpa, 0], strict=True):
        inside = (pressure_hpa < bottom_hpa) & (pressure_hpa >= top_hpa)
        inside &= np.isfinite(difference_ppm)
        n = np.where(inside.any(axis=1), inside.sum(axis=1), np.nan)
        yield layer_group(top_hpa, edges_hpa), np.where(inside, difference_ppm, 0).sum(axis=1) / n

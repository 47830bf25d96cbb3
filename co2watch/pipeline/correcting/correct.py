"""The correct step: bring stored granules in line with the active sets and the selection."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import xarray as xr
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.pipeline.correcting.contribution import (
    Contribution,
    contribute,
    recipe_for,
    selection_of,
)
from co2watch.pipeline.events import (
    Corrected,
    Event,
    GranuleEvent,
    Reread,
    Result,
    StandingChanged,
    SumsChanged,
)
from co2watch.pipeline.granules import SATELLITE_KINDS
from co2watch.pipeline.intake.read import SaveOnward
from co2watch.store import catalogue, jobs
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Step
from co2watch.store.models import GONE, Granule, MonthSums
from co2watch.store.subjects import OfGranule

_CORRECTED = select(Granule).where(Granule.kind.in_(SATELLITE_KINDS), Granule.standing.not_in(GONE))


def run(lease: Lease) -> Result:
    """Correct one granule again, from the archive. Its original file is not needed."""
    store = lease.store
    with store.read() as db:
        granule = db.get_one(Granule, lease.granule_id)
    save = _prepare(store, granule, store.archive.get(granule.entry), is_stored=True)

    def save_again(db: Session) -> list[Event]:
        stored = db.get_one(Granule, granule.id)
        return [*save(db, stored), Corrected(stored)]

    return Result(save_again)


def while_reading(store: Store, granule: Granule, dataset: xr.Dataset) -> SaveOnward:
    """Correct a granule that has just been read. A job of its own would double the cost."""
    return _prepare(store, granule, dataset, is_stored=granule.entry != granule.sha256)


def _prepare(store: Store, granule: Granule, dataset: xr.Dataset, *, is_stored: bool) -> SaveOnward:
    with store.read() as db:
        recipe = recipe_for(granule, catalogue.active(db), store.settings.mean)
    return partial(_save, contribute(dataset, recipe), is_stored=is_stored)


def _save(
    contribution: Contribution, db: Session, granule: Granule, *, is_stored: bool
) -> list[Event]:
    months = {(row.product, row.month) for row in contribution.months}
    if is_stored:
        old = delete(MonthSums).where(MonthSums.granule_id == granule.id)
        months.update(db.execute(old.returning(MonthSums.product, MonthSums.month)).all())
    granule.recipe, granule.n_uncovered = contribution.recipe.record(), contribution.n_uncovered
    granule.level_ppm = contribution.level_ppm
    granule.level_soundings = contribution.level_soundings
    for row in contribution.months:
        row.granule_id = granule.id
    db.add_all(contribution.months)
    return [SumsChanged(months)]


def inputs(store: Store, db: Session) -> dict[str, Any]:
    names = [item.name for item in catalogue.active(db)]
    return {"sets": names, **selection_of(store.settings.mean)}


def redo_outdated(store: Store, db: Session) -> None:
    """Queue what a change of the active sets or of the selection outdates, and nothing else."""
    _queue_outdated(store, db, db.scalars(_CORRECTED).all())


def redo_all(store: Store, db: Session) -> None:
    _restart(store, db, db.scalars(_CORRECTED.with_only_columns(Granule.id)).all())


def check_recipes(store: Store, db: Session, events: Sequence[GranuleEvent]) -> None:
    """A set may have been activated while these granules were being corrected."""
    jobs.cancel(db, [Step.CORRECT], (e.granule.id for e in events if isinstance(e, Reread)))
    _queue_outdated(store, db, (e.granule for e in events if e.granule.standing not in GONE))


def follow_standing(store: Store, db: Session, events: Sequence[StandingChanged]) -> None:
    """A granule that is gone is not corrected, so one that returns may have missed a change."""
    satellites = [event for event in events if event.granule.kind in SATELLITE_KINDS]
    gone = {event.granule.id for event in satellites if event.granule.standing in GONE}
    jobs.cancel(db, [Step.CORRECT], gone)
    _restart(store, db, {event.granule.id for event in satellites if event.was in GONE} - gone)


def count_corrected_by(db: Session, name: str) -> int:
    recipes = db.scalars(_CORRECTED.with_only_columns(Granule.recipe))
    return sum(name in recipe["sets"] for recipe in recipes)


def _restart(store: Store, db: Session, granule_ids: Iterable[int]) -> None:
    jobs.restart(db, Step.CORRECT, map(OfGranule, granule_ids), store.settings.step_timeout_seconds)


def _queue_outdated(store: Store, db: Session, granules: Iterable[Granule]) -> None:
    sets, mean = catalogue.active(db), store.settings.mean
    _restart(store, db, [g.id for g in granules if recipe_for(g, sets, mean).record() != g.recipe])

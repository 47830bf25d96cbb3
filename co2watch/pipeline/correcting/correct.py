"""The correct step: bring stored granules in line with the active sets and the selection."""

from __future__ import annotations

from collections.abc import Iterable

from sqlalchemy import BigInteger, cast, delete, select
from sqlalchemy.orm import Session

from co2watch.pipeline.intake import overlaps
from co2watch.pipeline.matching import rematch
from co2watch.pipeline.mean.contribution import (
    SATELLITE_KINDS,
    Contribution,
    contribute,
    recipe_for,
    selection_of,
)
from co2watch.pipeline.retrieving import replan
from co2watch.settings import Settings
from co2watch.store import catalogue, jobs, markers
from co2watch.store.home import Store
from co2watch.store.jobs import Lease, Result, Step
from co2watch.store.models import Granule, Job, MonthSums

_MARKER = "recipes"


def run(lease: Lease) -> Result:
    """Correct one granule again, from the archive. Its original file is not needed."""
    store = lease.store
    with store.read() as db:
        granule = db.get_one(Granule, lease.granule_id)
        recipe = recipe_for(granule, catalogue.active(db), store.settings.mean)
    contribution = contribute(store.archive.get(granule.sha256), recipe)

    def save(db: Session) -> None:
        db.execute(delete(MonthSums).where(MonthSums.granule_id == granule.id))
        record(db, store.settings, db.get_one(Granule, granule.id), contribution)

    return Result(save)


def record(db: Session, settings: Settings, granule: Granule, contribution: Contribution) -> None:
    """Store a granule's contribution, and note what it outdates."""
    granule.recipe, granule.n_uncovered = contribution.recipe.record(), contribution.n_uncovered
    db.add(granule)
    db.flush()
    for row in contribution.months:
        row.granule_id = granule.id
    db.add_all(contribution.months)
    overlaps.resolve(db, granule)
    rematch.after_granule(db, settings, granule)
    replan.after_granule(db, settings, granule)
    # A set may have been activated while the contribution was being computed.
    _queue_outdated(db, settings, [granule])


def adopt(store: Store) -> None:
    """Queue what a change of the active sets or of the selection outdates, and nothing else."""
    with store.read() as db:
        if markers.get(db, _MARKER) == _fingerprint(db, store.settings):
            return
    with store.write() as db:
        granules = db.scalars(select(Granule).where(Granule.kind.in_(SATELLITE_KINDS))).all()
        _queue_outdated(db, store.settings, granules)
        markers.put(db, _MARKER, _fingerprint(db, store.settings))


def products_in_progress(db: Session, step: Step = Step.CORRECT) -> set[str]:
    """Name the products that are half through a step, and would show a false step if published."""
    ids = select(cast(Job.subject, BigInteger)).where(Job.step == step, Job.failures == 0)
    return set(db.scalars(select(Granule.product).where(Granule.id.in_(ids)).distinct()))


def count_corrected_by(db: Session, name: str) -> int:
    return sum(name in recipe["sets"] for recipe in db.scalars(select(Granule.recipe)))


def _fingerprint(db: Session, settings: Settings) -> dict[str, list[str]]:
    return {"sets": [item.name for item in catalogue.active(db)], **selection_of(settings.mean)}


def _queue_outdated(db: Session, settings: Settings, granules: Iterable[Granule]) -> None:
    sets = catalogue.active(db)
    for granule in granules:
        if recipe_for(granule, sets, settings.mean).record() != granule.recipe:
            jobs.ensure(db, jobs.new(Step.CORRECT, granule.id, settings.step_timeout_seconds))

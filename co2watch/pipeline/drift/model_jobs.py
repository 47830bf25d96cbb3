"""Queue the comparisons with a model that a change outdates, whichever file arrived first."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sqlalchemy import Delete, bindparam, delete, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.events import (
    Event,
    GranuleEvent,
    ModelSumsChanged,
    granules_of,
    only_adding,
)
from co2watch.pipeline.granules import SATELLITE_KINDS
from co2watch.pipeline.matching.reach import Window, calendar_period
from co2watch.store import jobs
from co2watch.store.changes import Part
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, ModelSums
from co2watch.store.subjects import OfGranule

_TOUCHING = select(Granule.id).where(
    Granule.time_end >= bindparam("start"), Granule.time_start < bindparam("end"), Granule.is_in_use
)
_ANY_MODEL = _TOUCHING.where(Granule.kind == Kind.MODEL).limit(1)
_SATELLITES = _TOUCHING.where(Granule.kind.in_(SATELLITE_KINDS))


def after_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> list[Event]:
    """Follow up granules and model fields that came into use, left it, or have other values."""
    granules, new_ids = granules_of(events), only_adding(events)
    satellites = [granule for granule in granules if granule.kind in SATELLITE_KINDS]
    changed_ids = {granule.id for granule in satellites} - new_ids
    months: set[Part] = set()
    jobs.cancel(db, [Step.COMPARE], changed_ids)
    for batch in batches(changed_ids):
        old = delete(ModelSums).where(ModelSums.granule_id.in_(batch))
        months.update(_deleted(db, old))
    if store.settings.drift.against_model:
        in_use = {one.id: _whole_months(one) for one in reversed(satellites) if one.is_in_use}
        served = {period for period in set(in_use.values()) if _has_model(db, period)}
        wanted = {granule_id for granule_id, period in in_use.items() if period in served}
        _queue(store, db, wanted & new_ids, revises=False)
        _queue(store, db, wanted - new_ids)
        _queue_served_by(store, db, (one for one in granules if one.kind == Kind.MODEL))
    return [ModelSumsChanged(months)] if months else []


def redo_all(store: Store, db: Session) -> list[Event]:
    months = _deleted(db, delete(ModelSums))
    if store.settings.drift.against_model:
        models = select(Granule).where(Granule.kind == Kind.MODEL, Granule.is_in_use)
        _queue_served_by(store, db, db.scalars(models).all())
    return [ModelSumsChanged(months)] if months else []


def _deleted(db: Session, sums: Delete) -> set[Part]:
    rows = db.execute(sums.returning(ModelSums.product, ModelSums.month))
    return {(product, month) for product, month in rows}


def _whole_months(granule: Granule) -> Window:
    return calendar_period(granule.time_start)[0], calendar_period(granule.time_end)[1]


def _has_model(db: Session, months: Window) -> bool:
    return db.connection().scalar(_ANY_MODEL, {"start": months[0], "end": months[1]}) is not None


def _queue_served_by(store: Store, db: Session, models: Iterable[Granule]) -> None:
    served: set[int] = set()
    for start, end in set(map(_whole_months, models)):
        served.update(db.scalars(_SATELLITES, {"start": start, "end": end}))
    _queue(store, db, served)


def _queue(store: Store, db: Session, granule_ids: Iterable[int], *, revises: bool = True) -> None:
    limit_s = store.settings.step_timeout_seconds
    jobs.restart(db, Step.COMPARE, map(OfGranule, granule_ids), limit_s, revises=revises)

"""Queue the cutting that a change outdates, whichever file arrived first."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.events import GranuleEvent, ReferencesChanged, granules_of
from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.science.geometry import distance_km
from co2watch.science.times import DAY_S
from co2watch.store import jobs
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Job, Reference, ReferenceKind
from co2watch.store.subjects import OfGranule


def after_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> None:
    _restart(store, db, [one.id for one in granules_of(events) if one.kind in REFERENCE_KINDS])


def after_references(store: Store, db: Session, events: Sequence[ReferencesChanged]) -> None:
    """A tower completes the bottom of the profiles above it."""
    towers = [one for e in events for one in e.references if one.kind == ReferenceKind.TOWER]
    if not towers:
        return
    time_s, latitude, longitude = np.array([(t.time, t.latitude, t.longitude) for t in towers]).T
    profiles = select(Reference).where(
        Reference.kind == ReferenceKind.PROFILE,
        Reference.time.between(time_s.min() - 2 * DAY_S, time_s.max() + 2 * DAY_S),
    )
    flights, within_km = set(), store.settings.validation.tower_km
    for profile in db.scalars(profiles):
        km = distance_km(profile.latitude, profile.longitude, latitude, longitude)
        if np.any((km <= within_km) & (abs(time_s - profile.time) < 2 * DAY_S)):
            flights.add(profile.granule_id)
    # A flight that is being cut right now has looked for towers too early, and has no rows yet.
    running = select(Granule.id).join(Job, Job.granule_id == Granule.id)
    running = running.where(Job.step == Step.CUT, Job.token > "", Granule.kind == Kind.AIRCRAFT)
    _restart(store, db, flights | set(db.scalars(running)))


def redo_all(store: Store, db: Session) -> None:
    in_situ = select(Granule.id).where(Granule.kind.in_(REFERENCE_KINDS), Granule.is_in_use)
    _restart(store, db, db.scalars(in_situ).all())


def _restart(store: Store, db: Session, granule_ids: Iterable[int]) -> None:
    jobs.restart(db, Step.CUT, map(OfGranule, granule_ids), store.settings.step_timeout_seconds)

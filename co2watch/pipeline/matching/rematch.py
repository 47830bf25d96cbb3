"""Queue the matching that a change outdates, whichever file arrived first."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.events import GranuleEvent, ReferencesChanged, granules_of, only_adding
from co2watch.pipeline.matching import reach
from co2watch.science.pairs import Rule
from co2watch.settings import Settings
from co2watch.store import jobs
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Job, Matches, Reference, ReferenceKind
from co2watch.store.subjects import OfGranule

_ANY_REFERENCE = (
    select(Reference.number)
    .where(
        Reference.kind == bindparam("kind"),
        Reference.time.between(bindparam("start"), bindparam("end")),
    )
    .limit(1)
)


def after_granules(store: Store, db: Session, events: Sequence[GranuleEvent]) -> None:
    """Follow up granules and model fields that came into use, left it, or have other values."""
    settings, granules, new_ids = store.settings, granules_of(events), only_adding(events)
    wanted = _comparable(db, settings, (granule for granule in granules if granule.is_in_use))
    for batch in batches({granule.id for granule in granules} - new_ids):  # old results must go
        wanted.update(db.scalars(select(Matches.granule_id).where(Matches.granule_id.in_(batch))))
        running = select(Job.granule_id).where(Job.step == Step.MATCH, Job.granule_id.in_(batch))
        wanted.update(filter(None, db.scalars(running)))
    _restart(store, db, wanted - new_ids)
    _restart(store, db, wanted & new_ids, revises=False)
    for model in (granule for granule in granules if granule.kind == Kind.MODEL):
        near = _near(db, model.time_start, model.time_end)
        _restart(
            store, db, _comparable(db, settings, (g for g in near if _uses_model(g, settings)))
        )


def after_references(store: Store, db: Session, events: Sequence[ReferencesChanged]) -> None:
    """Follow up references that are new, gone or different. Towers act through the profiles."""
    for event in events:
        changed = [piece for piece in event.references if piece.kind != ReferenceKind.TOWER]
        if changed:
            _restart(store, db, _reached_by(db, store.settings, changed))


def redo_all(store: Store, db: Session) -> None:
    satellites = select(Granule).where(Granule.kind.in_(reach.MATCHED_KINDS), Granule.is_in_use)
    wanted = _comparable(db, store.settings, db.scalars(satellites).all())
    _restart(store, db, wanted | set(db.scalars(select(Matches.granule_id))))


def _reached_by(db: Session, settings: Settings, changed: Collection[Reference]) -> list[int]:
    times: dict[str, Any] = {
        kind: np.sort([piece.time for piece in changed if piece.kind == kind])
        for kind in ReferenceKind
    }
    span = [piece.time for piece in changed]
    return [
        granule.id
        for granule in _near(db, min(span), max(span))
        if any(
            np.searchsorted(times[kind], end, "right") > np.searchsorted(times[kind], start)
            for kind, (start, end) in reach.windows(granule, settings.validation).items()
        )
    ]


def _comparable(db: Session, settings: Settings, granules: Iterable[Granule]) -> set[int]:
    """Return the ids of those granules that have anything to be compared with."""
    return {
        granule.id
        for granule in granules
        if Rule.FITTED_CURVE in reach.rules_of(granule, settings.validation)
        or any(
            db.connection().scalar(_ANY_REFERENCE, {"kind": kind, "start": start, "end": end})
            is not None
            for kind, (start, end) in reach.windows(granule, settings.validation).items()
        )
    }


def _restart(
    store: Store, db: Session, granule_ids: Iterable[int], *, revises: bool = True
) -> None:
    limit_s = store.settings.step_timeout_seconds
    jobs.restart(db, Step.MATCH, map(OfGranule, granule_ids), limit_s, revises=revises)


def _near(db: Session, start_s: float, end_s: float) -> Sequence[Any]:
    """Return only what `reach` asks of a granule, since the write lock is held meanwhile."""
    columns = select(
        Granule.id, Granule.kind, Granule.product, Granule.time_start, Granule.time_end
    )
    period = Granule.time_end.between(start_s - reach.FURTHEST_S, end_s + reach.FURTHEST_S)
    matched = Granule.kind.in_(reach.MATCHED_KINDS), Granule.is_in_use
    return db.execute(columns.where(*matched, period)).all()


def _uses_model(granule: Granule, settings: Settings) -> bool:
    rules = reach.rules_of(granule, settings.validation)
    return settings.validation.stratosphere == "model" or Rule.LEVEL_FLIGHT in rules

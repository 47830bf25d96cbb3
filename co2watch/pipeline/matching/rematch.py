"""Queue the cutting and matching that a change outdates, whichever file arrived first."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch import __version__
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.drift import model_jobs
from co2watch.pipeline.matching import reach
from co2watch.science.geometry import distance_km
from co2watch.science.pairs import Rule
from co2watch.science.times import DAY_S
from co2watch.settings import Settings
from co2watch.store import changes, jobs, markers
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Job, Matches, Reference, ReferenceKind

REFERENCE_KINDS = (Kind.AIRCRAFT, Kind.TOWER, Kind.GROUND_COLUMN)
_MARKER = "validation"
_ANY_REFERENCE = (
    select(Reference.number)
    .where(
        Reference.kind == bindparam("kind"),
        Reference.time.between(bindparam("start"), bindparam("end")),
    )
    .limit(1)
)


def after_granule(db: Session, settings: Settings, granule: Granule) -> None:
    """Follow up a granule that is new, newly corrected, or differently ranked."""
    model_jobs.after_granule(db, settings, granule)
    if granule.kind in REFERENCE_KINDS:
        _restart(db, settings, Step.CUT, [granule.id])
    elif granule.kind == Kind.MODEL:
        near = _near(db, granule.time_start, granule.time_end)
        _match(db, settings, [g for g in near if _uses_model(g, settings)])
    else:
        _match(db, settings, [granule])


def after_election(db: Session, rivals: Sequence[Granule]) -> None:
    """Another issue of a day may count now, and its pairs with it."""
    model_jobs.after_election(db, rivals)
    if db.scalar(select(Matches.granule_id).where(Matches.granule_id.in_([g.id for g in rivals]))):
        note_statistics(db, [rivals[0].product])


def after_references(db: Session, settings: Settings, changed: Collection[Reference]) -> None:
    """Follow up references that are new, gone or different."""
    changes.note_files(db, Publication.BIAS_STATISTICS)
    times: dict[str, Any] = {
        kind: np.sort([item.time for item in changed if item.kind == kind])
        for kind in ReferenceKind
    }
    if times[ReferenceKind.TOWER].size:
        _cut_flights_near(db, settings, [r for r in changed if r.kind == ReferenceKind.TOWER])
    elif changed:
        span = [item.time for item in changed]
        reached = [
            granule.id
            for granule in _near(db, min(span), max(span))
            if any(
                np.searchsorted(times[kind], end, "right") > np.searchsorted(times[kind], start)
                for kind, (start, end) in reach.windows(granule, settings.validation).items()
            )
        ]
        _restart(db, settings, Step.MATCH, reached)
    if times[ReferenceKind.PROFILE].size:  # a site's curve serves soundings of any date
        note_statistics(db, _products_with_curves(db, settings))


def note_statistics(db: Session, products: Iterable[str]) -> None:
    changes.note(db, Publication.BIAS_STATISTICS, [(product, "") for product in products])


def adopt(store: Store) -> None:
    """Cut and match everything again if the settings or the software changed."""
    model_jobs.adopt(store)
    settings = store.settings
    record = {"software_version": __version__, **settings.validation.model_dump(mode="json")}

    def outdate(db: Session) -> None:
        in_situ = select(Granule.id).where(Granule.kind.in_(REFERENCE_KINDS))
        _restart(db, settings, Step.CUT, db.scalars(in_situ).all())
        _restart(db, settings, Step.MATCH, db.scalars(select(Matches.granule_id)).all())
        satellite = select(Granule).where(Granule.kind.in_(reach.MATCHED_KINDS))
        _match(db, settings, db.scalars(satellite).all())

    markers.on_change(store, _MARKER, record, outdate)


def _match(db: Session, settings: Settings, granules: Iterable[Granule]) -> None:
    """Queue those of the granules that have anything to be compared with."""
    wanted = [
        granule.id
        for granule in granules
        if Rule.FITTED_CURVE in reach.rules_of(granule, settings.validation)
        or any(
            db.connection().scalar(_ANY_REFERENCE, {"kind": kind, "start": start, "end": end})
            is not None
            for kind, (start, end) in reach.windows(granule, settings.validation).items()
        )
    ]
    _restart(db, settings, Step.MATCH, wanted)


def _restart(db: Session, settings: Settings, step: Step, granule_ids: Iterable[int]) -> None:
    jobs.restart(db, step, granule_ids, settings.step_timeout_seconds)


def _near(db: Session, start_s: float, end_s: float) -> Sequence[Any]:
    """Return only what `reach` asks of a granule, since the write lock is held meanwhile."""
    columns = select(
        Granule.id, Granule.kind, Granule.product, Granule.time_start, Granule.time_end
    )
    period = Granule.time_end.between(start_s - reach.FURTHEST_S, end_s + reach.FURTHEST_S)
    return db.execute(columns.where(Granule.kind.in_(reach.MATCHED_KINDS), period)).all()


def _uses_model(granule: Granule, settings: Settings) -> bool:
    rules = reach.rules_of(granule, settings.validation)
    return settings.validation.stratosphere == "model" or Rule.LEVEL_FLIGHT in rules


def _products_with_curves(db: Session, settings: Settings) -> list[str]:
    chosen = [settings.validation.column_rules, *settings.validation.rules.values()]
    if not any(Rule.FITTED_CURVE in rules for rules in chosen):
        return []
    return [
        product
        for product in db.scalars(select(Granule.product).join(Matches).distinct())
        if Rule.FITTED_CURVE in settings.validation.rules_for(product, has_layers=False)
    ]


def _cut_flights_near(db: Session, settings: Settings, towers: Sequence[Reference]) -> None:
    """A tower completes the bottom of the profiles above it."""
    time_s, latitude, longitude = np.array([(t.time, t.latitude, t.longitude) for t in towers]).T
    profiles = select(Reference).where(
        Reference.kind == ReferenceKind.PROFILE,
        Reference.time.between(time_s.min() - 2 * DAY_S, time_s.max() + 2 * DAY_S),
    )
    flights = set()
    for profile in db.scalars(profiles):
        km = distance_km(profile.latitude, profile.longitude, latitude, longitude)
        if np.any((km <= settings.validation.tower_km) & (abs(time_s - profile.time) < 2 * DAY_S)):
            flights.add(profile.granule_id)
    # A flight that is being cut right now has looked for towers too early, and has no rows yet.
    running = db.scalars(select(Job.subject).where(Job.step == Step.CUT, Job.token > ""))
    aircraft = select(Granule.id).where(Granule.kind == Kind.AIRCRAFT)
    flights |= set(db.scalars(aircraft.where(Granule.id.in_([int(s) for s in running]))))
    _restart(db, settings, Step.CUT, flights)

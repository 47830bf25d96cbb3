"""Queue the comparisons with a model that a change outdates, whichever file arrived first.

They are jobs of the match step with subjects of their own, so a new model field matches no aircraft
again, and a new aircraft file compares nothing with the model again.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch import __version__
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.matching.reach import Window, calendar_period
from co2watch.pipeline.mean.contribution import SATELLITE_KINDS
from co2watch.settings import Settings
from co2watch.store import changes, jobs, markers
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import Step
from co2watch.store.models import Granule, Job, ModelSums

# The subject "+17" is a job apart from "17", and still reads as the number of its granule.
_SIGN = "+"
_MARKER = "model sums"
_TOUCHING = select(Granule.id).where(
    Granule.time_end >= bindparam("start"), Granule.time_start < bindparam("end")
)
_ANY_MODEL = _TOUCHING.where(Granule.kind == Kind.MODEL).limit(1)
_SATELLITES = _TOUCHING.where(Granule.kind.in_(SATELLITE_KINDS))


def is_one(job: Job) -> bool:
    return job.subject.startswith(_SIGN)


def after_granule(db: Session, settings: Settings, granule: Granule) -> None:
    """Follow up a model field or a satellite granule that is new or newly corrected."""
    if not settings.drift.against_model:
        return
    if granule.kind == Kind.MODEL:
        _queue_served_by(db, settings, [granule])
    elif granule.kind in SATELLITE_KINDS:
        start, end = _whole_months(granule)
        if db.connection().scalar(_ANY_MODEL, {"start": start, "end": end}) is not None:
            _queue(db, settings, [granule.id])


def after_election(db: Session, rivals: Sequence[Granule]) -> None:
    """Another issue of a day may count now, and its sums with it."""
    theirs = ModelSums.granule_id.in_([granule.id for granule in rivals])
    note(db, db.scalars(select(ModelSums.product).where(theirs)))


def note(db: Session, products: Iterable[str]) -> None:
    changes.note(db, Publication.DRIFT, [(product, "") for product in products])


def adopt(store: Store) -> None:
    """Compare again if the settings or the software changed."""
    settings = store.settings
    record = {
        "software_version": __version__,
        **settings.drift.model_dump(include={"against_model", "layer_edges_hpa"}),
    }

    def outdate(db: Session) -> None:
        if settings.drift.against_model:
            models = db.scalars(select(Granule).where(Granule.kind == Kind.MODEL)).all()
            _queue_served_by(db, settings, models)
        note(db, db.scalars(select(ModelSums.product).distinct()))

    markers.on_change(store, _MARKER, record, outdate)


def _whole_months(granule: Granule) -> Window:
    return calendar_period(granule.time_start)[0], calendar_period(granule.time_end)[1]


def _queue_served_by(db: Session, settings: Settings, models: Iterable[Granule]) -> None:
    served: set[int] = set()
    for start, end in set(map(_whole_months, models)):
        served.update(db.scalars(_SATELLITES, {"start": start, "end": end}))
    _queue(db, settings, served)


def _queue(db: Session, settings: Settings, granule_ids: Iterable[int]) -> None:
    subjects = [f"{_SIGN}{granule_id}" for granule_id in granule_ids]
    jobs.restart(db, Step.MATCH, subjects, settings.step_timeout_seconds)

"""Hand each change to the stages that depend on it, in the transaction that made it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.events import Event
from co2watch.pipeline.flow import agreement
from co2watch.pipeline.flow.rows import Stage
from co2watch.pipeline.flow.tables import ALL_STAGES
from co2watch.store import markers
from co2watch.store.home import Store
from co2watch.store.models import Marker

_MARKERS = {f"stage {stage.name}": stage for stage in ALL_STAGES}


def propagate(store: Store, db: Session, events: Iterable[Event] | None) -> None:
    """Queue all that these events outdate. One pass is enough, as events flow one way."""
    known = list(events or ())
    for stage in ALL_STAGES:
        for types, react in stage.depends_on.items():
            if wanted := [event for event in known if isinstance(event, types)]:
                known += react(store, db, wanted) or ()


def adopt(store: Store) -> None:
    """Put this worker's release and settings in force, and queue what they outdate."""
    agreement.put_in_force(store)
    with store.read() as db:
        if is_adopted(store, db):
            return
    with store.write() as db:
        for name, (stage, before, now) in _differences(store, db).items():
            is_same_version = before.get("version") == stage.version
            redo = (is_same_version and stage.redo_for_inputs) or stage.redo
            propagate(store, db, redo(store, db))
            markers.put(db, name, now)


def is_adopted(store: Store, db: Session) -> bool:
    """Tell whether all is queued that the present sets, settings and versions outdate."""
    return not _differences(store, db)


def _differences(
    store: Store, db: Session
) -> dict[str, tuple[Stage, dict[str, Any], dict[str, Any]]]:
    """Return the stages whose version or inputs have changed, with what they were and are."""
    stored = dict(
        db.execute(select(Marker.name, Marker.value).where(Marker.name.in_(_MARKERS))).all()
    )
    found = {}
    for name, stage in _MARKERS.items():
        now = {"version": stage.version, "inputs": stage.inputs(store, db)}
        if stored.get(name) != now:
            found[name] = (stage, stored.get(name, {}), now)
    return found

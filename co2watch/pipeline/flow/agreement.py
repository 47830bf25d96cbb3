"""Notice workers whose release or settings differ, as each would redo the other's work for ever.

The database names the method in force: that of whichever worker ran last. A worker that finds its
own replaced while it was running has proof that another one differs.
"""

from __future__ import annotations

import time
from typing import Any

import structlog
from sqlalchemy.orm import Session

from co2watch.settings import Settings
from co2watch.store import markers
from co2watch.store.home import Store
from co2watch.version import __version__

log = structlog.get_logger()

# Long enough for the one odd worker among many to have had another turn.
REMEMBERED_S = 300.0
_IN_FORCE, _DISPUTE = "method in force", "method in dispute"


def is_in_force(store: Store) -> bool:
    with store.read() as db:
        return markers.get(db, _IN_FORCE).get("method") == _method(store.settings)


def put_in_force(store: Store) -> None:
    if is_in_force(store):
        return
    ours, now = _method(store.settings), time.time()
    with store.write() as db:
        last = markers.get(db, _IN_FORCE)
        theirs = last.get("method", {})
        names = sorted(name for name in {*ours, *theirs} if ours.get(name) != theirs.get(name))
        if names and last.get("at", 0) > store.opened_at:
            log.warning("another worker has other settings", settings=names)
            markers.put(db, _DISPUTE, {"names": names, "at": now})
        markers.put(db, _IN_FORCE, {"method": ours, "at": now})


def disputed(db: Session) -> list[str]:
    """Name the settings in which running workers have lately differed."""
    last = markers.get(db, _DISPUTE)
    return last["names"] if abs(time.time() - last.get("at", 0)) < REMEMBERED_S else []


def describe(names: list[str]) -> str:
    return f"workers differ in {', '.join(names)}, and so redo each other's work"


def _method(settings: Settings) -> dict[str, Any]:
    """Return all that decides a result, by the name of its setting."""
    tables = settings.model_dump(mode="json", include={"reading", "mean", "validation", "drift"})
    tables["retrieval"] = settings.retrieval.method()
    named = {f"{table}.{name}": v for table, values in tables.items() for name, v in values.items()}
    return {"release": __version__, **named}

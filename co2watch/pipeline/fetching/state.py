"""How each source stands. Every process that fetches, and every one that reports, reads it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.settings.sources import Source
from co2watch.store import downloads, markers
from co2watch.store.jobs import Step
from co2watch.store.models import File, FileState, Job, RemoteFile, printable
from co2watch.store.revisions import iso

MAX_LISTED = 100


@dataclass
class State:
    listed_at: float = 0  # when the last whole round ended
    active_at: float = 0  # when a fetcher last worked on it, with or without success
    n_offered: int = 0
    unlisted: dict[str, str] = field(default_factory=dict)  # subfolders, and why
    # While the whole source fails:
    problem: str = ""
    failing_since: float = 0
    failed_at: float = 0
    pause_s: float = 0

    @property
    def is_paused(self) -> bool:
        return bool(self.problem) and 0 <= time.time() - self.failed_at < self.pause_s

    def is_due(self, source: Source) -> bool:
        return not 0 <= time.time() - self.listed_at < source.interval_seconds


def get(db: Session, name: str) -> State:
    return State(**markers.get(db, f"source {name}"))


def change(db: Session, name: str, **values: Any) -> None:
    markers.put(db, f"source {name}", {**asdict(get(db, name)), **values})
    db.flush()


def n_waiting(db: Session, name: str) -> int:
    waiting = select(func.count()).where(Job.step == Step.DOWNLOAD, downloads.of_source(name))
    return db.scalar(waiting) or 0


def n_unfetched(db: Session, name: str) -> int:
    """Count the files and subfolders that cannot be had."""
    failed = select(func.count()).where(RemoteFile.source == name, RemoteFile.problem > "")
    return (db.scalar(failed) or 0) + len(get(db, name).unlisted)


def unfetched(db: Session, name: str, at_most: int = MAX_LISTED) -> list[tuple[str, str]]:
    """Return the first of them, each with the cause."""
    failed = select(RemoteFile).where(RemoteFile.source == name, RemoteFile.problem > "")
    rows = db.scalars(failed.order_by(RemoteFile.id).limit(at_most))
    found = [*get(db, name).unlisted.items(), *((row.name, row.problem or "") for row in rows)]
    return [(printable(path), cause) for path, cause in found[:at_most]]


def problem_of(db: Session, source: Source) -> str:
    """Say why the source as a whole delivers nothing, if it does not."""
    now = get(db, source.name)
    if not now.problem and now.listed_at and not (now.n_offered or source.look_back_days):
        return f"offers no file that matches {source.pattern}; check url, pattern and the login"
    return now.problem


def problems(db: Session, source: Source) -> list[tuple[str, str]]:
    """List all that is wrong with a source, as `status` and `fetch` show it."""
    label, whole = f"source {source.name}", problem_of(db, source)
    found = [(f"{label}: {path}", cause) for path, cause in unfetched(db, source.name)]
    return [(label, whole), *found] if whole else found


def describe(db: Session, source: Source) -> dict[str, Any]:
    now = get(db, source.name)
    return {
        "name": source.name,
        "address": source.address,
        "last_round": iso(now.listed_at) if now.listed_at else None,
        "offered": now.n_offered,
        "waiting": n_waiting(db, source.name),
        "problem": problem_of(db, source) or None,
        "unfetched": [{"path": path, "reason": why} for path, why in unfetched(db, source.name)],
    }


def arrivals(db: Session, sources: Sequence[Source], since: float) -> dict[int, bool]:
    """Return the ids of the fetched files that are pending or new, and whether each is new."""
    is_new = File.changed_at >= since
    ours = select(File.id, is_new).join(RemoteFile, RemoteFile.file_id == File.id)
    ours = ours.where(RemoteFile.source.in_([source.name for source in sources]))
    return dict(db.execute(ours.where(is_new | (File.state == FileState.PENDING))).all())

"""Each delivered file: what it held and its part in the figures, or why it was refused."""

from __future__ import annotations

from pathlib import PurePosixPath
from typing import Any, Literal, get_args

from pydantic import Field
from sqlalchemy import ColumnElement, false, func, or_, select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.in_situ.in_situ_report import profile_counts
from co2watch.pipeline.intake import readings, sources
from co2watch.pipeline.running import status
from co2watch.pipeline.standing import in_force
from co2watch.queries import decisions
from co2watch.queries.decisions import DecisionRow
from co2watch.queries.results import Instant, Listing, Result, equal, selected
from co2watch.store.home import Store
from co2watch.store.models import (
    Delivery,
    File,
    FileState,
    Granule,
    Job,
    Standing,
)
from co2watch.store.revisions import iso

State = Literal["pending", "done", "duplicate", "quarantined", "ignored", "held", "withdrawn"]
Part = Literal["counts", "superseded", "uncovered", "held", "replaced", "withdrawn"]
MAX_OTHER_CONTENTS = 20
SHORTEST_HASH = 12  # as `explain` prints it


class FileRow(Result):
    """The fields from `format` on are null until the file has been read."""

    id: int | None = Field(description="Null for content whose path has left the ledger")
    name: str
    path: str = Field(description="Relative to the home if inside it; archive!member in archives")
    state: State
    reason: str | None = Field(description="Why it is refused, a duplicate, or still waiting")
    size_bytes: int
    arrived_at: Instant
    finished_at: Instant | None
    container_id: int | None = Field(description="The archive or the spectra that it came from")
    format: str | None = None
    kind: str | None = None
    product: str | None = None
    version: str | None = None
    count: int | None = Field(None, description="Valid samples or soundings")
    time_start: Instant | None = None
    time_end: Instant | None = None
    simulated: bool | None = None
    part: Part | None = Field(None, description="Its part in the published figures")
    left_out: str | None = Field(None, description="Why it does not count, with any evidence")
    sha256: str | None = None


class FileDetail(FileRow):
    notes: list[str] = Field([], description="What the reader assumed or noticed")
    rejected: dict[str, int] = Field({}, description="Records left out, by cause")
    coefficient_sets: list[str] = Field([], description="That correct its soundings")
    n_uncovered: int = Field(0, description="Soundings that no active coefficient set covers")
    profiles: dict[str, int] = Field({}, description="Its aircraft profiles, by fate")
    n_members: int = Field(0, description="Files that were unpacked or retrieved from it")
    decisions: list[DecisionRow] = Field([], description="Those in force that concern it")
    outdated: str | None = Field(None, description="Why it might read differently today")
    source_lost: bool = Field(False, description="Whether it is outdated and cannot be read again")
    reread_refusal: str | None = Field(None, description="Why it could not be read again")
    other_contents: list[FileRow] = Field([], description="The latest others that its path held")


_WHY_WAITING = select(func.max(Job.reason)).where(Job.file_id == File.id).scalar_subquery()
_FILES = select(File, Granule, _WHY_WAITING).outerjoin(Granule, Granule.id == File.granule_id)
# A path has one row in the ledger, however many contents it has held.
_DELIVERED = (
    select(Delivery, Granule, File)
    .join(Granule, Granule.id == Delivery.granule_id)
    .outerjoin(File, File.path == Delivery.path)
)
_CONTENTS = _DELIVERED.where(Delivery.path == Granule.path)
_PARTS: dict[str, ColumnElement[bool]] = {
    **{standing.value: Granule.standing == standing for standing in Standing},
    "superseded": Granule.standing.in_([Standing.SUPERSEDED, Standing.OLDER_VERSION]),
    # Also those that count, but for some of their soundings.
    "uncovered": (Granule.n_uncovered > 0) & Granule.is_in_use,
}


def files(
    store: Store,
    state: str | None = None,
    text: str | None = None,
    container_id: int | None = None,
    part: str | None = None,
    product: str | None = None,
    version: str | None = None,
    failing: bool | None = None,
) -> Listing[FileRow]:
    """List the files, newest first. `text` is looked for in path, product, version and hash.

    A selection by part lists contents, with those that their paths no longer hold.
    """
    if state in status.SET_APART:
        state, part = None, state
    path = Delivery.path if part else File.path
    where = [
        *equal(File, state=state, container_id=container_id),
        *equal(Granule, product=product, version=version),
    ]
    if state == FileState.DONE:
        where.append(func.coalesce(Granule.standing, "").not_in(status.SET_APART))
    if text:
        columns = (path, Granule.version, Granule.product)
        found = [column.icontains(text, autoescape=True) for column in columns]
        if len(text) >= SHORTEST_HASH:
            found.append(Granule.sha256.startswith(text.lower(), autoescape=True))
        where.append(or_(*found))
    if failing is not None:
        jobs = select(Job.id).where(Job.failures > 0)
        own = (Job.file_id == File.id) | (Job.granule_id == Granule.id)
        where.append(jobs.where(own).exists() == failing)
    if part:
        query = _CONTENTS.where(_PARTS.get(part, false()), *where).order_by(Delivery.id.desc())
        return selected(store, query, [Delivery.id], _content_row)
    newest_first = (File.changed_at.desc(), File.id.desc())
    return selected(store, _FILES.where(*where).order_by(*newest_first), [File.id], _row)


def part_counts(store: Store) -> dict[str, int]:
    with store.read() as db:
        return {
            part: db.scalar(select(func.count()).select_from(Granule).where(_PARTS[part])) or 0
            for part in get_args(Part)
        }


def versions(store: Store) -> dict[str, list[str]]:
    """Return each stored product's versions."""
    found: dict[str, list[str]] = {}
    with store.read() as db:
        pairs = db.execute(select(Granule.product, Granule.version).distinct())
        for product, version in sorted(map(tuple, pairs)):
            found.setdefault(product, []).extend(filter(None, [version]))
    return found


def file(store: Store, file_id: int) -> FileDetail:
    with store.read() as db:
        found = db.execute(_FILES.where(File.id == file_id)).first()
        if found is None:
            raise NotFoundError(
                f"there is no file {file_id}; a refused one is forgotten once it is deleted"
            )
        return _detail(store, db, _row(*found), _content(found[0], found[1]))


def content(store: Store, sha256: str) -> FileDetail:
    """Return a content by its hash, whatever lies at its path now."""
    with store.read() as db:
        found = db.execute(_CONTENTS.where(Granule.sha256 == sha256)).first()
        if found is None:
            raise NotFoundError(f"no stored file has the hash {sha256}")
        return _detail(store, db, _content_row(*found), found[1])


def _detail(store: Store, db: Session, row: FileRow, granule: Granule | None) -> FileDetail:
    members = db.scalar(select(func.count()).where(File.container_id == (row.id or 0)))
    others = _DELIVERED.where(Delivery.path == row.path, Granule.sha256 != (row.sha256 or ""))
    latest = db.execute(others.order_by(Delivery.id.desc()).limit(MAX_OTHER_CONTENTS))
    detail = FileDetail(
        **dict(row), n_members=members or 0, other_contents=[_content_row(*one) for one in latest]
    )
    if granule is None:
        return detail
    detail.profiles = profile_counts(db, store.settings.validation, granule.id)
    detail.notes, detail.rejected = granule.remarks["notes"], granule.remarks["rejected"]
    detail.coefficient_sets, detail.n_uncovered = granule.recipe["sets"], granule.n_uncovered
    taken = in_force.concerning(db, [granule])
    detail.decisions = [decisions.row(one) for one in taken if in_force.reaches(one, granule)]
    now = readings.reading_now(granule.format, readings.options_for(store, granule.path))
    detail.outdated = readings.why_outdated(granule.reading, now)
    detail.source_lost = bool(detail.outdated) and not sources.source_of(store, db, granule.id)
    detail.reread_refusal = granule.reading.get("refusal")
    return detail


def _content(entry: File, granule: Granule | None) -> Granule | None:
    """A file that changed and was not read still points to what it held before."""
    is_unread = entry.state in (FileState.QUARANTINED, FileState.IGNORED)
    return (
        None
        if granule and is_unread and granule.kind != Kind.SPECTRA and granule.count
        else granule
    )


def _row(entry: File, granule: Granule | None, why_waiting: str | None) -> FileRow:
    granule = _content(entry, granule)
    return FileRow(
        id=entry.id,
        name=PurePosixPath(entry.path).name,
        path=entry.path,
        state=status.state_of(entry.state, granule.standing if granule else None),
        reason=entry.reason or why_waiting,
        size_bytes=entry.size,
        arrived_at=iso(entry.changed_at),
        finished_at=iso(entry.finished_at) if entry.finished_at else None,
        container_id=entry.container_id,
        **_facts(granule),
    )


def _content_row(delivery: Delivery, granule: Granule, entry: File | None) -> FileRow:
    if entry and entry.granule_id == granule.id and _content(entry, granule):
        return _row(entry, granule, None)
    return FileRow(
        id=entry.id if entry else None,
        name=PurePosixPath(delivery.path).name,
        path=delivery.path,
        state=status.state_of(FileState.DONE, granule.standing),
        reason=None,
        size_bytes=delivery.size,
        arrived_at=iso(delivery.at),
        finished_at=iso(delivery.at),
        container_id=entry.container_id if entry else None,
        **_facts(granule),
    )


def _facts(granule: Granule | None) -> dict[str, Any]:
    if granule is None:
        return {}
    names = ("format", "kind", "product", "version", "count", "simulated", "left_out", "sha256")
    is_older = granule.standing == Standing.OLDER_VERSION
    return {
        **{name: getattr(granule, name) for name in names},
        "time_start": iso(granule.time_start),
        "time_end": iso(granule.time_end),
        "part": Standing.SUPERSEDED.value if is_older else granule.standing,
    }

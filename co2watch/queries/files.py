"""The ledger: each delivered file, what it held, or why it was refused."""

from __future__ import annotations

from collections import Counter
from pathlib import PurePosixPath

from pydantic import Field
from sqlalchemy import func, select

from co2watch.errors import NotFoundError
from co2watch.formats.base.schema import Kind
from co2watch.pipeline.in_situ.in_situ_report import fate
from co2watch.queries.results import Instant, Listing, Result, equal, selected
from co2watch.store.home import Store
from co2watch.store.models import File, FileState, Granule, Job, Reference, ReferenceKind
from co2watch.store.revisions import iso


class FileRow(Result):
    """The fields from `format` on are null until the file has been read."""

    id: int
    name: str
    path: str = Field(description="Relative to the home if inside it; archive!member in archives")
    state: FileState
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


class FileDetail(FileRow):
    sha256: str | None = None
    notes: list[str] = Field([], description="What the reader assumed or noticed")
    rejected: dict[str, int] = Field({}, description="Records left out, by cause")
    coefficient_sets: list[str] = Field([], description="That correct its soundings")
    n_uncovered: int = Field(0, description="Soundings that no active coefficient set covers")
    profiles: dict[str, int] = Field({}, description="Its aircraft profiles, by fate")
    n_members: int = Field(0, description="Files that were unpacked or retrieved from it")


_WHY_WAITING = select(func.max(Job.reason)).where(Job.file_id == File.id).scalar_subquery()
_FILES = select(File, Granule, _WHY_WAITING).outerjoin(Granule, Granule.id == File.granule_id)


def files(
    store: Store, state: str | None = None, text: str | None = None, container_id: int | None = None
) -> Listing[FileRow]:
    """List the files, newest first. `text` is looked for in the path, in any case."""
    query = _FILES.where(*equal(File, state=state, container_id=container_id))
    if text:
        query = query.where(File.path.icontains(text, autoescape=True))
    return selected(store, query.order_by(File.changed_at.desc(), File.id.desc()), [File.id], _row)


def file(store: Store, file_id: int) -> FileDetail:
    with store.read() as db:
        found = db.execute(_FILES.where(File.id == file_id)).first()
        if found is None:
            raise NotFoundError(f"there is no file {file_id}")
        members = db.scalar(select(func.count()).where(File.container_id == file_id))
        detail = FileDetail(**dict(_row(*found)), n_members=members or 0)
        if granule := _content(found[0], found[1]):
            own = equal(Reference, granule_id=granule.id, kind=ReferenceKind.PROFILE)
            profiles = db.execute(select(Reference.unusable, Reference.superseded).where(*own))
            detail.profiles = dict(Counter(fate(*profile) for profile in profiles))
            detail.sha256, detail.n_uncovered = granule.sha256, granule.n_uncovered
            detail.notes, detail.rejected = granule.remarks["notes"], granule.remarks["rejected"]
            detail.coefficient_sets = granule.recipe.get("sets", [])
    return detail


def _content(entry: File, granule: Granule | None) -> Granule | None:
    """A file that changed and was refused still points to what it held before."""
    stale = granule and entry.state == FileState.QUARANTINED and granule.kind != Kind.SPECTRA
    return None if stale else granule


def _row(entry: File, granule: Granule | None, why_waiting: str | None) -> FileRow:
    row = FileRow(
        id=entry.id,
        name=PurePosixPath(entry.path).name,
        path=entry.path,
        state=FileState(entry.state),
        reason=entry.reason or why_waiting,
        size_bytes=entry.size,
        arrived_at=iso(entry.changed_at),
        finished_at=iso(entry.finished_at) if entry.finished_at else None,
        container_id=entry.container_id,
    )
    if held := _content(entry, granule):
        for name in ("format", "kind", "product", "version", "count", "simulated"):
            setattr(row, name, getattr(held, name))
        row.time_start, row.time_end = iso(held.time_start), iso(held.time_end)
    return row

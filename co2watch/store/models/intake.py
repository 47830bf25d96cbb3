"""What was delivered, what it held, and the work that is still to do."""

from __future__ import annotations

from enum import StrEnum
from typing import Any

from sqlalchemy import (
    ForeignKey,
    Index,
    UniqueConstraint,
)
from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class FileState(StrEnum):
    PENDING = "pending"
    DONE = "done"
    DUPLICATE = "duplicate"
    QUARANTINED = "quarantined"


class File(Base):
    """The ledger: one row for each path that was delivered, and what became of it."""

    __tablename__ = "files"
    __table_args__ = (Index(None, "state", "pending_since"), {"sqlite_autoincrement": True})

    id: Mapped[int] = mapped_column(primary_key=True)
    # Relative to the home if inside it, so that a home can move. Members are "archive!member".
    path: Mapped[str] = mapped_column(unique=True)
    # Where the bytes are, exactly as the file system spells it.
    location: Mapped[bytes]
    # The archive that it was unpacked from, or the file of spectra that it was retrieved from.
    container_id: Mapped[int | None] = mapped_column(
        ForeignKey("files.id", ondelete="SET NULL"), index=True
    )
    size: Mapped[int]
    mtime_ns: Mapped[int]
    ctime_ns: Mapped[int]
    # Found by the watcher, so possibly still being uploaded.
    watched: Mapped[bool]
    changed_at: Mapped[float]
    pending_since: Mapped[float]
    finished_at: Mapped[float | None] = mapped_column(index=True)
    state: Mapped[str]
    reason: Mapped[str | None]
    granule_id: Mapped[int | None] = mapped_column(ForeignKey("granules.id"), index=True)


class Job(Base):
    """Work that is still to do. The row goes in the transaction that stores the work's result."""

    __tablename__ = "jobs"
    __table_args__ = (
        UniqueConstraint("step", "subject"),
        Index(None, "queue", "due_at"),
        {"sqlite_autoincrement": True},
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    step: Mapped[str]
    subject: Mapped[str]
    queue: Mapped[str]
    # The file that is quarantined if this job keeps failing. Other jobs retry for ever.
    file_id: Mapped[int | None] = mapped_column(
        ForeignKey("files.id", ondelete="CASCADE"), index=True
    )
    time_limit_s: Mapped[float]
    due_at: Mapped[float]
    # Starts that the job itself may have spoilt, and failures of any cause, a full disk included.
    attempts: Mapped[int] = mapped_column(default=0)
    failures: Mapped[int] = mapped_column(default=0)
    reason: Mapped[str | None]
    # The lease. Only the holder of the current token may store a result.
    token: Mapped[str | None] = mapped_column(index=True)
    owner: Mapped[str | None]
    started_at: Mapped[float | None]


class Granule(Base):
    """The content of a readable file of any kind, once however often it was delivered."""

    __tablename__ = "granules"
    __table_args__ = (
        Index(None, "product", "slot"),
        Index(None, "product", "time_end"),
        Index(None, "n_uncovered"),
        Index(None, "kind", "time_end"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(unique=True)
    # The path under which it first came. Later copies are duplicates.
    path: Mapped[str]
    format: Mapped[str]
    kind: Mapped[str]
    product: Mapped[str]
    version: Mapped[str]
    slot: Mapped[str]
    produced: Mapped[str]
    # The earliest of all its copies, so that copying an old issue again does not revive it.
    mtime_ns: Mapped[int]
    simulated: Mapped[bool]
    time_start: Mapped[float]
    time_end: Mapped[float]
    count: Mapped[int]
    has_provider_value: Mapped[bool]
    # The reader's notes, its counts of rejected records, the scale and the platform.
    remarks: Mapped[dict[str, Any]]
    # The sets and the selection behind its box sums, and how many soundings no set covers.
    recipe: Mapped[dict[str, Any]]
    n_uncovered: Mapped[int]
    # The winning issue of its version, and the one granule of its slot that is published.
    latest_issue: Mapped[bool] = mapped_column(default=False)
    counts: Mapped[bool] = mapped_column(default=False)

    @property
    def scale(self) -> str:
        return str(self.remarks.get("scale", ""))


class Retrieval(Base):
    """How a granule of spectra is being, or was, retrieved. Its chunks are in the archive."""

    __tablename__ = "retrievals"

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    # A hash of the spectra, the priors, the algorithm and the spectroscopy.
    key: Mapped[str]
    n_chunks: Mapped[int]
    attributes: Mapped[dict[str, Any]]
    finished: Mapped[bool]

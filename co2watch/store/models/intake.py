"""What was delivered, and the work that is still to do."""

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
    IGNORED = "ignored"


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
    queue: Mapped[str]
    # What it works on, as one text that keeps a job from being queued twice. See `jobs.Subject`.
    subject: Mapped[str]
    granule_id: Mapped[int | None] = mapped_column(index=True)
    chunk: Mapped[int | None]
    # The file that is quarantined if this job keeps failing. Other jobs retry for ever.
    file_id: Mapped[int | None] = mapped_column(
        ForeignKey("files.id", ondelete="CASCADE"), index=True
    )
    # False for the first work on a new granule. Publications wait for all other work.
    revises: Mapped[bool] = mapped_column(default=True)
    time_limit_s: Mapped[float]
    due_at: Mapped[float]
    # Tries that count against the file. At max_attempts it is quarantined.
    attempts: Mapped[int] = mapped_column(default=0)
    # Failures of any cause, a full disk included.
    failures: Mapped[int] = mapped_column(default=0)
    reason: Mapped[str | None]
    # The lease. Only the holder of the current token may store a result.
    token: Mapped[str | None] = mapped_column(index=True)
    owner: Mapped[str | None]
    started_at: Mapped[float | None]


class Delivery(Base):
    """A content that lies, or once lay, at a path. Deleting the file leaves this row."""

    __tablename__ = "deliveries"
    __table_args__ = (UniqueConstraint("path", "granule_id"), {"sqlite_autoincrement": True})

    id: Mapped[int] = mapped_column(primary_key=True)  # in the order of arrival
    path: Mapped[str]
    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), index=True)
    size: Mapped[int]
    # The earliest at this path, so that copying an old issue again does not revive it.
    mtime_ns: Mapped[int]
    at: Mapped[float]


class Replacement(Base):
    """New content at a path that stands for the same data as the old. See docs/methods.md."""

    __tablename__ = "replacements"

    old_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    path: Mapped[str] = mapped_column(primary_key=True)
    new_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True, index=True)
    at: Mapped[float]


class Retrieval(Base):
    """How a granule of spectra is being, or was, retrieved. Its chunks are in the archive."""

    __tablename__ = "retrievals"

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    # A hash of the spectra, the priors, the algorithm and the spectroscopy.
    key: Mapped[str]
    n_chunks: Mapped[int]
    attributes: Mapped[dict[str, Any]]
    finished: Mapped[bool]

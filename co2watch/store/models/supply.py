"""Where files come from, and the days for which none will."""

from __future__ import annotations

from sqlalchemy import ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class RemoteFile(Base):
    """A file that a source offers, or once did."""

    __tablename__ = "remote_files"
    __table_args__ = (
        UniqueConstraint("source", "name"),
        Index(None, "source", "problem"),
        {"sqlite_autoincrement": True},
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    source: Mapped[str]
    # Its path in the source's folder of the home, and its path as the server spells it.
    name: Mapped[str]
    location: Mapped[bytes]
    sums: Mapped[str]  # the file beside it that holds checksums
    # What the server said of it at `checked_at`, and what its row in a web page showed before.
    version: Mapped[str | None]
    size: Mapped[int | None]
    modified: Mapped[float | None]
    checked_at: Mapped[float | None]
    hint: Mapped[str]
    # The version that was last downloaded, and its row in the ledger.
    fetched: Mapped[str | None]
    file_id: Mapped[int | None] = mapped_column(
        ForeignKey("files.id", ondelete="SET NULL"), index=True
    )
    problem: Mapped[str | None]


class KnownGap(Base):
    """Days for which a product is known to have no data. Without a last day, it has ended."""

    __tablename__ = "known_gaps"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    product: Mapped[str]
    first_day: Mapped[str]
    last_day: Mapped[str | None]
    reason: Mapped[str]
    at: Mapped[float]
    undone_at: Mapped[float | None]

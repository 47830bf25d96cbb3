"""What the files held, whether each counts, and what people decided about that."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, NotRequired, TypedDict

from sqlalchemy import JSON, ColumnElement, ForeignKey, Index, and_
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class Standing(StrEnum):
    """The part that a granule has in the published figures."""

    COUNTS = "counts"
    # These two stay out of the mean, but are validated under their own version.
    OLDER_VERSION = "older-version"
    UNCOVERED = "uncovered"
    # These are in no figure.
    SUPERSEDED = "superseded"
    HELD = "held"
    REPLACED = "replaced"
    WITHDRAWN = "withdrawn"


IN_USE = (Standing.COUNTS, Standing.OLDER_VERSION, Standing.UNCOVERED)
# As if never delivered. Such a granule is not corrected, and is no evidence about others.
GONE = (Standing.REPLACED, Standing.WITHDRAWN)


class Remarks(TypedDict):
    """What the reader said of a file."""

    notes: list[str]
    rejected: dict[str, int]
    scale: str
    platform: str
    edition: NotRequired[int]  # of the flight that the slot names


class Reading(TypedDict):
    """How a file was read."""

    reader_version: int
    options: dict[str, Any]
    refusal: NotRequired[str]  # why the last attempt to read it again failed


class RecipeRecord(TypedDict):
    """The names of the sets, and the selection, behind a granule's box sums."""

    sets: list[str]
    selection: dict[str, list[str]]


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
    # The key of its values in the archive: the hash, or a new key if it was read again.
    entry: Mapped[str]
    # The first path at which it has not been replaced. Other copies are duplicates.
    path: Mapped[str]
    format: Mapped[str]
    kind: Mapped[str]
    product: Mapped[str]
    version: Mapped[str]
    slot: Mapped[str] = mapped_column(index=True)
    produced: Mapped[str]
    # The earliest of the copies that have not been replaced.
    mtime_ns: Mapped[int]
    simulated: Mapped[bool]
    time_start: Mapped[float]
    time_end: Mapped[float]
    count: Mapped[int]
    has_provider_value: Mapped[bool]
    remarks: Mapped[Remarks] = mapped_column(JSON)
    reading: Mapped[Reading] = mapped_column(JSON)
    read_at: Mapped[float]
    wants_reread: Mapped[bool] = mapped_column(default=False)

    recipe: Mapped[RecipeRecord] = mapped_column(JSON)
    n_uncovered: Mapped[int]  # soundings that no set covers
    # The whole-atmosphere CO2 that it alone would give, and from how many soundings.
    level_ppm: Mapped[float | None]
    level_soundings: Mapped[int] = mapped_column(default=0)

    standing: Mapped[str] = mapped_column(index=True, default=Standing.SUPERSEDED)
    left_out: Mapped[str | None]  # why it does not count, in words
    # The evidence against it: in itself, and from the days around it.
    doubt: Mapped[str | None]
    jump: Mapped[str | None]
    withdrawn_by: Mapped[int | None]  # ids of the decisions in force
    accepted_by: Mapped[int | None]

    @property
    def scale(self) -> str:
        return self.remarks["scale"]

    @property
    def is_doubted(self) -> bool:
        """Whether it is held, or would be if it were not withdrawn or replaced."""
        return bool(self.doubt or self.jump) and self.accepted_by is None

    @hybrid_property
    def is_counted(self) -> bool:
        return self.standing == Standing.COUNTS

    @is_counted.inplace.expression
    @classmethod
    def _is_counted_in_sql(cls) -> ColumnElement[bool]:
        return cls._stands(Standing.COUNTS)

    @hybrid_property
    def is_in_use(self) -> bool:
        return self.standing in IN_USE

    @is_in_use.inplace.expression
    @classmethod
    def _is_in_use_in_sql(cls) -> ColumnElement[bool]:
        return cls._stands(*IN_USE)

    @classmethod
    def _stands(cls, *usual: Standing) -> ColumnElement[bool]:
        """Test for standings that most granules have, by excluding the others.

        Given = or IN, SQLite would use the index of `standing` in place of a more selective one.
        """
        return and_(*(cls.standing != one for one in Standing if one not in usual))


class Action(StrEnum):
    WITHDRAW = "withdraw"
    ACCEPT = "accept"


class ProfileMark(TypedDict):
    """Which profile of a file is meant. Its number alone can change with the settings."""

    number: int
    time_start: float
    time_end: float


class Decision(Base):
    """What a person decided about a file, a profile of one, or a product's period. It is kept."""

    __tablename__ = "decisions"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    action: Mapped[str]
    reason: Mapped[str]
    at: Mapped[float]
    undone_at: Mapped[float | None]
    undone_reason: Mapped[str | None]
    # A content, whichever path it comes by.
    granule_id: Mapped[int | None] = mapped_column(ForeignKey("granules.id"), index=True)
    profile: Mapped[ProfileMark | None] = mapped_column(JSON(none_as_null=True))
    # Or all of a product that is, or will be, stored for these days and of this version.
    product: Mapped[str | None] = mapped_column(index=True)
    version: Mapped[str | None]
    first_day: Mapped[str | None]
    last_day: Mapped[str | None]

"""What all queries return: typed results, and lists that are read a page at a time.

A query raises NotFoundError for a thing that does not exist. A filter that is None selects all.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Generic, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, Select, func, select, tuple_
from sqlalchemy.orm import InstrumentedAttribute

from co2watch.store import revisions
from co2watch.store.changes import Publication
from co2watch.store.database import batches
from co2watch.store.home import Store

T = TypeVar("T")


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


# A number that may be missing. JSON has no NaN.
Figure = Annotated[float | None, AfterValidator(_finite)]
Month = Annotated[str, Field(description="YYYY-MM")]
Instant = Annotated[str, Field(description="UTC, as 2024-01-31T12:00:00Z")]
Layer = Annotated[int, Field(description="Counted from 1 at the surface; 0 is the whole column")]


class Result(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class Page(Result, Generic[T]):
    items: list[T]
    total: int = Field(description="Items in the whole selection")
    next: str | None = Field(None, description="Address of the next page; null on the last")


@dataclass(frozen=True)
class Listing(Generic[T]):
    """A selection in a stable order. Take a page of it, or iterate over all of it."""

    total: int
    # Given an offset, and a limit or None for all the rest.
    read: Callable[[int, int | None], Iterable[T]]

    def page(self, limit: int, offset: int = 0) -> Page[T]:
        items = list(self.read(offset, limit)) if offset < self.total else []
        return Page(items=items, total=self.total, next=None)

    def __iter__(self) -> Iterator[T]:
        return iter(self.read(0, None))


def listed(rows: Sequence[Any], convert: Callable[[Any], T]) -> Listing[T]:
    """List rows that are in memory, converting only those that are asked for."""
    return Listing(len(rows), lambda offset, limit: map(convert, islice(rows[offset:], limit)))


def selected(
    store: Store,
    query: Select[*tuple[Any, ...]],
    keys: Sequence[InstrumentedAttribute[Any]],
    convert: Callable[..., T],
) -> Listing[T]:
    """List the rows of an ordered query. `keys` identify a row, and `convert` takes its members."""

    def fetch(part: Select[*tuple[Any, ...]]) -> list[T]:
        with store.read() as db:
            return [convert(*row) for row in db.execute(part)]

    def read(offset: int, limit: int | None) -> Iterator[T]:
        if limit is not None:
            yield from fetch(query.offset(offset).limit(limit))
            return
        # Keys first: a slow download then holds no connection, and new rows do not shift it.
        with store.read() as db:
            found = db.execute(query.with_only_columns(*keys).offset(offset)).all()
        for batch in batches(found):
            yield from fetch(query.where(tuple_(*keys).in_(batch)))

    with store.read() as db:
        total = db.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
    return Listing(total or 0, read)


def equal(table: type, **wanted: object) -> list[ColumnElement[bool]]:
    """Return a condition for each filter that is given."""
    return [getattr(table, name) == value for name, value in wanted.items() if value is not None]


def newest_revision(store: Store, publication: Publication) -> int:
    """Return its number, or 0. The files are replaced before it is committed, so cache by this."""
    with store.read() as db:
        last = revisions.latest(db, publication)
    return last.number if last else 0

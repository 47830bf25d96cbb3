"""The coefficient sets of a home, and which of them are active."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch import data
from co2watch.errors import InputError, UsageError
from co2watch.formats.own.coefficient_set import CoefficientSet, read_set
from co2watch.store.models import StoredSet

_ACTIVE = select(StoredSet.rank, StoredSet.name, StoredSet.content).where(StoredSet.active)


def _precedence(stored: Any) -> tuple[int, str]:
    """Sorted here, as a database server would order the names by its locale."""
    return -stored.rank, stored.name


@lru_cache(maxsize=256)
def parse(content: str) -> CoefficientSet:
    return CoefficientSet.model_validate_json(content)


def _shipped_rows(known: Collection[str] = ()) -> Iterator[StoredSet]:
    """A set for any version yields to all others."""
    for path in sorted(data.COEFFICIENTS.glob("*.toml")):
        if path.stem not in known:
            one = read_set(path)
            rank = -1 if "*" in one.versions else 0
            yield StoredSet(
                name=one.name, content=one.canonical, shipped=True, active=True, rank=rank
            )


def shipped() -> list[CoefficientSet]:
    """Return the sets that are active in a new home, the one that takes precedence first."""
    return [parse(row.content) for row in sorted(_shipped_rows(), key=_precedence)]


def install_shipped(db: Session) -> None:
    """Add the shipped sets that the home lacks."""
    db.add_all(_shipped_rows(set(db.scalars(select(StoredSet.name)))))


def everything(db: Session) -> list[StoredSet]:
    return sorted(db.scalars(select(StoredSet)), key=_precedence)


def active(db: Session) -> list[CoefficientSet]:
    """Return the active sets, the one that takes precedence first."""
    return [parse(row.content) for row in sorted(db.connection().execute(_ACTIVE), key=_precedence)]


def named(db: Session, name: str) -> StoredSet:
    stored = db.get(StoredSet, name)
    if stored is None:
        known = ", ".join(row.name for row in everything(db))
        raise UsageError(f"there is no coefficient set {name!r}; the sets are {known}")
    return stored


def content_of(db: Session, name: str) -> CoefficientSet:
    return parse(named(db, name).content)


def add(db: Session, new: CoefficientSet) -> bool:
    """Store a set, inactive. Return False if the very same set was there already."""
    stored = db.get(StoredSet, new.name)
    if stored is None:
        db.add(StoredSet(name=new.name, content=new.canonical, shipped=False, active=False, rank=0))
    elif parse(stored.content).canonical != new.canonical:
        raise InputError(
            f"a different set is already named {new.name}; sets never change, so give it a new name"
        )
    return stored is None


def activate(db: Session, name: str) -> None:
    """Put a set ahead of all others."""
    stored = named(db, name)
    stored.active, stored.rank = True, (db.scalar(select(func.max(StoredSet.rank))) or 0) + 1


def deactivate(db: Session, name: str) -> None:
    """Take a set out of use, so that whatever applied before it applies again."""
    named(db, name).active = False

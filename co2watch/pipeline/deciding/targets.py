"""Find the stored contents that a person names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError, UsageError
from co2watch.pipeline.profile_ids import has_mark
from co2watch.pipeline.standing import histories
from co2watch.store.home import Store
from co2watch.store.models import (
    Delivery,
    File,
    Granule,
    Standing,
    printable,
)
from co2watch.store.paths import absolute, sha256_of

_HASH = re.compile(r"[0-9a-f]{12,64}")


@dataclass(frozen=True)
class Target:
    """A path as the ledger spells it or absolute, of a file, folder or archive. Or a hash."""

    text: str
    # What the text names on this disk. Only the command line looks there, never the API.
    on_disk: Path | None = None

    @classmethod
    def of_argument(cls, text: str) -> Self:
        path = Path(text).expanduser()
        try:
            if not (text and path.exists()):
                return cls(text)
        except OSError:
            return cls(text)
        return cls(text, absolute(path))


def contents(store: Store, db: Session, target: Target) -> list[Granule]:
    """Return what survives at or under a path, or else the content with that hash or those bytes.

    Where a held file has overwritten another, the path means the held one alone.
    """
    spellings = [target.on_disk, store.absolute(target.text)] if target.text.strip() else []
    paths = [printable(store.relative(path)) for path in spellings if path]
    for path in paths:
        there = _delivered(db, path, exactly=True)
        held = [granule for granule in there if granule.standing == Standing.HELD]
        if found := held or there or _delivered(db, path, exactly=False):
            return found
    if found := _with_hash(db, target):
        return found
    if file := db.scalar(select(File).where(File.path.in_(paths))):
        why = f" ({file.reason})" if file.reason else ""
        raise UsageError(f"{target.text} has given no data: it is {file.state}{why}")
    raise NotFoundError(f"nothing is stored from {target.text}")


def _delivered(db: Session, path: str, *, exactly: bool) -> list[Granule]:
    starts = (f"{path}/", f"{path}!")
    where = Delivery.path == path if exactly else Delivery.path.startswith(path, autoescape=True)
    rows = select(Delivery.path, Granule).join(Granule).where(where).order_by(Delivery.id)
    found = {
        granule.id: granule
        for own_path, granule in db.execute(rows.where(Granule.standing != Standing.REPLACED))
        if (exactly or own_path.startswith(starts)) and not _has_left(db, granule, own_path)
    }
    return list(found.values())


def _has_left(db: Session, granule: Granule, path: str) -> bool:
    """Tell whether a content was replaced at this path, though it survives at another."""
    if granule.path == path:
        return False
    return path in histories.in_force(db, histories.load(db, [granule.id])[granule.id])


def _with_hash(db: Session, target: Target) -> list[Granule]:
    start = target.text.lower()
    if target.on_disk and target.on_disk.is_file():
        try:
            start = sha256_of(target.on_disk)
        except OSError as error:
            raise UsageError(f"{target.text} cannot be read: {error.strerror}") from None
    if not _HASH.fullmatch(start):
        return []
    return list(db.scalars(select(Granule).where(has_mark(start))))

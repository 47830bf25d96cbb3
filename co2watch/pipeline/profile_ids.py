"""A profile's ID: the start of its file's hash, and its number there. Every home gives the same."""

from __future__ import annotations

import re

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError
from co2watch.store.models import Granule, Reference, ReferenceKind

_MARK_LENGTH = 12
# The first releases began an ID with the granule's number in its home. Those IDs still work.
_ID = re.compile(r"(?:(?P<mark>[0-9a-f]{12})|(?P<granule>[0-9]{1,11}))-(?P<number>[0-9]{1,18})")


def mark(sha256: str) -> str:
    return sha256[:_MARK_LENGTH]


def has_mark(start: str) -> ColumnElement[bool]:
    return Granule.sha256.between(start, f"{start}z")


def profile_id(sha256: str, number: int) -> str:
    return f"{mark(sha256)}-{number}"


def find_profile(db: Session, wanted: str) -> tuple[Reference, Granule]:
    if parts := _ID.fullmatch(wanted.strip().lower()):
        file = has_mark(parts["mark"]) if parts["mark"] else Granule.id == int(parts["granule"])
        own = Reference.kind == ReferenceKind.PROFILE, Reference.number == int(parts["number"])
        if row := db.execute(select(Reference, Granule).join(Granule).where(file, *own)).first():
            return row[0], row[1]
    raise NotFoundError(f"there is no profile {wanted}; profiles.csv and its page show the IDs")

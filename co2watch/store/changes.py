"""What is out of date in the publications."""

import time
from collections.abc import Iterable, Sequence
from enum import StrEnum

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from co2watch.store.database import batches
from co2watch.store.models import Change


class Publication(StrEnum):
    WHOLE_ATMOSPHERE = "whole_atmosphere"
    RECORD = "record"
    BIAS_STATISTICS = "bias_statistics"
    DRIFT = "drift"


# A product and one of its months. An empty month stands for all of the product.
Part = tuple[str, str]
# The files need writing again, though no stored result changed.
FILES_ONLY: Part = ("", "")


def note(db: Session, publication: Publication, parts: Iterable[Part]) -> None:
    """Record that these (product, part) pairs need publishing again."""
    rows = [
        {"publication": publication, "product": product, "part": part, "at": time.time()}
        for product, part in set(parts)
    ]
    if rows:
        db.connection().execute(insert(Change), rows)


def note_files(db: Session, publication: Publication) -> None:
    """Record that a publication's files need writing again, though no stored result changed."""
    note(db, publication, [FILES_ONLY])


def waiting(db: Session, publication: Publication) -> Sequence[Change]:
    return db.scalars(select(Change).where(Change.publication == publication)).all()


def clear(db: Session, done: Iterable[Change]) -> None:
    """Remove exactly these notes. Any that came during the publication stay for the next."""
    for batch in batches(change.id for change in done):
        db.execute(delete(Change).where(Change.id.in_(batch)))

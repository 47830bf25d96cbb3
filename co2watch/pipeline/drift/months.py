"""The stored months of the series against models and siblings.

A new granule has its own month computed again and no other, however long the record is.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.store.models import DriftMonth

OF_MODEL = ""


class Key(NamedTuple):
    product: str
    against: str
    month: str


Months = Mapping[Key, list[Any]]


@dataclass
class Update:
    """The months that differ from those stored. An empty list removes one."""

    changed: dict[Key, list[Any]] = field(default_factory=dict)

    @property
    def products(self) -> set[str]:
        return {key.product for key in self.changed}

    def note(self, keys: Iterable[Key], old: Months, new: Months) -> None:
        self.changed |= {key: new.get(key, []) for key in keys if new.get(key) != old.get(key)}

    def months_of(self, db: Session, product: str) -> Months:
        """Return a product's months, in order, as they are once this is saved."""
        found = stored(db, product=product)
        found |= {key: figures for key, figures in self.changed.items() if key.product == product}
        return {key: found[key] for key in sorted(found) if found[key]}

    def save(self, db: Session) -> None:
        for key, figures in self.changed.items():
            if figures:
                db.merge(DriftMonth(**key._asdict(), figures=figures))
            else:
                db.execute(delete(DriftMonth).filter_by(**key._asdict()))


def stored(db: Session, **wanted: str) -> dict[Key, list[Any]]:
    columns = DriftMonth.product, DriftMonth.against, DriftMonth.month, DriftMonth.figures
    return {Key(*row[:3]): row[3] for row in db.execute(select(*columns).filter_by(**wanted))}

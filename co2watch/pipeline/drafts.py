"""What a publication's function is given, and what it returns."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from co2watch.pipeline.events import Save
from co2watch.store.changes import Part
from co2watch.store.revisions import Contents


@dataclass(frozen=True)
class Outdated:
    parts: Collection[Part]
    # Products that a change has reached only in part. Their stored figures must stay as they are.
    waiting: Collection[str]

    @property
    def products(self) -> list[str]:
        return sorted({product for product, _ in self.parts} - {""})


@dataclass(frozen=True)
class Draft:
    """A revision, computed from one snapshot of the database."""

    save: Save  # keeps the computed figures, so that the next revision can reuse them
    contents: Contents | None  # None if there is nothing to publish yet

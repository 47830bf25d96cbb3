"""Where granules were delivered, and at which of those paths they have been replaced."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.store.database import batches
from co2watch.store.models import Delivery, Granule, Replacement


@dataclass
class History:
    deliveries: list[Any] = field(default_factory=list)  # path and mtime_ns, the earliest first
    replacements: list[Replacement] = field(default_factory=list)

    @property
    def present_paths(self) -> list[str]:
        """The paths at which nothing has tried to replace it, or failing those, all its paths."""
        paths = [delivery.path for delivery in self.deliveries]
        overwritten = {replacement.path for replacement in self.replacements}
        return [path for path in paths if path not in overwritten] or paths


def load(db: Session, granule_ids: Iterable[int]) -> dict[int, History]:
    db.flush()
    found: dict[int, History] = defaultdict(History)
    for batch in batches(granule_ids):
        deliveries = select(Delivery.granule_id, Delivery.path, Delivery.mtime_ns)
        for row in db.execute(
            deliveries.where(Delivery.granule_id.in_(batch)).order_by(Delivery.id)
        ):
            found[row.granule_id].deliveries.append(row)
        replacements = select(Replacement).where(Replacement.old_id.in_(batch))
        for replacement in db.scalars(replacements.order_by(Replacement.at)):
            found[replacement.old_id].replacements.append(replacement)
    return found


def in_force(db: Session, history: History) -> dict[str, Replacement]:
    """Return, for each path at which the content no longer survives, what replaced it."""
    return {one.path: one for one in reversed(history.replacements) if _holds_good(db, one)}


def _holds_good(db: Session, replacement: Replacement) -> bool:
    """A held overwrite replaces nothing, unless it has been replaced itself."""
    seen, waiting = set(), [replacement.new_id]
    while waiting:
        seen.add(new_id := waiting.pop())
        if not db.get_one(Granule, new_id).is_doubted:
            return True
        later = select(Replacement.new_id).filter_by(path=replacement.path, old_id=new_id)
        waiting += set(db.scalars(later)) - seen
    return False


def overwritten_by(db: Session, granules: Collection[Granule]) -> list[Granule]:
    """Return the granules whose survival may depend on these."""
    found: dict[int, Granule] = {}
    while granules:
        earlier = select(Granule).join(Replacement, Replacement.old_id == Granule.id)
        new = {
            old.id: old
            for batch in batches(granule.id for granule in granules)
            for old in db.scalars(earlier.where(Replacement.new_id.in_(batch)))
            if old.id not in found
        }
        found |= new
        granules = [old for old in new.values() if old.is_doubted]
    return list(found.values())

"""Where granules were delivered, and at which of those paths they have been replaced."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import BindParameter, bindparam, select
from sqlalchemy.orm import Session

from co2watch.store.database import batches
from co2watch.store.models import Delivery, Granule, Replacement

# Built once: building a statement costs more than running it, and these run for every delivery.
_IDS: BindParameter[Any] = bindparam("ids", expanding=True)
_DELIVERIES = (
    select(Delivery.granule_id, Delivery.path, Delivery.mtime_ns)
    .where(Delivery.granule_id.in_(_IDS))
    .order_by(Delivery.id)
)
_REPLACEMENTS = select(Replacement).where(Replacement.old_id.in_(_IDS)).order_by(Replacement.at)
_OVERWRITTEN = select(Replacement.old_id).where(Replacement.new_id.in_(_IDS))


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
        for row in db.connection().execute(_DELIVERIES, {"ids": batch}):
            found[row.granule_id].deliveries.append(row)
        for replacement in db.scalars(_REPLACEMENTS, {"ids": batch}):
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
    db.flush()
    found: dict[int, Granule] = {}
    while granules:
        new = {
            old_id: db.get_one(Granule, old_id)
            for batch in batches(granule.id for granule in granules)
            for old_id in db.connection().scalars(_OVERWRITTEN, {"ids": batch}).all()
            if old_id not in found
        }
        found |= new
        granules = [old for old in new.values() if old.is_doubted]
    return list(found.values())

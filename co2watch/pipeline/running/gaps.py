"""Mark days for which a product will never have data, so that nobody is told of them again."""

from __future__ import annotations

import time
from datetime import date

from sqlalchemy import select

from co2watch.errors import NotFoundError, UsageError
from co2watch.pipeline.granules import SATELLITE_KINDS
from co2watch.store.home import Store
from co2watch.store.models import Granule, KnownGap

MAX_REASON = 500


def mark(store: Store, product: str, first: date, last: date | None, reason: str) -> KnownGap:
    """Without a last day, the product has ended."""
    if not 0 < len(reason := reason.strip()) <= MAX_REASON:
        raise UsageError(f"give a reason, of {MAX_REASON} characters at most")
    if last and last < first:
        raise UsageError(f"the gap ends on {last}, before it begins on {first}")
    with store.write() as db:
        stored = select(Granule.product).where(Granule.kind.in_(SATELLITE_KINDS)).distinct()
        if product not in (products := sorted(db.scalars(stored))):
            known = ", ".join(products) or "none"
            raise NotFoundError(f"there is no satellite product {product}; stored are: {known}")
        days = {"first_day": str(first), "last_day": str(last) if last else None}
        db.add(gap := KnownGap(product=product, reason=reason, at=time.time(), **days))
    return gap


def unmark(store: Store, gap_id: int) -> KnownGap:
    with store.write() as db:
        gap = db.get(KnownGap, gap_id) if 0 < gap_id < 2**53 else None
        if not gap or gap.undone_at:
            raise NotFoundError(f"there is no known gap {gap_id}")
        gap.undone_at = time.time()
    return gap

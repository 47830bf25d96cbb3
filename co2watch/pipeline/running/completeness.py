"""Which days each satellite product has, which it lacks, and whether it has stopped coming."""

from __future__ import annotations

import statistics
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from enum import StrEnum
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import OWN_L2
from co2watch.pipeline.granules import SATELLITE_KINDS, days_of
from co2watch.science.times import DAY_S, HOUR_S
from co2watch.settings import Settings
from co2watch.store.models import File, Granule, KnownGap, Standing
from co2watch.store.revisions import iso

# A product's rhythm is taken from the arrival of its newest granules.
RECENT_GRANULES = 60
MAX_PRODUCTS = 50
_DAY = timedelta(days=1)
# Our own retrievals would hide that the provider's files have stopped.
_DELIVERED = (Granule.kind.in_(SATELLITE_KINDS), Granule.format != OWN_L2)


class DayState(StrEnum):
    PRESENT = "present"
    SET_ASIDE = "set-aside"  # delivered, but held or withdrawn
    KNOWN = "known"
    MISSING = "missing"
    LATE = "late"


class Span(NamedTuple):
    """Consecutive days in one state."""

    first: date
    last: date
    state: DayState

    @property
    def n_days(self) -> int:
        return (self.last - self.first).days + 1


@dataclass(frozen=True)
class Supply:
    """How a product is coming in."""

    product: str
    newest_day: date
    arrived_at: float  # when the newest of its recent days first arrived
    late_days: tuple[date, ...]
    has_stopped: bool = False  # another product has come since this one became late


def supplies(db: Session, settings: Settings) -> list[Supply]:
    """Return every product's, at a cost that does not grow with the record."""
    gaps, now = known_gaps(db), time.time()
    rhythms = {name: own for name in _products(db) if (own := _rhythm(db, settings, name))}
    last_arrival = max((arrived_at for _, arrived_at, _ in rhythms.values()), default=0)
    found = []
    for product, (newest, arrived_at, due_at) in rhythms.items():
        # Had it gone on at a day each day, these would have come by now.
        n_days = int((now - due_at) // DAY_S) + 1 if now > due_at else 0
        days = (newest + _DAY * (1 + n) for n in range(min(n_days, (_today() - newest).days)))
        late = tuple(day for day in days if not _is_known(gaps, product, day))
        has_stopped = bool(late) and last_arrival > due_at
        found.append(Supply(product, newest, arrived_at, late, has_stopped))
    return found


def _today() -> date:
    return datetime.fromtimestamp(time.time(), UTC).date()


def _products(db: Session) -> Iterator[str]:
    """Each is one look into the index, where DISTINCT would read all of it."""
    product = ""
    for _ in range(MAX_PRODUCTS):
        following = select(func.min(Granule.product)).where(Granule.product > product)
        if not (product := db.scalar(following) or ""):
            return
        yield product


def _rhythm(db: Session, settings: Settings, product: str) -> tuple[date, float, float] | None:
    """Return the newest day, when the last new day arrived, and by when the next should have."""
    copies = select(func.min(File.changed_at)).where(File.granule_id == Granule.id)
    arrived = func.coalesce(copies.scalar_subquery(), Granule.read_at)
    columns = (Granule.kind, Granule.slot, Granule.time_start, Granule.time_end, Granule.format)
    recent = select(*columns, arrived.label("arrived_at")).where(Granule.product == product)
    # A held granule may be dated wrongly, and would then pass for the newest.
    recent = recent.where(Granule.is_in_use).order_by(Granule.time_end.desc())
    rows: list[Any] = [
        row
        for row in db.execute(recent.limit(RECENT_GRANULES))
        if row.kind in SATELLITE_KINDS and row.format != OWN_L2
    ]
    if not rows:
        return None
    first, newest = days_of(rows[0])
    arrivals = sorted(row.arrived_at for row in rows)
    pauses_s = [later - at for at, later in pairwise(arrivals) if later - at > DAY_S / 2]
    usual_s = statistics.median(pauses_s) if len(pauses_s) >= 2 else 0
    covered_s = DAY_S * ((newest - first).days + 1) * (newest > first)  # a monthly product's
    patience_s = max(settings.stale_input_hours * HOUR_S, 2 * usual_s, 2 * covered_s)
    if hours := settings.late_hours.get(product):
        patience_s = hours * HOUR_S
    return newest, arrivals[-1], arrivals[-1] + patience_s


def spans(db: Session, supply: Supply) -> list[Span]:
    """Return the product's days from its first on, as runs in one state."""
    columns = (Granule.kind, Granule.slot, Granule.standing, Granule.time_start, Granule.time_end)
    stored = select(*columns).where(Granule.product == supply.product, *_DELIVERED)
    present: set[date] = set()
    aside: set[date] = set()
    row: Any
    for row in db.execute(stored.where(Granule.standing != Standing.REPLACED)):
        is_aside = row.standing in (Standing.HELD, Standing.WITHDRAWN)
        (aside if is_aside else present).update(_days(*days_of(row)))
    gaps, late = known_gaps(db), set(supply.late_days)

    def state_of(day: date) -> DayState:
        if day in present or day in aside:
            return DayState.PRESENT if day in present else DayState.SET_ASIDE
        if _is_known(gaps, supply.product, day):
            return DayState.KNOWN
        return DayState.LATE if day in late else DayState.MISSING

    days = _days(min(present, default=supply.newest_day), max([supply.newest_day, *late]))
    runs = ((state, list(run)) for state, run in groupby(days, state_of))
    return [Span(run[0], run[-1], state) for state, run in runs]


def _days(first: date, last: date) -> Iterator[date]:
    return (first + _DAY * n for n in range((last - first).days + 1))


def count_days(found: Sequence[Span]) -> dict[str, int]:
    return {state.value: sum(s.n_days for s in found if s.state == state) for state in DayState}


def missing_by_month(found: Sequence[Span]) -> dict[str, int]:
    missing = (span for span in found if span.state == DayState.MISSING)
    return dict(Counter(f"{day:%Y-%m}" for span in missing for day in _days(*span[:2])))


def report(db: Session, settings: Settings) -> list[dict[str, Any]]:
    """Return what `status` shows."""
    return [describe(supply, spans(db, supply)) for supply in supplies(db, settings)]


def describe(supply: Supply, found: Sequence[Span]) -> dict[str, Any]:
    return {
        "product": supply.product,
        "first_day": str(found[0].first),
        "newest_day": str(supply.newest_day),
        "last_arrival": iso(supply.arrived_at),
        "stopped": supply.has_stopped,
        "days": count_days(found),
        "missing_by_month": missing_by_month(found),
    }


def in_words(row: dict[str, Any]) -> str:
    """Summarise a row of `report`, and name the months that lack most."""
    counts = ", ".join(f"{n:,} {state}" for state, n in row["days"].items() if n)
    worst = sorted(row["missing_by_month"].items(), key=lambda month: (-month[1], month[0]))[:3]
    months = ", ".join(f"{month} lacks {n}" for month, n in worst)
    text = f"{row['first_day']} to {row['newest_day']}: days {counts}"
    return text + f" ({months})" * bool(months) + "; it has stopped" * bool(row["stopped"])


def known_gaps(db: Session) -> Sequence[KnownGap]:
    return db.scalars(select(KnownGap).filter_by(undone_at=None).order_by(KnownGap.id)).all()


def _is_known(gaps: Sequence[KnownGap], product: str, day: date) -> bool:
    text = str(day)
    return any(g.product == product and g.first_day <= text <= (g.last_day or text) for g in gaps)

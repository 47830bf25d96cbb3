"""The evidence that the days around a column granule hold against it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import date
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.granules import days_of, issue_rank, version_order
from co2watch.science import levels
from co2watch.science.levels import JUMP_MIN_SOUNDINGS, WEEK_DAYS
from co2watch.store.models import GONE, Granule, Replacement

_AROUND = select(
    *(Granule.id, Granule.kind, Granule.slot, Granule.standing, Granule.doubt, Granule.jump),
    *(Granule.accepted_by, Granule.level_ppm, Granule.level_soundings),
    *(Granule.version, Granule.simulated, Granule.produced, Granule.mtime_ns, Granule.sha256),
    select(Replacement).where(Replacement.old_id == Granule.id).exists().label("is_overwritten"),
).where(
    Granule.product == bindparam("product"),
    Granule.slot.between(bindparam("first"), bindparam("last")),
)


def changes(db: Session, changed: Iterable[Granule]) -> dict[int, str | None]:
    """Judge the granules within a week of these. Return the evidence, where it is different now.

    The evidence against a granule that is gone stays as it was, and with it what it replaced.
    """
    db.flush()
    days = defaultdict(set)
    for granule in changed:
        if granule.kind == Kind.COLUMN:
            days[granule.product, granule.simulated].add(days_of(granule)[0].toordinal())
    found: dict[int, str | None] = {}
    for (product, simulated), own in days.items():
        for first, last in _periods(own):
            by_day = _load(db, product, simulated, first - WEEK_DAYS, last + WEEK_DAYS)
            level_by_day = _levels(by_day)
            for day in range(first, last + 1):
                for row in by_day.get(day, ()):
                    if (evidence := _evidence(row, day, level_by_day)) != row.jump:
                        found[row.id] = evidence
    return found


def _periods(days: Collection[int]) -> Iterator[tuple[int, int]]:
    """Yield the first and last day of each run of days that are within a week of these."""
    first, *others = sorted(days)
    last = first
    for day in others:
        if day - last > 4 * WEEK_DAYS:
            yield first - WEEK_DAYS, last + WEEK_DAYS
            first = day
        last = day
    yield first - WEEK_DAYS, last + WEEK_DAYS


def _load(
    db: Session, product: str, simulated: bool, first: int, last: int
) -> dict[int, list[Any]]:
    period = {"first": str(date.fromordinal(first)), "last": str(date.fromordinal(last))}
    by_day = defaultdict(list)
    for row in db.connection().execute(_AROUND, {"product": product, **period}):
        if row.kind == Kind.COLUMN and row.simulated == simulated and row.standing not in GONE:
            by_day[date.fromisoformat(row.slot).toordinal()].append(row)
    return by_day


def _levels(by_day: dict[int, list[Any]]) -> dict[int, float]:
    """Take one level a day. Held granules serve too, or a lasting step would never be released."""
    judged = {day: list(filter(_can_be_judged, rows)) for day, rows in by_day.items()}
    return {day: max(rows, key=_preference).level_ppm for day, rows in judged.items() if rows}


def _preference(row: Any) -> tuple[Any, ...]:
    """Nothing here depends on a jump, so that no verdict rests on itself."""
    is_plausible = not row.doubt or row.accepted_by is not None
    return is_plausible, not row.is_overwritten, version_order(row.version), issue_rank(row)


def _can_be_judged(row: Any) -> bool:
    return row.level_ppm is not None and row.level_soundings >= JUMP_MIN_SOUNDINGS


def _evidence(row: Any, day: int, level_by_day: dict[int, float]) -> str | None:
    weeks = levels.weeks_around(day, level_by_day)
    if not (_can_be_judged(row) and levels.is_jump(row.level_ppm, weeks)):
        return None
    apart = " and ".join(
        f"{row.level_ppm - ppm:+.1f} from the week {side}"
        for side, ppm in zip(("before", "after"), weeks, strict=True)
        if ppm is not None
    )
    return f"its level is {row.level_ppm:.1f} ppm, {apart} (limit {levels.JUMP_LIMIT_PPM})"

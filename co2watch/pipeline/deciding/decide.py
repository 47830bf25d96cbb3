"""Take and undo decisions. Each is stored, with all that it outdates, in one transaction."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError, UsageError
from co2watch.pipeline.deciding import targets
from co2watch.pipeline.deciding.targets import Target
from co2watch.pipeline.events import Decided
from co2watch.pipeline.granules import day_of
from co2watch.pipeline.intake import sources
from co2watch.pipeline.profile_ids import find_profile
from co2watch.pipeline.standing import in_force
from co2watch.science.times import DAY_S
from co2watch.store.home import Store
from co2watch.store.models import Action, Decision, Granule, Standing, printable

MAX_REASON = 2000
Described = dict[str, Any]


@dataclass(frozen=True)
class Period:
    """Some days of a product, both ends included. What is not given is not limited."""

    product: str
    first_day: date | None = None
    last_day: date | None = None
    version: str | None = None


def withdraw(
    store: Store,
    reason: str,
    files: Sequence[Target] = (),
    period: Period | None = None,
    profile_ids: Sequence[str] = (),
) -> list[Described]:
    """Take data out of every figure. Return the decisions, which may have been taken before."""
    if not (files or period or profile_ids):
        raise UsageError("name files, a product's period or a profile to withdraw")
    with store.write() as db:
        wanted = [Decision(granule_id=granule.id) for granule in _named(store, db, files)]
        wanted += [_of_period(db, period)] if period else []
        wanted += [_of_profile(db, profile_id) for profile_id in dict.fromkeys(profile_ids)]
        return _take(store, db, Action.WITHDRAW, reason, wanted)


def accept(store: Store, reason: str, files: Sequence[Target]) -> list[Described]:
    """Let the held files among these count."""
    with store.write() as db:
        wanted: dict[int, Decision] = {}
        for target in files:
            found = targets.contents(store, db, target)
            held = [one for one in found if one.standing == Standing.HELD or one.accepted_by]
            if not held:
                state = found[0].left_out if len(found) == 1 else None
                raise UsageError(f"{target.text} is not held{f' ({state})' if state else ''}")
            wanted |= {granule.id: Decision(granule_id=granule.id) for granule in held}
        return _take(store, db, Action.ACCEPT, reason, list(wanted.values()))


def undo(store: Store, decision_ids: Sequence[int], reason: str = "") -> list[Described]:
    """Undo withdrawals or acceptances. They stay on record."""
    reason = _checked(reason) if reason.strip() else ""
    with store.write() as db:
        undone = []
        for decision_id in dict.fromkeys(decision_ids):
            decision = db.get(Decision, decision_id) if 0 < decision_id < 2**63 else None
            if decision is None:
                raise NotFoundError(f"there is no decision {decision_id}")
            if decision.undone_at:
                raise UsageError(f"decision {decision_id} was undone already")
            decision.undone_at, decision.undone_reason = time.time(), reason or None
            undone.append(decision)
        return _apply(store, db, undone)


def reread(store: Store, files: Sequence[Target]) -> tuple[list[int], dict[int, int]]:
    """Queue these contents, or else all outdated ones, to be read again.

    Return their ids, and the id of the source of each that still has one.
    """
    with store.read() as db:
        wanted = [granule.id for granule in _named(store, db, files)]
        wanted = wanted or [one.granule_id for one in sources.outdated(store, db)]
    return wanted, sources.read_again(store, wanted)


def _named(store: Store, db: Session, files: Iterable[Target]) -> list[Granule]:
    found = {one.id: one for target in files for one in targets.contents(store, db, target)}
    return list(found.values())


def _of_period(db: Session, period: Period) -> Decision:
    """A slip in a name would withdraw nothing, and look as if it had."""
    first, last = period.first_day, period.last_day
    if not (first or last or period.version):
        raise UsageError(f"give the first and last day of {period.product}, or a version")
    if first and last and last < first:
        raise UsageError(f"the period ends on {last}, before it begins on {first}")
    product = printable(period.product.strip().lower())
    if not db.scalar(select(Granule.id).filter_by(product=product).limit(1)):
        known = ", ".join(sorted(db.scalars(select(Granule.product).distinct()))) or "none"
        raise NotFoundError(f"no product {period.product} is stored; the products are {known}")
    version = None
    if period.version:
        stored = db.scalars(select(Granule.version).filter_by(product=product).distinct())
        versions = {one.lower(): one for one in sorted(stored)}
        if (version := versions.get(period.version.strip().lower())) is None:
            known = ", ".join(filter(None, versions.values())) or "none"
            raise NotFoundError(f"{product} has no version {period.version}; it has {known}")
    return Decision(
        product=product,
        version=version,
        first_day=str(first) if first else None,
        last_day=str(last) if last else None,
    )


def _of_profile(db: Session, profile_id: str) -> Decision:
    piece, _ = find_profile(db, profile_id)
    mark = {"number": piece.number, "time_start": piece.time_start, "time_end": piece.time_end}
    return Decision(granule_id=piece.granule_id, profile=mark)


def _take(
    store: Store, db: Session, action: Action, reason: str, wanted: Sequence[Decision]
) -> list[Described]:
    reason = _checked(reason)
    earlier = {_subject(one): one for one in db.scalars(in_force.IN_FORCE.filter_by(action=action))}
    for decision in wanted:
        if _subject(decision) not in earlier:
            decision.action, decision.reason, decision.at = action, reason, time.time()
            db.add(decision)
    return _apply(store, db, [earlier.get(_subject(decision), decision) for decision in wanted])


def _subject(one: Decision) -> tuple[object, ...]:
    number = one.profile and one.profile["time_start"]
    return one.granule_id, number, one.product, one.version, one.first_day, one.last_day


def _checked(reason: str) -> str:
    if not reason.strip():
        raise UsageError("give a reason, which is kept with the decision")
    if len(reason) > MAX_REASON:
        raise UsageError(f"a reason takes at most {MAX_REASON} characters")
    return printable(reason.strip())


def _apply(store: Store, db: Session, decisions: Sequence[Decision]) -> list[Described]:
    from co2watch.pipeline.flow import propagation  # all stages, which the server seldom needs

    # Repeating a decision that is in force changes nothing, so it outdates nothing.
    are_news = [decision in db.new or decision.undone_at is not None for decision in decisions]
    db.flush()
    reached = [_reached_by(db, decision) for decision in decisions]
    granules = {
        granule.id: granule
        for found, is_news in zip(reached, are_news, strict=True)
        for granule in found
        if is_news
    }
    propagation.propagate(store, db, map(Decided, granules.values()))
    return [
        {**in_force.described(db, decision), "n_files": len(found)}
        for decision, found in zip(decisions, reached, strict=True)
    ]


def _reached_by(db: Session, decision: Decision) -> list[Granule]:
    if decision.granule_id is not None:
        return [db.get_one(Granule, decision.granule_id)]
    near = select(Granule).where(Granule.product == decision.product)
    # A month's granule can end a month before its slot does.
    if decision.first_day:
        near = near.where(Granule.time_end >= _seconds(decision.first_day) - 32 * DAY_S)
    if decision.last_day:
        near = near.where(Granule.time_start <= _seconds(decision.last_day) + 32 * DAY_S)
    return [granule for granule in db.scalars(near) if in_force.reaches(decision, granule)]


def _seconds(day: str) -> float:
    return (date.fromisoformat(day) - day_of(0)).total_seconds()

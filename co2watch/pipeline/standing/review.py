"""Work out the standing of changed granules, and of all whose standing rests on them.

A standing follows from what is stored and what was decided, never from the order of arrival.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline.events import (
    Event,
    GranuleEvent,
    Reread,
    StandingChanged,
    Stored,
    UseChanged,
)
from co2watch.pipeline.standing import doubts, election, histories, in_force, jumps
from co2watch.pipeline.standing.histories import History
from co2watch.store import ledger
from co2watch.store.database import batches
from co2watch.store.home import Store
from co2watch.store.models import GONE, Action, Decision, File, FileState, Granule, Standing
from co2watch.store.revisions import iso

# Holding a file revives what it overwrote, whose level can hold or release others. That ends
# after two or three rounds.
MAX_ROUNDS = 10


class _Before(NamedTuple):
    standing: str
    said: tuple[object, ...]  # what the provenance shows
    use: tuple[object, ...]  # what the later stages act on

    @classmethod
    def of(cls, granule: Granule) -> _Before:
        said = (granule.standing, granule.left_out, granule.path, granule.accepted_by)
        use = (granule.mtime_ns, granule.path) if granule.is_in_use else ()
        return cls(granule.standing, said, use)


def after_changes(store: Store, db: Session, events: Sequence[GranuleEvent]) -> list[Event]:
    review = _Review(store, db)
    formers = [event.former for event in events if isinstance(event, Reread)]
    review.run([event.granule for event in events], formers)
    return review.events({event.granule.id for event in events if isinstance(event, Stored)})


def redo_all(store: Store, db: Session) -> list[Event]:
    events = []
    for batch in batches(db.scalars(select(Granule.id).order_by(Granule.time_end)).all()):
        review = _Review(store, db)
        review.run(db.scalars(select(Granule).where(Granule.id.in_(batch))).all(), [])
        events += review.events(())
    return events


class _Review:
    def __init__(self, store: Store, db: Session) -> None:
        self._store, self._db = store, db
        self._granules: dict[int, Granule] = {}
        self._before: dict[int, _Before] = {}

    def run(self, changed: Sequence[Granule], formers: Sequence[Granule]) -> None:
        db = self._db
        waiting = {g.id: g for g in (*changed, *histories.overwritten_by(db, changed))}
        for _ in range(MAX_ROUNDS):
            was_doubted = self._note(waiting.values())
            _judge(db, list(waiting.values()))
            for granule_id, evidence in jumps.changes(db, [*waiting.values(), *formers]).items():
                granule = db.get_one(Granule, granule_id)
                was_doubted = self._note([granule]) | was_doubted
                granule.jump = evidence
            flipped = [g for g, was in was_doubted.items() if g.is_doubted != was]
            if not (waiting := {g.id: g for g in histories.overwritten_by(db, flipped)}):
                break
        for slot in election.slots_of(db, [*self._granules.values(), *formers]):
            self._note(slot)
            for granule, standing, left_out in list(election.elect(self._store.archive, db, slot)):
                granule.standing, granule.left_out = standing, left_out

    def _note(self, granules: Iterable[Granule]) -> dict[Granule, bool]:
        """Remember how these stood before the review, and return whether each is doubted now."""
        found = {}
        for granule in granules:
            self._granules[granule.id], found[granule] = granule, granule.is_doubted
            self._before.setdefault(granule.id, _Before.of(granule))
        return found

    def events(self, new_ids: Collection[int]) -> list[Event]:
        states = [(g, self._before[g.id], _Before.of(g)) for g in self._granules.values()]
        displaces = any(before.use and not now.use for _, before, now in states)
        events: list[Event] = []
        for granule, before, now in states:
            is_new = granule.id in new_ids
            if now.said != before.said:
                events.append(StandingChanged(granule, None if is_new else before.standing))
            if now.use != before.use:
                events.append(UseChanged(granule, is_new and not displaces))
        return events


def _judge(db: Session, granules: Sequence[Granule]) -> None:
    """Find each granule's own doubts and decisions, and then whether it is gone."""
    decisions = in_force.concerning(db, granules)
    history = histories.load(db, (granule.id for granule in granules))
    for granule in granules:
        first: dict[str, int] = {}
        for decision in decisions:
            if in_force.covers_whole(decision, granule):
                first.setdefault(decision.action, decision.id)
        granule.withdrawn_by = first.get(Action.WITHDRAW)
        granule.accepted_by = first.get(Action.ACCEPT)
        granule.doubt = doubts.doubt_of(granule, history[granule.id].present_paths)
    for granule in granules:
        _set_aside(db, granule, history[granule.id])


def _set_aside(db: Session, granule: Granule, history: History) -> None:
    replaced = histories.in_force(db, history)
    surviving = [delivery for delivery in history.deliveries if delivery.path not in replaced]
    if surviving:
        granule.mtime_ns = min(delivery.mtime_ns for delivery in surviving)
        if granule.path in replaced:
            _move(db, granule, surviving[0].path)
    if replaced and not surviving:
        last = max(replaced.values(), key=lambda replacement: replacement.at)
        successor = db.get_one(Granule, last.new_id).sha256[:12]
        granule.standing = Standing.REPLACED
        granule.left_out = f"replaced at its path by {successor} on {iso(last.at)}"
    elif granule.withdrawn_by is not None:
        granule.standing = Standing.WITHDRAWN
        granule.left_out = f"withdrawn: {db.get_one(Decision, granule.withdrawn_by).reason}"
    elif granule.standing in GONE:
        granule.standing = Standing.SUPERSEDED  # until the election


def _move(db: Session, granule: Granule, path: str) -> None:
    """Name the content by a copy that survives, which so is no longer a duplicate."""
    granule.path = path
    copy = select(File).filter_by(path=path, granule_id=granule.id, state=FileState.DUPLICATE)
    if file := db.scalar(copy):
        ledger.settle(file, FileState.DONE)

"""Tell the addresses of `notify` of held files and lasting problems, and of their end.

This runs in the scheduler, and delivers too: that the workers are down is one of the problems.
"""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Sequence
from typing import TypedDict

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.pipeline import messages
from co2watch.pipeline.running import status
from co2watch.queries import health
from co2watch.queries.findings import MAX_OF_A_KIND, Finding, counted
from co2watch.store import jobs, markers
from co2watch.store.home import Store
from co2watch.store.jobs import Queue, Step
from co2watch.store.models import Granule, Job, Standing

MARKER = "announced"
# Alarms and held files have messages of their own.
_NOT_AS_PROBLEMS = ("alarm", "held")

Message = tuple[str, str, str]  # title, text and kind


class Seen(TypedDict):
    since: float
    is_told: bool
    sentence: str


def look(store: Store, *, broker_up: bool) -> None:
    """Compare the overview with what has been told, and queue a message for each difference."""
    overview = health.overview(store, broker_up)
    if overview.starting:
        return
    with store.read() as db:
        if _news(store, db, overview.findings)[0] == markers.get(db, MARKER):
            return
    with store.write() as db:  # afresh, as a second scheduler may have told it meanwhile
        remembered, news = _news(store, db, overview.findings)
        markers.put(db, MARKER, remembered)
        for message in news:
            messages.announce(db, store.settings, *message)


def deliver(store: Store) -> None:
    """Send the messages that are due, unless a worker does."""
    is_ours = (Job.step == Step.NOTIFY) & (Job.subject != messages.WEBHOOK)
    while True:
        with store.read() as db:
            if not jobs.count_due(db, Queue.PUBLISH, 1, is_ours):
                return
        for lease in jobs.claim(store, Queue.PUBLISH, 1, is_ours):
            messages.run(lease)


def _news(
    store: Store, db: Session, findings: Sequence[Finding]
) -> tuple[dict[str, object], list[Message]]:
    before = markers.get(db, MARKER)
    seen: dict[str, Seen] = before.get("problems", {})
    news = list(_problems(seen := {key: one.copy() for key, one in seen.items()}, findings, store))
    held = db.scalars(
        select(Granule.id).filter_by(standing=Standing.HELD).order_by(Granule.id)
    ).all()
    told = sorted(set(before.get("held", [])) & set(held))
    # In a backlog a file can be held just until its neighbours have been read.
    is_lasting = any(key.startswith("held ") and one["is_told"] for key, one in seen.items())
    if (new := sorted(set(held) - set(told))) and (is_lasting or not _is_reading(db)):
        news.append(_held(db, new))
        told = list(held)
    return {"problems": seen, "held": told}, news


def _is_reading(db: Session) -> bool:
    return jobs.count_due(db, Queue.FILES, 1) > 0


def _problems(
    seen: dict[str, Seen], findings: Sequence[Finding], store: Store
) -> Iterator[Message]:
    """Bring `seen` up to date, and yield what is to be told."""
    now, current = time.time(), {_key(one): one for one in findings if one.level != "note"}
    for key in sorted(seen.keys() - current.keys()):
        if (ended := seen.pop(key))["is_told"] and key.split()[0] not in _NOT_AS_PROBLEMS:
            yield "co2watch: resolved", f"No longer so: {ended['sentence']}", "success"
    for key, finding in current.items():
        one = seen.setdefault(key, Seen(since=now, is_told=False, sentence=finding.sentence))
        if not one["is_told"] and abs(now - one["since"]) >= store.settings.notify_after_seconds:
            one["is_told"], one["sentence"] = True, finding.sentence
            if finding.code not in _NOT_AS_PROBLEMS:
                kind = "failure" if finding.level == "problem" else "warning"
                yield f"co2watch {finding.level}", f"{finding.sentence}\n{finding.why}", kind


def _key(finding: Finding) -> str:
    """A finding stays the same one while its counts and times change."""
    words = re.sub(r"\b\d[\d,:.-]*|s\b|\b(was|were|is|are|ha(s|ve))\b", "", finding.sentence)
    return f"{finding.code} {' '.join(words.split())}"


def _held(db: Session, ids: Sequence[int]) -> Message:
    granules = (db.get_one(Granule, granule_id) for granule_id in ids[:MAX_OF_A_KIND])
    lines = [f"{granule.path} {status.why_held(granule)}." for granule in granules]
    if len(ids) > MAX_OF_A_KIND:
        lines.append(f"`co2watch status` lists these and {len(ids) - MAX_OF_A_KIND:,} more.")
    return f"co2watch holds {counted(len(ids), 'new file')}", "\n".join(lines), "failure"

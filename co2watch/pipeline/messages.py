"""Messages for people. Each receiver gets its own in order, and at least once."""

from __future__ import annotations

import hashlib
import html
import json
import time
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import structlog
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.remote import receivers
from co2watch.remote.receivers import Failure
from co2watch.settings import Settings
from co2watch.store import jobs
from co2watch.store.jobs import Lease, Step
from co2watch.store.models import Alarm, Notification, printable
from co2watch.store.revisions import iso

log = structlog.get_logger()

WEBHOOK = "webhook"
TIME_LIMIT_S = 60.0


def _notified(settings: Settings) -> dict[str, str]:
    """Name each address of `notify` without giving it away. Its place in the list may change."""
    return {
        f"{url.partition(':')[0]} {hashlib.sha256(url.encode()).hexdigest()[:6]}": url
        for url in settings.notify
    }


def setting_of(receiver: str) -> str:
    return "webhook_url" if receiver == WEBHOOK else f"notify ({receiver})"


def announce_alarm(db: Session, settings: Settings, alarm: Alarm) -> None:
    title = f"co2watch alarm {alarm.id} {alarm.state}"
    if settings.webhook_url:
        body = {
            "event_id": uuid.uuid4().hex,
            "at": iso(alarm.changed_at),
            # Slack shows this field, and would take <...> in it for a link or a mention.
            "text": html.escape(f"{title}: {alarm.summary}", False),
            "alarm": alarm.as_dict(),
        }
        _add(db, WEBHOOK, alarm.changed_at, body)
    kind = {"firing": "failure", "acknowledged": "info"}.get(alarm.state, "success")
    announce(db, settings, title, f"{alarm.summary}\n{alarm.note or ''}".strip(), kind)


def announce(db: Session, settings: Settings, title: str, text: str, kind: str) -> None:
    """Tell all addresses of `notify`. The kind is Apprise's: info, success, warning or failure."""
    now = time.time()
    body = {"title": printable(title), "text": f"{printable(text)}\n{iso(now)}", "kind": kind}
    for receiver in _notified(settings):
        _add(db, receiver, now, body)


def _add(db: Session, receiver: str, at: float, body: dict[str, Any]) -> None:
    db.add(Notification(receiver=receiver, at=at, body=body))
    jobs.ensure(db, jobs.new(Step.NOTIFY, receiver, TIME_LIMIT_S))


def run(lease: Lease) -> None:
    """Deliver one message. The job's own retries and pauses serve for a failure.

    A message that the webhook objects to holds up only the later ones of its own alarm.
    """
    receiver = lease.job.subject
    waiting = select(Notification).filter_by(receiver=receiver).order_by(Notification.id)
    with lease.store.read() as db:
        oldest: dict[int | None, Notification] = {}
        for message in db.scalars(waiting if receiver == WEBHOOK else waiting.limit(1)):
            oldest.setdefault(message.body.get("alarm", {}).get("id"), message)
    send, failure, sent = _sender(lease.store.settings, receiver), None, []
    for message in oldest.values():
        if not (failure := send(message.body)):
            sent.append(message.id)
        if not (failure and failure.is_objection):
            break
    if failure:
        name = "the webhook" if receiver == WEBHOOK else "the receiver"
        log.warning(f"{name} failed", receiver=receiver, reason=failure.cause)
        lease.fail(f"{name} {failure.cause}", blame=False)
        return
    with lease.finish() as db:
        db.execute(delete(Notification).where(Notification.id.in_(sent)))
        if db.scalar(waiting.limit(1)):
            jobs.ensure(db, jobs.new(Step.NOTIFY, receiver, TIME_LIMIT_S))


def _sender(settings: Settings, receiver: str) -> Callable[[dict[str, Any]], Failure | None]:
    if receiver == WEBHOOK and settings.webhook_url:
        return lambda body: receivers.post(settings.webhook_url, json.dumps(body))
    if url := _notified(settings).get(receiver):
        return lambda body: receivers.notify(url, **body)
    return partial(_drop, receiver)


def _drop(receiver: str, body: dict[str, Any]) -> None:
    log.warning(f"{setting_of(receiver)} is no longer set, so a message is dropped", body=body)

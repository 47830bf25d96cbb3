"""Post each change of an alarm to the operator's webhook: in its order, and at least once."""

from __future__ import annotations

import html
import json
import uuid
from typing import Any, NamedTuple

import structlog
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch.settings import Settings
from co2watch.store import jobs
from co2watch.store.jobs import Lease, Step
from co2watch.store.models import Alarm, Notification
from co2watch.store.revisions import iso
from co2watch.version import __version__

log = structlog.get_logger()

TIMEOUT_S = 10.0
# With these a receiver objects to one message, and may well take the others.
_OBJECTIONS = (400, 413, 422)


class _Failure(NamedTuple):
    cause: str  # without the address, which is often a secret
    is_objection: bool = False


def announce(db: Session, settings: Settings, alarm: Alarm) -> None:
    if not settings.webhook_url:
        return
    body = {
        "event_id": uuid.uuid4().hex,
        "at": iso(alarm.changed_at),
        # Chat services show this field, and would take <...> in it for a link or a mention.
        "text": html.escape(f"co2watch alarm {alarm.id} {alarm.state}: {alarm.summary}", False),
        "alarm": alarm.as_dict(),
    }
    db.add(Notification(at=alarm.changed_at, body=body))
    _queue(db)


def run(lease: Lease) -> None:
    """Deliver one message. The job's own retries and pauses serve for a failure.

    A message that the receiver objects to holds up only the later ones of its own alarm.
    """
    with lease.store.read() as db:
        oldest: dict[int, Notification] = {}
        for message in db.scalars(select(Notification).order_by(Notification.id)):
            oldest.setdefault(message.body["alarm"]["id"], message)
    failure, sent = None, []
    for message in oldest.values():
        if not (failure := _post(lease.store.settings.webhook_url, message.body)):
            sent.append(message.id)
        if not (failure and failure.is_objection):
            break
    if failure:
        log.warning("the webhook failed", reason=failure.cause)
        lease.fail(f"the webhook {failure.cause}", blame=False)
        return
    with lease.finish() as db:
        db.execute(delete(Notification).where(Notification.id.in_(sent)))
        if db.scalar(select(Notification.id).limit(1)):
            _queue(db)


def _queue(db: Session) -> None:
    jobs.ensure(db, jobs.new(Step.NOTIFY, "webhook", 6 * TIMEOUT_S))


def _post(url: str, body: dict[str, Any]) -> _Failure | None:
    import httpx

    if not url:
        log.warning("webhook_url is no longer set, so a message is dropped", body=body)
        return None
    headers = {"Content-Type": "application/json", "User-Agent": f"co2watch/{__version__}"}
    content = json.dumps(body)
    try:
        with httpx.stream("POST", url, content=content, headers=headers, timeout=TIMEOUT_S) as got:
            status = got.status_code
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        cause = str(error).replace(url, "its address")
        return _Failure(f"cannot be reached: {type(error).__name__}: {cause}")
    if httpx.codes.is_success(status):
        return None
    return _Failure(f"answered with status {status}", status in _OBJECTIONS)

"""Post each change of an alarm to the operator's webhook: in order, and at least once."""

from __future__ import annotations

import html
import json
import uuid
from typing import Any

import structlog
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from co2watch import __version__
from co2watch.settings import Settings
from co2watch.store import jobs
from co2watch.store.jobs import Lease, Step
from co2watch.store.models import Alarm, Notification
from co2watch.store.revisions import iso

log = structlog.get_logger()

TIMEOUT_S = 10.0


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
    """Deliver the oldest message. The job's own retries and pauses serve for a failure."""
    url = lease.store.settings.webhook_url
    with lease.store.read() as db:
        message = db.scalar(select(Notification).order_by(Notification.id).limit(1))
    if message and not url:
        log.warning("webhook_url is no longer set, so a message is dropped", body=message.body)
    elif message and (failure := _post(url, message.body)):
        log.warning("the webhook failed", reason=failure)
        lease.fail(f"the webhook {failure}", blame=False)
        return
    with lease.finish() as db:
        if message:
            db.execute(delete(Notification).where(Notification.id == message.id))
        if db.scalar(select(Notification.id).limit(1)):
            _queue(db)


def _queue(db: Session) -> None:
    jobs.ensure(db, jobs.new(Step.NOTIFY, "webhook", 6 * TIMEOUT_S))


def _post(url: str, body: dict[str, Any]) -> str | None:
    """Return what went wrong, without the address: it is often a secret."""
    import httpx

    headers = {"Content-Type": "application/json", "User-Agent": f"co2watch/{__version__}"}
    try:
        content = json.dumps(body)
        with httpx.stream(
            "POST", url, content=content, headers=headers, timeout=TIMEOUT_S
        ) as reply:
            return None if reply.is_success else f"answered with status {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return (
            f"cannot be reached: {type(error).__name__}: {str(error).replace(url, 'its address')}"
        )

"""Tell the workers which queues have work."""

from __future__ import annotations

from typing import Protocol

from co2watch.store import jobs
from co2watch.store.home import Store

# The backlog lives in the database. The broker holds only enough to keep the workers busy.
MAX_MESSAGES = 32


class BrokerError(Exception):
    """The broker cannot be reached."""


class Broker(Protocol):
    def send(self, queue: str) -> None: ...

    def length(self, queue: str) -> int: ...


def dispatch(store: Store, broker: Broker) -> None:
    """Top each queue up to one message per due job. This also replaces messages that were lost."""
    with store.read() as db:
        due = {queue: jobs.count_due(db, queue, MAX_MESSAGES) for queue in jobs.WORKER_QUEUES}
    for queue, count in due.items():
        for _ in range(count and count - broker.length(queue)):
            broker.send(queue)

"""What senders and workers agree on: the broker's address, the Celery settings, the task names."""

from __future__ import annotations

import re
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Any
from urllib.parse import parse_qsl, urlencode

import kombu.exceptions
import redis
from celery import Celery

from co2watch.errors import UsageError
from co2watch.pipeline.running.dispatch import BrokerError
from co2watch.settings import Settings
from co2watch.store.jobs import WORKER_QUEUES, Queue

TIMEOUT_S = 5.0
CONTROL_QUEUE = "control"
TICK_LIMIT_S = 300
# Workers that are down or busy need one reminder when they return, not thousands.
MAX_TICKS_WAITING = 4


class Task(StrEnum):
    WORK = "co2watch.work"
    RECONCILE = "co2watch.reconcile"
    REPUBLISH = "co2watch.republish"


def queues_of(*, retrieval: bool) -> list[str]:
    """Return the queues that a retrieving or an ordinary worker serves."""
    chosen = [str(queue) for queue in WORKER_QUEUES if (queue == Queue.RETRIEVAL) == retrieval]
    return chosen if retrieval else [CONTROL_QUEUE, *chosen]


def _split_tls(address: str) -> tuple[str, dict[str, Any]]:
    """Take the TLS options out of an address. Kombu and redis-py each read them in their own way.

    Kombu would also by default not check the server's certificate.
    """
    if not address.startswith("rediss:"):
        return address, {}
    server, _, query = address.partition("?")
    options = dict(parse_qsl(query))
    tls: dict[str, Any] = {k: options.pop(k) for k in list(options) if k.startswith("ssl_")}
    wanted = f"CERT_{tls.get('ssl_cert_reqs', 'required').upper().removeprefix('CERT_')}"
    if wanted not in ssl.VerifyMode.__members__:
        raise UsageError("ssl_cert_reqs in broker_url must be required, optional or none")
    is_declined = tls.get("ssl_check_hostname", "").lower() in ("false", "no", "0")
    tls["ssl_cert_reqs"] = ssl.VerifyMode[wanted]
    tls["ssl_check_hostname"] = wanted != "CERT_NONE" and not is_declined
    return f"{server}?{urlencode(options)}".removesuffix("?"), tls


def _for_kombu(address: str) -> str:
    """Kombu spells sockets in its own way."""
    if address.startswith("unix:"):
        return re.sub(r"(?<=[?&])db=", "virtual_host=", address.replace("unix", "redis+socket", 1))
    return address


def make_app(settings: Settings) -> Celery:
    address, tls = _split_tls(settings.broker_address)
    app = Celery("co2watch", broker=_for_kombu(address), fixups=[])
    is_tcp = not settings.broker_address.startswith("unix:")
    keepalive = {"socket_keepalive": True, "socket_connect_timeout": TIMEOUT_S} if is_tcp else {}
    app.conf.update(
        accept_content=["json"],
        task_ignore_result=True,
        task_default_queue=CONTROL_QUEUE,
        # Acknowledge on receipt: a late acknowledgement would redeliver for ever a task that kills
        # its worker. The database counts attempts and requeues instead.
        task_acks_late=False,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_proc_alive_timeout=60,
        worker_lost_wait=1,
        worker_max_memory_per_child=700_000,  # KiB: hand back the memory of a large file
        worker_cancel_long_running_tasks_on_connection_loss=True,  # spares acknowledged tasks
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        broker_transport_options={"socket_timeout": TIMEOUT_S, "max_retries": 0, **keepalive},
        broker_use_ssl=tls or False,
        enable_utc=True,
        timezone="UTC",
    )
    return app


class CeleryBroker:
    """Sends tasks by name, and fails at once rather than wait for a broker that is down."""

    def __init__(self, settings: Settings) -> None:
        self.app = make_app(settings)
        address, tls = _split_tls(settings.broker_address)
        self._redis = redis.Redis.from_url(
            address, socket_timeout=TIMEOUT_S, socket_connect_timeout=TIMEOUT_S, **tls
        )

    def send(self, queue: str) -> None:
        with _reaching():
            self.app.send_task(Task.WORK, (queue,), queue=str(queue))

    def tick(self, task: str) -> None:
        """Ask for one round of a periodic task."""
        if self.length(CONTROL_QUEUE) < MAX_TICKS_WAITING:
            with _reaching():
                self.app.send_task(task, time_limit=TICK_LIMIT_S)

    def length(self, queue: str) -> int:
        with _reaching():
            return int(self._redis.llen(str(queue)))  # type: ignore[arg-type]

    def run_id(self) -> str:
        """Return what changes when the broker restarts, or nothing if it does not tell."""
        with _reaching():
            try:
                return str(self._redis.info("server").get("run_id", ""))  # type: ignore[union-attr]
            except redis.ResponseError:
                return ""

    def is_up(self) -> bool:
        try:
            with _reaching():
                return bool(self._redis.ping())
        except BrokerError:
            return False


@contextmanager
def _reaching() -> Iterator[None]:
    try:
        yield
    except (redis.RedisError, kombu.exceptions.KombuError, OSError) as error:
        raise BrokerError(f"the broker cannot be reached: {error}") from error

"""The watcher. File events only prompt a look; a scan on a timer finds whatever they miss."""

from __future__ import annotations

import math
import os
import time
from pathlib import Path
from queue import SimpleQueue

import structlog
from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from co2watch.errors import cause_of
from co2watch.messaging import CeleryBroker
from co2watch.pipeline.intake import discover
from co2watch.pipeline.intake.file_system import is_on_network
from co2watch.pipeline.running import dispatch, liveness
from co2watch.settings import Settings
from co2watch.store import telemetry
from co2watch.store.database import OUTAGES
from co2watch.store.home import Store

from .shutdown import stop_requested
from .sign_of_life import SignOfLife

log = structlog.get_logger()

POLL_S = 0.2
HEARTBEAT_S = 2.0
_EVENTS: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
    events.DirDeletedEvent,
]


class InboxEvents(events.FileSystemEventHandler):
    """The paths at which something happened. The handler only enqueues: an exception in it would
    end watchdog's thread while the process lives on.
    """

    def __init__(self, inbox: Path) -> None:
        self._inbox = inbox
        self._paths: SimpleQueue[str | bytes] = SimpleQueue()
        self._observer: BaseObserver | None = None
        self._inode: int | None = None

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        self._paths.put(event.dest_path or event.src_path)

    def take(self) -> set[Path]:
        paths = {self._paths.get() for _ in range(self._paths.qsize())}
        return {Path(os.fsdecode(path)) for path in paths}

    def are_lost(self) -> bool:
        """Tell whether watchdog's threads have died, or the inbox is another folder now."""
        if self._current_inode() != self._inode:
            return True
        observer = self._observer
        return bool(observer and not all(t.is_alive() for t in (observer, *observer.emitters)))

    @property
    def is_heard(self) -> bool:
        return self._observer is not None

    def listen(self, *, polling: bool) -> None:
        self.stop()
        self._inode = self._current_inode()
        if polling:
            log.info("polling the inbox", folder=str(self._inbox))
            return
        observer = Observer()
        try:
            observer.schedule(self, str(self._inbox), recursive=True, event_filter=_EVENTS)
            observer.start()
        except (OSError, RecursionError) as error:  # watchdog recurses into every folder
            log.warning("no file events, so only scans find files", reason=str(error))
        else:
            self._observer = observer

    def stop(self) -> None:
        if self._observer:
            self._observer.stop()
        self._observer = None

    def _current_inode(self) -> int | None:
        try:
            return self._inbox.stat().st_ino
        except OSError:
            return None


def polls(settings: Settings) -> bool:
    if settings.polling == "auto":
        return is_on_network(settings.inbox_folder)
    return settings.polling == "always"


def watch(store: Store) -> None:
    settings, stop, broker = store.settings, stop_requested(), CeleryBroker(store.settings)
    inbox = InboxEvents(settings.inbox_folder)
    life = SignOfLife(settings.probe_file, liveness.patience_s(settings, telemetry.Pulse.WATCHER))
    next_scan = next_beat = 0.0
    while not stop.is_set():
        life.beat()
        try:
            if inbox.are_lost():
                inbox.listen(
                    polling=polls(settings)
                )  # before the scan, so that no file falls between the two
                next_scan = 0.0
            paths = inbox.take()
            if time.monotonic() >= next_scan:
                is_heard = discover.scan(store) and inbox.is_heard
                next_scan = time.monotonic() + min(
                    settings.rescan_seconds, math.inf if is_heard else settings.poll_seconds
                )
            elif paths:
                discover.look_at(store, paths)
            if time.monotonic() >= next_beat:
                with store.write(durable=False) as db:
                    telemetry.beat(db, telemetry.Pulse.WATCHER)
                next_beat = time.monotonic() + HEARTBEAT_S
            if broker.is_up():
                dispatch.dispatch(store, broker)
        except (*OUTAGES, dispatch.BrokerError) as error:
            log.warning("watching is interrupted", reason=cause_of(error))
            next_scan = 0.0  # the events just taken are lost
            stop.wait(1)
        stop.wait(POLL_S)
    inbox.stop()

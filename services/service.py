"""`co2watch run`: the whole service, until it is told to stop."""

from __future__ import annotations

import socket

import structlog

from co2watch.errors import UsageError
from co2watch.formats.own.climatology_table import read_table
from co2watch.pipeline.reconcile import open_home
from co2watch.pipeline.running.liveness import SCAN_PATIENCE
from co2watch.settings import Settings

from . import demo
from .shutdown import stop_requested
from .supervisor import Stack, holder

log = structlog.get_logger()

HOST = "127.0.0.1"


def run(settings: Settings, *, with_demo: bool) -> None:
    stop = stop_requested()
    store = open_home(settings)
    if with_demo:
        demo.refuse_real_home(store)
    if settings.own_climatology.exists():
        read_table(settings.own_climatology)
    with store, Stack(settings, "run") as stack:
        if not stack.acquire(wait_s=1):
            other = holder(settings)
            raise UsageError(
                f"co2watch {other.get('command', 'run')} is already running in {settings.home} "
                f"(process {other.get('pid', 'unknown')}); stop it, or choose another --home"
            )
        stack.settings = stack.settings.model_copy(
            update={"host": HOST, "port": _usable_port(settings.port)}
        )
        stack.add_workers(2)
        stack.add_service("watcher", "watch", SCAN_PATIENCE * settings.stuck_seconds)
        stack.add_service("scheduler", "schedule", settings.stuck_seconds)
        stack.add_service("web", "serve", settings.stuck_seconds)
        if with_demo:
            stack.add_service("demo", "feed-demo", None)
        log.info(
            "service starting",
            url=f"http://{HOST}:{stack.settings.port}/",
            inbox=str(settings.inbox_folder),
            published=str(settings.published),
        )
        while not stop.is_set():
            stack.tend()
            stack.oversee(store)
            stop.wait(0.1)
        log.info("service stopping")


def _usable_port(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise UsageError(f"cannot listen on port {port} ({error}); choose another --port") from None

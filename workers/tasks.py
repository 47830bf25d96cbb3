"""The Celery tasks. Each is a thin call into the pipeline."""

from __future__ import annotations

import os
from functools import cache

from celery import Celery

from co2watch.messaging import CeleryBroker, Task
from co2watch.pipeline import reconcile, steps
from co2watch.pipeline.flow import publishing
from co2watch.pipeline.running import dispatch
from co2watch.settings import Settings
from co2watch.store.home import Store
from co2watch.store.jobs import Queue


def register(app: Celery, settings: Settings) -> None:
    @cache
    def opened(_pid: int) -> tuple[Store, CeleryBroker]:
        """Connections do not survive a fork, so each process opens its own."""
        return reconcile.open_home(settings), CeleryBroker(settings)

    @app.task(name=Task.WORK.value, shared=False)
    def work(queue: str) -> None:
        steps.work(opened(os.getpid())[0], Queue(queue))

    @app.task(name=Task.REPUBLISH.value, shared=False, throws=(dispatch.BrokerError,))
    def republish() -> None:
        store, broker = opened(os.getpid())
        publishing.queue_outdated(store)
        dispatch.dispatch(store, broker)

    @app.task(name=Task.RECONCILE.value, shared=False, throws=(dispatch.BrokerError,))
    def repair() -> None:
        store, broker = opened(os.getpid())
        reconcile.repair(store)
        dispatch.dispatch(store, broker)

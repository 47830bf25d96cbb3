"""Prometheus metrics. One collector reads the database at scrape time, so none can go stale."""

from __future__ import annotations

from collections.abc import Iterator

import structlog
from prometheus_client.core import Metric
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from co2watch import __version__
from co2watch.errors import cause_of
from co2watch.messaging import CeleryBroker
from co2watch.settings import Settings
from co2watch.store.home import Store

from . import drift, record, supply, work
from .gauges import gauge, single

log = structlog.get_logger()

_FROM_DATABASE = (work.collect, record.collect, drift.collect)


class StoreCollector(Collector):
    def __init__(self, store: Store, broker: CeleryBroker) -> None:
        self._store, self._broker = store, broker

    def collect(self) -> Iterator[Metric]:
        yield gauge("build_info", "The software version.", ["version"], [([__version__], 1)])
        yield from _limits(self._store.settings)
        yield single("broker_up", "Whether the broker answers.", self._broker.is_up())
        stored = self._stored()
        yield single("database_up", "Whether the database answers.", bool(stored))
        yield from stored

    def _stored(self) -> list[Metric]:
        """Return all that the database says, or nothing: zeros would pass for good news."""
        try:
            with self._store.read() as db:
                stored = [family for collect in _FROM_DATABASE for family in collect(db)]
                stored += supply.collect(self._store, db)
            return [*stored, *record.of_joined(self._store)]
        except (SQLAlchemyError, OSError) as error:
            log.warning("metrics lack the database", reason=cause_of(error))
            return []


def _limits(settings: Settings) -> Iterator[Metric]:
    """The rules take their limits from here, so that they agree with the dashboard."""
    yield single(
        "stale_input_limit_seconds",
        "The setting stale_input_hours: how long no file may arrive.",
        settings.stale_input_hours * 3600,
    )
    yield single(
        "stalled_limit_seconds",
        "The setting stalled_seconds: how long work, a publication or a message may wait.",
        settings.stalled_seconds,
    )
    yield single(
        "rescan_interval_seconds",
        "The setting rescan_seconds: the interval of full scans of the inbox.",
        settings.rescan_seconds,
    )

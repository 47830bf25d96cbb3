"""Metrics of what is coming in: the sources, and each product's days."""

from __future__ import annotations

from collections.abc import Iterator

from prometheus_client.core import Metric
from sqlalchemy.orm import Session

from co2watch.pipeline.fetching import state
from co2watch.pipeline.running import completeness
from co2watch.queries import supply
from co2watch.store.home import Store

from .gauges import gauge


def collect(store: Store, db: Session) -> Iterator[Metric]:
    sources = {source.name: source for source in store.settings.sources}
    yield gauge(
        "source_up",
        "0 if a source fails as a whole, offers nothing, or is not being polled.",
        ["source"],
        [
            ([name], not (state.problem_of(db, one) or supply.is_neglected(store, db, one)))
            for name, one in sources.items()
        ],
    )
    yield gauge(
        "source_last_round_timestamp_seconds",
        "When a source was last listed in full; 0 if never.",
        ["source"],
        [([name], state.get(db, name).listed_at) for name in sources],
    )
    yield gauge(
        "source_unfetched_paths",
        "Files and subfolders of a source that cannot be had.",
        ["source"],
        [([name], state.n_unfetched(db, name)) for name in sources],
    )
    products = supply.products(store, db)
    yield gauge(
        "product_calendar",
        "A product's days since its first: present, set-aside, known, missing or late.",
        ["product", "state"],
        [
            ([one.product, day_state], n_days)
            for one, spans in products
            for day_state, n_days in completeness.count_days(spans).items()
        ],
    )
    yield gauge(
        "product_stopped",
        "1 if a product is late, and another has come meanwhile.",
        ["product"],
        [([one.product], one.has_stopped) for one, _ in products],
    )

"""What is coming in: the sources, and each product's days."""

from __future__ import annotations

import time
from collections.abc import Iterator
from datetime import date
from threading import Lock

from cachetools import LRUCache
from pydantic import Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.fetching import state
from co2watch.pipeline.running import completeness
from co2watch.pipeline.running.completeness import DayState, Span, Supply
from co2watch.queries.findings import MAX_OF_A_KIND, Finding, counted, when
from co2watch.queries.results import Instant, Listing, Result, listed
from co2watch.settings.sources import Source
from co2watch.store.home import Store
from co2watch.store.models import Granule, KnownGap, Revision, Standing
from co2watch.store.revisions import iso

_spans: LRUCache[object, list[Span]] = LRUCache(2 * completeness.MAX_PRODUCTS)
_spans_lock = Lock()


class DaysRow(Result):
    """Consecutive days of a product that are in one state."""

    product: str
    first_day: date
    last_day: date
    n_days: int
    state: DayState


class GapRow(Result):
    id: int
    product: str
    first_day: date
    last_day: date | None = Field(description="Null if the product has ended")
    reason: str
    marked_at: Instant


def spans(store: Store, db: Session, supply: Supply) -> list[Span]:
    """Return `completeness.spans`, which reads all of a product only if that may have changed."""
    aside = Granule.standing.in_((Standing.HELD, Standing.WITHDRAWN, Standing.REPLACED))
    signs = (
        *(select(func.max(c)) for c in (Granule.id, KnownGap.id, KnownGap.undone_at)),
        select(func.sum(Granule.id)).where(aside),
        select(func.max(Revision.published_at)),
    )
    key = (store, supply, tuple(db.execute(select(*(s.scalar_subquery() for s in signs))).one()))
    with _spans_lock:
        if key not in _spans:
            _spans[key] = completeness.spans(db, supply)
        return _spans[key]


def products(store: Store, db: Session) -> list[tuple[Supply, list[Span]]]:
    return [(one, spans(store, db, one)) for one in completeness.supplies(db, store.settings)]


def days(store: Store, product: str | None = None, state: str | None = None) -> Listing[DaysRow]:
    with store.read() as db:
        rows = [
            DaysRow(
                product=supply.product,
                first_day=span.first,
                last_day=span.last,
                n_days=span.n_days,
                state=span.state,
            )
            for supply, found in products(store, db)
            for span in found
            if product in (None, supply.product) and state in (None, span.state)
        ]
    return listed(rows, lambda row: row)


def gap_row(gap: KnownGap) -> GapRow:
    return GapRow.model_validate({**vars(gap), "marked_at": iso(gap.at)})


def gaps(store: Store, product: str | None = None) -> Listing[GapRow]:
    with store.read() as db:
        known = [gap for gap in completeness.known_gaps(db) if product in (None, gap.product)]
    return listed(known, gap_row)


def findings(store: Store, db: Session, *, starting: bool) -> Iterator[Finding]:
    for source in store.settings.sources:
        yield from _of_source(store, db, source, starting=starting)
    for supply, found in products(store, db)[:MAX_OF_A_KIND]:
        yield from _of_product(supply, found)


def is_neglected(store: Store, db: Session, source: Source) -> bool:
    """Tell whether nobody has worked on a source for much longer than its interval."""
    now = state.get(db, source.name)
    heard_at = max(now.active_at, now.listed_at, now.failed_at + now.pause_s * bool(now.problem))
    since = heard_at or store.opened_at
    return time.time() - since > source.interval_seconds + store.settings.stalled_seconds


def _of_source(store: Store, db: Session, source: Source, *, starting: bool) -> Iterator[Finding]:
    name, now = source.name, state.get(db, source.name)
    remedy = f"`co2watch fetch {name}` tries again at once."
    if problem := state.problem_of(db, source):
        since = f" since {when(now.failing_since)}" if now.problem else ""
        is_lasting = time.time() - now.failing_since > store.settings.stalled_seconds
        yield Finding(
            level="problem" if now.problem and is_lasting else "warning",
            code="source-failing",
            sentence=f"The source {name} has been failing{since}.",
            why=f"{source.address}: {problem}. {remedy}",
            page="supply",
        )
    elif not starting and is_neglected(store, db, source):
        why = f"The scheduler polls it. Check that it runs, and has the same `sources`. {remedy}"
        sentence = f"The source {name} is not being polled."
        yield Finding(
            level="problem", code="source-idle", sentence=sentence, why=why, page="supply"
        )
    for path, cause in state.unfetched(db, name, 1):
        n_paths = counted(state.n_unfetched(db, name), "path")
        yield Finding(
            level="warning",
            code="unfetched",
            sentence=f"{n_paths} of the source {name} cannot be fetched.",
            why=f"{path} {cause}. Each round tries again. `pattern` or `ignore` leaves a file out.",
            page="supply",
        )


def _of_product(supply: Supply, found: list[Span]) -> Iterator[Finding]:
    product, mark = supply.product, f"`co2watch gaps mark {supply.product} --from"
    if supply.has_stopped:
        yield Finding(
            level="warning",
            code="product-stopped",
            sentence=f"{product} has stopped at {supply.newest_day}, while other products go on.",
            why=(
                f"Nothing new has come since {when(supply.arrived_at)}. Check its delivery, or set "
                f"late_hours. If it has ended: {mark} {supply.late_days[0]} --reason TEXT`."
            ),
            page="supply",
            item=product,
        )
    if missing := [span for span in found if span.state == DayState.MISSING]:
        longest = max(missing, key=lambda span: span.n_days)
        yield Finding(
            level="note",
            code="days-missing",
            sentence=f"{product} lacks {counted(sum(span.n_days for span in missing), 'day')}.",
            why=(
                f"The longest gap is from {longest.first} to {longest.last}. Deliver the files or, "
                f"if there are none: {mark} {longest.first} --to {longest.last} --reason TEXT`."
            ),
            page="supply",
            item=product,
        )

"""The overview, the record, its coverage, and a month's provenance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

from fastapi import Response

from co2watch.queries import record
from co2watch.queries.results import listed, newest_revision
from co2watch.store.changes import Publication
from co2watch.store.home import Store

from . import record_charts
from .charts import Chart
from .frame import OptionalSerial, Serial, Viewing, page_router
from .wording import marked

router = page_router()


@dataclass(frozen=True)
class Published:
    by_product: record_charts.Record
    curve: Chart | None


def _published(store: Store) -> Published:
    """Read the record once for each edition, so that a long one does not slow the overview."""
    return _edition(store, newest_revision(store, Publication.WHOLE_ATMOSPHERE))


@lru_cache(maxsize=1)
def _edition(store: Store, _revision: int) -> Published:
    groups = groupby(record.whole_atmosphere(store), lambda row: row.product)
    by_product = {product: list(rows) for product, rows in groups}
    return Published(by_product, record_charts.curve(by_product) if by_product else None)


@router.get("/")
def overview(view: Viewing) -> Response:
    published = _published(view.store)
    newest = [rows[-1] for rows in published.by_product.values()]
    return view.render("overview.html", curve=published.curve, newest=newest)


@router.get("/record")
def whole_record(view: Viewing, page: Serial = 1) -> Response:
    by_product, months = _published(view.store).by_product, list(record.months(view.store))
    if not months:
        return view.render("record.html", months=None)
    chosen = view.pick("product", "Product", {"all": "All", **_products(months)})
    product = None if chosen == "all" else chosen
    means = {(row.product, row.month): row for rows in by_product.values() for row in rows}
    months = [month for month in months if product in (None, month.product)]
    months.sort(key=lambda month: month.month, reverse=True)
    rows = listed(months, lambda month: (month, means.get((month.product, month.month))))
    drawn = bool(by_product) and product in (None, *by_product)
    return view.render(
        "record.html",
        product=product,
        months=view.paged(rows, page),
        curve=record_charts.curve(by_product, product) if drawn else None,
        growth=record_charts.growth(by_product, product),
    )


@router.get("/coverage")
def coverage(view: Viewing) -> Response:
    known = list(record.months(view.store))
    if not known:
        return view.render("coverage.html", month=None)
    show = view.pick("show", "Show", record_charts.MAPS)
    product = view.pick("product", "Product", _products(known))
    months = {
        row.month: f"{row.month}{' (no figure)' if row.withheld else ''}"
        for row in reversed(known)
        if row.product == product
    }
    month = record.coverage(view.store, product, view.pick("month", "Month", months))
    if show == "field" and month.field_ppm is None:
        show = "means"
    return view.render("coverage.html", month=month, map=record_charts.coverage_map(month, show))


@router.get("/month")
def provenance(
    view: Viewing,
    product: str,
    month: str,
    revision: OptionalSerial = None,
    page: Serial = 1,
) -> Response:
    made = record.provenance(view.store, product, month, revision)
    files = view.paged(listed(made.files, lambda file: file), page)
    return view.render("month.html", made=made, files=files)


def _products(months: list[record.KnownMonth]) -> dict[str, str]:
    simulated = {month.product for month in months if month.simulated}
    return {month.product: marked(month.product, month.product in simulated) for month in months}

"""The overview, the record, its coverage, and a month's provenance."""

from __future__ import annotations

from functools import lru_cache
from itertools import groupby

from fastapi import Response
from fastapi.responses import HTMLResponse

from co2watch.pipeline.record.bulletin import PAGE
from co2watch.queries import joined, record
from co2watch.queries.results import listed, newest_revision
from co2watch.store.changes import Publication
from co2watch.store.home import Store

from . import record_charts
from .charts import Chart
from .frame import OptionalSerial, Serial, View, Viewing, page_router
from .wording import marked

router = page_router()


@lru_cache(maxsize=1)
def _by_product(store: Store, _revision: int) -> record_charts.Record:
    groups = groupby(record.whole_atmosphere(store), lambda row: row.product)
    return {product: list(rows) for product, rows in groups}


@lru_cache(maxsize=1)
def _curve(store: Store, _revision: int) -> Chart | None:
    """Draw the record once for each revision, so that a long one does not slow the overview."""
    months = joined.current(store).months
    return record_charts.joined_curve(months) if months else None


@router.get("/")
def overview(view: Viewing) -> Response:
    curve = _curve(view.store, newest_revision(view.store, Publication.RECORD))
    now = joined.current(view.store)
    return view.render("overview.html", curve=curve, newest=now.months[-1:], year=now.years[-1:])


@router.get("/bulletin")
def bulletin(view: Viewing) -> Response:
    policy = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"
    return HTMLResponse(joined.file(view.store, PAGE), headers={"Content-Security-Policy": policy})


@router.get("/record")
def whole_record(view: Viewing, page: Serial = 1) -> Response:
    months = list(record.months(view.store))
    if not months:
        return view.render("record.html", months=None)
    views = {"joined": "The joined record", "all": "Each product", **_products(months)}
    chosen = view.pick("product", "Show", views)
    product = None if chosen in ("joined", "all") else chosen
    months = [month for month in months if product in (None, month.product)]
    months.sort(key=lambda month: month.month, reverse=True)
    years = map(str, range(int(months[0].month[:4]), int(months[-1].month[:4]) - 1, -1))
    picked = view.pick("year", "Year", {"all": "All", **{one: one for one in years}})
    year = None if picked == "all" else int(picked)
    if chosen == "joined":
        return _joined(view, year, page)

    published = _by_product(view.store, newest_revision(view.store, Publication.WHOLE_ATMOSPHERE))
    by_product = {
        name: own
        for name, rows in published.items()
        if (own := [row for row in rows if _is_in(year, row.month)])
    }
    means = {(row.product, row.month): row for rows in by_product.values() for row in rows}
    months = [month for month in months if _is_in(year, month.month)]
    rows = listed(months, lambda month: (month, means.get((month.product, month.month))))
    drawn = bool(by_product) and product in (None, *by_product)
    return view.render(
        "record.html",
        product=product,
        year=year,
        months=view.paged(rows, page),
        curve=record_charts.curve(by_product, product, year) if drawn else None,
        growth=record_charts.growth(by_product, product, year),
    )


def _is_in(year: int | None, month: str) -> bool:
    return year in (None, int(month[:4]))


def _joined(view: View, year: int | None, page: int) -> Response:
    now, gaps = joined.current(view.store), joined.gaps(view.store)
    rows = {row.month: row for row in now.months if _is_in(year, row.month)}
    months = sorted([*rows, *(month for month in gaps if _is_in(year, month))], reverse=True)
    return view.render(
        "joined.html",
        year=year,
        months=view.paged(listed(months, lambda one: (one, rows.get(one), gaps.get(one))), page),
        curve=record_charts.joined_curve(list(rows.values()), year) if rows else None,
        growth=record_charts.joined_growth(list(rows.values()), year),
        years=list(joined.years(view.store, year)),
        products=now.products,
        releases=joined.releases(view.store),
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

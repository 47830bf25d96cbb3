"""The sources, and a calendar of each product's days."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta

from fastapi import Response

from co2watch.pipeline.fetching import state
from co2watch.pipeline.running import completeness
from co2watch.pipeline.running.completeness import DayState, Span
from co2watch.queries import supply

from .frame import Viewing, page_router

router = page_router()

YEARS_SHOWN = 2


@router.get("/supply")
def supply_page(view: Viewing) -> Response:
    with view.store.read() as db:
        products = {one.product: (one, spans) for one, spans in supply.products(view.store, db)}
        sources = [state.describe(db, source) for source in view.store.settings.sources]
    if not products:
        return view.render("supply.html", sources=sources, summary=None)
    product = view.pick("product", "Product", {name: name for name in products})
    one, spans = products[product]
    years = range(spans[-1].last.year, spans[0].first.year - 1, -1)
    last_year = int(view.pick("year", "Up to the year", {str(year): str(year) for year in years}))
    return view.render(
        "supply.html",
        sources=sources,
        summary=completeness.describe(one, spans),
        months=_months(spans, range(last_year - YEARS_SHOWN + 1, last_year + 1)),
        gaps=list(supply.gaps(view.store, product)),
    )


def _months(spans: Sequence[Span], years: range) -> list[tuple[str, dict[int, DayState]]]:
    """Return the state of each day by month, the newest month first."""
    months: dict[str, dict[int, DayState]] = defaultdict(dict)
    for span in spans:
        day = max(span.first, date(years[0], 1, 1))
        while day <= span.last and day.year in years:
            months[f"{day:%Y-%m}"][day.day] = span.state
            day += timedelta(days=1)
    return sorted(months.items(), reverse=True)

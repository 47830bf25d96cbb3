"""The bias by layer, band, season and time, and each product against its requirements."""

from __future__ import annotations

from typing import Any

from fastapi import Response

from co2watch.queries import bias
from co2watch.queries.results import listed

from . import comparisons
from . import validation_charts as draw
from .addresses import csv_of
from .frame import Serial, Viewing, page_router

router = page_router()


@router.get("/bias")
def by_group(view: Viewing, page: Serial = 1) -> Response:
    if not (choice := comparisons.pick(view)):
        return view.render("bias.html", choice=None)
    labels = {**comparisons.labels_of(choice), **comparisons.POOLED}
    grid = {**labels, "band": "each", "season": "each"}
    cells = list(bias.statistics(view.store, **grid))
    for name in ("band", "season"):
        found = draw.side_by_side(cells, name)
        options = {"all": "All", **{getattr(row, name): getattr(row, name) for _, row in found}}
        labels[name] = view.pick(name, name.capitalize(), options)
        grid[name] = labels[name].replace("all", "each")

    def rows(wanted: dict[str, Any]) -> list[bias.BiasRow]:
        return [row for row in bias.statistics(view.store, **wanted) if row.n]

    charts = []
    for name in ("layer", "band", "season", "year")[not choice.layer :]:
        wanted = {**labels, name: None if name == "layer" else "each"}
        if own := rows(wanted):
            charts.append(draw.bias_by(name, own, csv_of("bias", **wanted)))
    years, months = {**labels, "year": "each"}, {**labels, "month": "each"}
    both = draw.side_by_side(rows(grid), "band", "season")
    newest_first = draw.side_by_side(rows(months), "month")[::-1]
    return view.render(
        "bias.html",
        choice=choice,
        charts=charts,
        unchanged=all(raw.bias_ppm == corrected.bias_ppm for raw, corrected in both),
        picked=[labels["band"], labels["season"]],
        overall=rows({**labels, "values": "corrected"}),
        cells=both,
        years=draw.side_by_side(rows(years), "year"),
        months=view.paged(listed(newest_first, lambda row: row), page),
        downloads=[csv_of("bias", **wanted) for wanted in (grid, years, months)],
    )


@router.get("/quality")
def quality(view: Viewing) -> Response:
    rows = list(bias.quality(view.store))
    products = {"all": "All", **{row.product: row.product for row in rows}}
    product = view.pick("product", "Product", products) if rows else "all"
    rows = [row for row in rows if product in ("all", row.product)]
    return view.render(
        "quality.html",
        columns=[row for row in rows if not row.layer],
        layers=[row for row in rows if row.layer],
        limits=view.store.settings.quality,
        download=csv_of("quality", product=None if product == "all" else product),
    )

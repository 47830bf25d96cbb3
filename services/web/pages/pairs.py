"""Satellite against reference: a selection of pairs, its overpasses, and one pair."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Query, Response

from co2watch.queries import bias, pair_detail, pairs
from co2watch.queries.selection import NARROWING, Selection

from . import comparisons, map_chart
from . import validation_charts as draw
from .addresses import api, csv_of
from .frame import Serial, View, Viewing, page_router

router = page_router()


@router.get("/pairs")
def scatter(view: Viewing, page: Serial = 1, pairs_page: Serial = 1) -> Response:
    if not (choice := comparisons.pick(view)):
        return view.render("pairs.html", choice=None)
    labels, asked = comparisons.labels_of(choice), view.request.query_params
    only = {
        name: asked[name]
        for name in NARROWING
        if asked.get(name, "all") not in ("", "all", bias.EACH)
    }
    wanted = Selection(**labels, **only, used=True)
    sample = pairs.sample(view.store, wanted)
    overpasses = bias.overpasses(view.store, wanted)
    download = csv_of("pairs", **labels, **only, used=True)
    by_site = {**labels, **comparisons.POOLED, "site": "each"}
    return view.render(
        "pairs.html",
        choice=choice,
        only=only,
        everything=view.here(**dict.fromkeys([*only, "page", "pairs_page"])),
        overall=_statistics(view, labels, only),
        charts=draw.pair_charts(sample, choice, download) if sample.items else [],
        overpasses=view.paged(overpasses, page),
        overpasses_download=csv_of("overpasses", **labels, **only),
        sites=[]
        if only
        else draw.side_by_side(list(bias.statistics(view.store, **by_site)), "site"),
        sites_download=csv_of("bias", **by_site),
        pairs=view.paged(pairs.pairs(view.store, wanted), pairs_page, "pairs_page")
        if only
        else None,
        download=download,
    )


def _statistics(
    view: View, labels: dict[str, Any], only: dict[str, str]
) -> dict[str, bias.BiasRow]:
    """Return the raw and the corrected row of a selection, if the statistics have such a group."""
    if not only.keys() <= comparisons.POOLED.keys():
        return {}
    rows = bias.statistics(view.store, **{**labels, **comparisons.POOLED, **only})
    return {row.values: row for row in rows}


@router.get("/pair")
def one_pair(view: Viewing, pair_id: Annotated[str, Query(alias="id")]) -> Response:
    pair = pair_detail.pair(view.store, pair_id)
    chart = map_chart.draw(pair.map, api(f"pairs/{pair.id}"), pair.simulated, chosen=pair.id)
    return view.render("pair.html", pair=pair, chart=chart)

"""The map of a flight and of the soundings around it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from co2watch.data.tables import coastlines
from co2watch.queries.maps import Map, MappedPair, Points
from co2watch.science.geometry import longitude_difference

from . import charts
from .addresses import link
from .charts import Chart, Json, axis, dots, line, trace
from .wording import instant, signed

_LEAST_DEGREES = 1.5
_DIVERGING = [[0, charts.BLUE], [0.5, "#e8e4dc"], [1, charts.VERMILION]]


def draw(around: Map, download: str, simulated: bool, chosen: str = "") -> Chart:
    """Longitudes run on from the reference's, so a map across the date line stays in one piece."""

    def placed(points: Points) -> tuple[list[float], list[float]]:
        east = around.longitude + longitude_difference(points.longitude, around.longitude)
        return east.tolist(), points.latitude

    def of_pairs(pairs: Sequence[MappedPair]) -> tuple[list[float], list[float]]:
        north, east = ([getattr(one, name) for one in pairs] for name in ("latitude", "longitude"))
        return placed(Points(latitude=north, longitude=east))

    traces = []
    if around.others.latitude:
        traces.append(trace("Other soundings", *placed(around.others), **dots(charts.GREY, size=3)))
    if around.flight.latitude:
        traces.append(trace("Flight", *placed(around.flight), **line(charts.GREEN, 1, "dot")))
    for number, leg in enumerate(around.profiles):
        style = {"legendgroup": "profile", "showlegend": not number, **line(charts.GREEN, 4)}
        traces.append(trace("Profile", *placed(leg), **style))
    if around.paired:
        traces.append(_paired(around.paired, *of_pairs(around.paired)))
    if own := [one for one in around.paired if chosen and one.id == chosen]:
        traces.append(trace("This pair", *of_pairs(own), **dots(charts.INK, "circle-open", 18)))
    traces.append(
        trace(
            "Reference",
            [around.longitude],
            [around.latitude],
            **dots(charts.INK, "x-thin-open", 10),
        )
    )
    east, north = (_span([at for one in traces for at in one[name]]) for name in "xy")
    narrowing = max(math.cos(math.radians(around.latitude)), 0.2)
    layout = {
        "xaxis": axis("Longitude (° east)", range=east),
        "yaxis": axis("Latitude (° north)", range=north, scaleanchor="x", scaleratio=1 / narrowing),
    }
    note = "Distances are measured from the cross."
    if any(one.id for one in around.paired):
        note += " Select a sounding to see its pair."
    every = [*_coasts(around.longitude), *traces]
    return Chart("track", "Where they were", note, every, layout, download, simulated, "tall")


def _paired(pairs: Sequence[MappedPair], east: list[float], north: list[float]) -> Json:
    differences_ppm = [round(one.difference_ppm or 0, 3) for one in pairs]
    # A few outliers would leave all the rest one colour.
    reach_ppm = max(float(np.quantile(np.abs(differences_ppm), 0.95)), 0.5)
    bar = {"title": {"text": "Satellite \N{MINUS SIGN} reference (ppm)", "side": "right"}}
    marker = {
        **{
            "color": differences_ppm,
            "colorscale": _DIVERGING,
            "cmin": -reach_ppm,
            "cmax": reach_ppm,
        },
        **{"size": 7, "line": {"width": 0.3, "color": charts.INK}},
        "colorbar": {**bar, "thickness": 12, "outlinewidth": 0, "xpad": 4},
    }
    hover = [f"{instant(one.time)} UTC\n{signed(one.difference_ppm)} ppm" for one in pairs]
    links = [one.id and link("pair", id=one.id) for one in pairs]
    return trace(
        "Paired soundings", east, north, hover, mode="markers", marker=marker, customdata=links
    )


def _span(values: Sequence[float]) -> list[float]:
    middle, half = (max(values) + min(values)) / 2, (max(values) - min(values)) / 2
    half = max(1.1 * half, _LEAST_DEGREES)
    return [middle - half, middle + half]


def _coasts(longitude: float) -> Iterator[Json]:
    """Draw the world, and once more on the side where the date line is near."""
    for turn in (0, math.copysign(360, longitude))[: 1 + (abs(longitude) > 120)]:
        x = [at for coast in coastlines() for at in (*(coast[0] + turn), None)]
        y = [at for coast in coastlines() for at in (*coast[1], None)]
        yield trace("Coasts", x, y, opacity=0.35, showlegend=False, **line(charts.INK, 0.8))

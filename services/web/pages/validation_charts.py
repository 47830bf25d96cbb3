"""Charts of satellite against aircraft."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

from co2watch.queries.bias import BiasRow, Choice
from co2watch.queries.pairs import Sample
from co2watch.queries.profiles import Comparison, Profile
from co2watch.science.bands import SEASONS

from . import charts
from .addresses import link
from .charts import Chart, Json, axis, dots, line, plain, trace
from .wording import count, instant, layer, number, pairs_of, plus_minus, sentence, signed

_BEFORE = ("Before correction", charts.ORANGE, "diamond-open")
_AFTER = ("After correction", charts.BLUE, "circle")
_TITLES = {
    "band": "Latitude band (°)",
    "season": "Season (initials of its months)",
    "year": "Year (UTC)",
}
_TOP_HPA = 100  # of the chart of a profile, unless something was measured higher


def side_by_side(rows: Sequence[BiasRow], *labels: str) -> list[tuple[BiasRow, BiasRow]]:
    """Return the raw and the corrected row of each group, in the natural order of its labels."""
    groups: dict[tuple[Any, ...], dict[str, BiasRow]] = {}
    for row in rows:
        groups.setdefault(tuple(_rank(row, name) for name in labels), {})[row.values] = row
    return [(groups[key]["raw"], groups[key]["corrected"]) for key in sorted(groups)]


def _rank(row: BiasRow, label: str) -> tuple[float, Any]:
    value = getattr(row, label)
    if label == "season":
        return SEASONS.index(value), value
    if label == "band" and (edge := re.search(r"(\d+)(S?)", value)):
        return int(edge[1]) * (-1 if edge[2] else 1), value
    return 0, value


def bias_by(label: str, rows: Sequence[BiasRow], download: str) -> Chart:
    """Draw the bias of each layer, band, season or year, before and after correction."""
    traces = []
    layout: Json
    both = zip(*side_by_side(rows, label), strict=True)
    for (name, colour, symbol), group in zip((_BEFORE, _AFTER), both, strict=True):
        bias = [row.bias_ppm for row in group]
        bars = charts.error_bars([row.standard_error_ppm for row in group], colour)
        hover = [
            f"{name}\n{signed(row.bias_ppm)}{plus_minus(row.standard_error_ppm)} ppm\n"
            f"{layer(row.layer, row.pressure_hpa)}, {count(row.n, 'comparison')}, "
            f"{count(row.n_overpasses, 'overpass')}"
            for row in group
        ]
        style = dots(colour, symbol, 11 if symbol.endswith("open") else 8, label == "layer")
        style["customdata"] = [*map(pairs_of, group)]
        if label == "layer":
            pressures = [row.pressure_hpa for row in group]
            traces.append(trace(name, bias, pressures, hover, error_x=bars, **style))
        else:
            names = [plain(getattr(row, label)) for row in group]
            traces.append(trace(name, names, bias, hover, error_y=bars, **style))
    if label == "layer":
        layout = {"xaxis": charts.bias_axis(), "yaxis": charts.pressure_axis()}
    else:
        layout = {"xaxis": axis(_TITLES[label], type="category"), "yaxis": charts.bias_axis()}
        layout |= {"scattermode": "group", "scattergap": 0.6}  # or the error bars hide each other
    first = rows[0]
    held = {
        "layer": layer(first.layer, first.pressure_hpa),
        "band": "all bands" if first.band == "all" else first.band,
        "season": "all seasons" if first.season == "all" else first.season,
    }
    where = ", ".join(text for name, text in held.items() if name != label)
    note = f"{sentence(where)} Bars are ± 1 standard error."
    if any(row.standard_error_ppm is None for row in rows):
        note += " A point without one is no better known: it rests on one overpass or one flight."
    note += " Select a point to see its pairs."
    return Chart(f"by-{label}", f"Bias by {label}", note, traces, layout, download, first.simulated)


def pair_charts(sample: Sample, choice: Choice, download: str) -> list[Chart]:
    pairs = sample.items
    hover = [
        f"{pair.site}, {instant(pair.time)} UTC\nsatellite {number(pair.satellite_ppm)} ppm\n"
        f"reference {number(pair.reference_ppm)} ppm\n{number(pair.distance_km, 0)} km apart"
        for pair in pairs
    ]
    reference, times = [pair.reference_ppm for pair in pairs], [pair.time for pair in pairs]
    raw = [pair.satellite_raw_ppm for pair in pairs]
    corrected = [pair.satellite_ppm for pair in pairs]

    def clouds(x: Sequence[Any], before: Sequence[Any], after: Sequence[Any]) -> Iterator[Json]:
        opacity, size = (0.55, 5) if len(pairs) > 200 else (0.9, 7)
        shared: Json = {
            "opacity": opacity,
            "customdata": [link("pair", id=pair.id) for pair in pairs],
        }
        if raw != corrected:
            yield trace(_BEFORE[0], x, before, **shared, **dots(*_BEFORE[1:], size))
        name = _AFTER[0] if raw != corrected else "As delivered: no correction changes them"
        yield trace(name, x, after, hover, **shared, **dots(*_AFTER[1:], size))

    values = [value for value in (*reference, *corrected) if value is not None]
    ends = [min(values), max(values)]
    equality = trace("1:1", ends, ends, **line(charts.INK, 1.2, "dash"))
    note = count(sample.total, "comparison") + "."
    if len(pairs) < sample.total:
        note = f"{count(len(pairs))} of {note[:-1]}: the outliers, and an even sample."
    note += " Select a point to see its pair."
    differences = clouds(
        times, [pair.difference_raw_ppm for pair in pairs], [pair.difference_ppm for pair in pairs]
    )
    return [
        Chart(
            "scatter",
            "Satellite against reference",
            note,
            [*clouds(reference, raw, corrected), equality],
            {"xaxis": axis("Reference CO₂ (ppm)"), "yaxis": axis("Satellite CO₂ (ppm)")},
            download,
            choice.simulated,
        ),
        Chart(
            "differences",
            "Their difference over time",
            note,
            list(differences),
            {"xaxis": axis("Time (UTC)", type="date"), "yaxis": charts.bias_axis()},
            download,
            choice.simulated,
        ),
    ]


def profile(flown: Profile, compared: Comparison | None, download: str) -> Chart:
    """Draw the samples, the completed profile, its smoothed form and the retrieval."""
    traces = [*_measured(flown), *(_retrieved(compared) if compared else ())]
    note = "Beyond the samples, the completed profile is an assumption."
    if compared and not compared.layers[0].layer:
        note += " This product gives a column, which is drawn as upright lines."
    elif compared:
        note += " The retrieval should match the smoothed profile, not the samples."
    return Chart(
        "profile",
        "The profile beside the retrieval" if compared else "The profile",
        note,
        traces,
        {"xaxis": axis("CO₂ (ppm)"), "yaxis": charts.pressure_axis()},
        download,
        flown.simulated or bool(compared and compared.simulated),
        "tall",
    )


def _level(name: str, ppm: Sequence[Any], hpa: Sequence[Any], style: Json) -> Json:
    hover = [
        f"{name}\n{number(x)} ppm at {number(y, 0)} hPa" for x, y in zip(ppm, hpa, strict=True)
    ]
    return trace(name, ppm, hpa, hover, **style)


def _measured(flown: Profile) -> Iterator[Json]:
    if samples := flown.samples:
        yield _level("Samples", samples.co2_ppm, samples.pressure_hpa, dots(charts.GREY, size=4))
    if whole := flown.completed:
        top = min(_TOP_HPA, whole.top_hpa or _TOP_HPA)
        kept = sum((pressure or 0) >= top for pressure in whole.pressure_hpa)
        ppm, hpa = whole.co2_ppm[:kept], whole.pressure_hpa[:kept]
        yield _level("Completed profile", ppm, hpa, line(charts.INK, 1.3))


def _retrieved(compared: Comparison) -> Iterator[Json]:
    layers = compared.layers
    smoothed = "Smoothed by the kernel" if layers[0].layer else "Column of the profile"
    for name, figure, colour, symbol, dash in (
        (smoothed, "smoothed_ppm", charts.GREEN, "square", "solid"),
        ("Retrieval before correction", "raw_ppm", *_BEFORE[1:], "dot"),
        ("Retrieval after correction", "corrected_ppm", *_AFTER[1:], "dash"),
    ):
        ppm = [getattr(one, figure) for one in layers]
        if layers[0].layer:
            style = dots(colour, symbol, joined=True)
            yield _level(name, ppm, [one.pressure_hpa for one in layers], style)
        else:
            hover = [f"{name}\n{number(ppm[0])} ppm in the column"] * 2
            yield trace(name, ppm * 2, [1000, _TOP_HPA], hover, **line(colour, 2, dash))

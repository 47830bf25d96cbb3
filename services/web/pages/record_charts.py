"""Charts of the whole-atmosphere record and of a month's boxes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, groupby

from co2watch.data.tables import coastlines
from co2watch.queries.joined import JoinedMonth
from co2watch.queries.record import Coverage, Mean

from . import charts
from .addresses import csv_of, link
from .charts import Chart, Json, axis, day, dots, line, trace
from .wording import count, marked, number, plus_minus

Record = Mapping[str, Sequence[Mean]]  # by product
Row = Mean | JoinedMonth

MAPS = {"counts": "Selected soundings", "means": "Box means", "field": "Gap-filled field"}
_CURVE_NOTE = "The band is ± 1 standard error; drag to zoom in. Select a month to see what made it."
_DOUBTS = {"thin": "diamond-open", "preliminary": "square-open"}
# Darker with the value, and light enough throughout for black figures.
_BLUES = [[0, "#f1f7fc"], [0.5, "#b0d3ea"], [1, "#4f9fd3"]]
_ORANGES = [[0, "#fff8e6"], [0.5, "#fbcf7d"], [1, "#e8833a"]]


def is_simulated(row: Row) -> bool:
    return row.status.startswith("simulated")


def joined_curve(rows: Sequence[JoinedMonth], year: int | None = None) -> Chart:
    (colour, symbol), (trend_colour, _) = charts.STYLES[:2]
    x, y = _with_gaps(rows, "co2_ppm")
    hover = {
        day(row.month): f"{row.month} ({row.status})\n"
        f"{number(row.co2_ppm)}{plus_minus(row.uncertainty_ppm)} ppm\nfrom {row.products}"
        for row in rows
    }
    links = {
        day(row.month): link("month", product=row.products.split()[0], month=row.month)
        for row in rows
    }
    traces = [
        _band("record", rows, colour),
        trace(
            "Monthly mean",
            x,
            y,
            [hover.get(at, "") for at in x],
            customdata=[links.get(at, "") for at in x],
            legendgroup="record",
            **dots(colour, symbol, 4.5, joined=True),
        ),
    ]
    if any(row.trend_ppm for row in rows):
        traces.append(trace("Trend", *_with_gaps(rows, "trend_ppm"), **line(trend_colour, 1.6)))
    return Chart(
        "curve",
        "Whole-atmosphere monthly mean CO₂",
        _CURVE_NOTE,
        [*traces, *_doubtful(rows)],
        {"xaxis": charts.month_axis([row.month for row in rows]), "yaxis": axis("CO₂ (ppm)")},
        csv_of("record", year=year),
        simulated=is_simulated(rows[0]),
    )


def curve(record: Record, product: str | None, year: int | None) -> Chart:
    traces = []
    for name, rows, colour, symbol in _styled(record, product):
        x, y = _with_gaps(rows, "co2_ppm")
        by_day = {day(row.month): row for row in rows}
        traces += [
            _band(name, rows, colour),
            trace(
                marked(name, any(map(is_simulated, rows))),
                x,
                y,
                [_hover(by_day[at]) if at in by_day else "" for at in x],
                customdata=[link("month", product=name, month=at[:7]) for at in x],
                legendgroup=name,
                **dots(colour, symbol, 4.5, joined=True),
            ),
        ]
        if any(row.trend_ppm for row in rows):
            trend = _with_gaps(rows, "trend_ppm")
            traces.append(trace(f"{name} trend", *trend, **line(colour, 1.6, "dash")))
    shown = [row for _, rows, _, _ in _styled(record, product) for row in rows]
    return Chart(
        "curve",
        "Whole-atmosphere monthly mean CO₂",
        _CURVE_NOTE,
        [*traces, *_doubtful(shown)],
        {"xaxis": charts.month_axis([row.month for row in shown]), "yaxis": axis("CO₂ (ppm)")},
        csv_of("whole-atmosphere", product=product, year=year),
        simulated=any(map(is_simulated, shown)),
    )


def growth(record: Record, product: str | None, year: int | None) -> Chart | None:
    return _growth(
        list(_styled(record, product)), csv_of("whole-atmosphere", product=product, year=year)
    )


def joined_growth(rows: Sequence[JoinedMonth], year: int | None) -> Chart | None:
    return _growth([("Growth", rows, *charts.STYLES[0])], csv_of("record", year=year))


def _growth(series: Sequence[tuple[str, Sequence[Row], str, str]], download: str) -> Chart | None:
    traces, shown, months = [], [], []
    for name, all_rows, colour, symbol in series:
        months += [row.month for row in all_rows]
        if rows := [row for row in all_rows if row.growth_ppm_per_year is not None]:
            x, y = _with_gaps(rows, "growth_ppm_per_year")
            hover = {
                day(row.month): f"{name}, {row.month} ({row.growth_status})\n"
                f"{number(row.growth_ppm_per_year)}"
                f"{plus_minus(row.growth_uncertainty_ppm_per_year)} ppm/year"
                for row in rows
            }
            label = marked(name, any(map(is_simulated, rows)))
            style = {"legendgroup": name, **dots(colour, symbol, 3.5, joined=True)}
            traces += [
                _band(name, rows, colour, "growth_ppm_per_year", "growth_uncertainty_ppm_per_year"),
                trace(label, x, y, [hover.get(at, "") for at in x], **style),
            ]
            shown += rows
    if not shown:
        return None
    layout = {
        "xaxis": charts.month_axis(months),  # those of the curve above it
        "yaxis": axis("Growth (ppm/year)", rangemode="tozero"),
    }
    note = "The slope of the trend. The band is ± 1 standard error; the last year is provisional."
    simulated = any(map(is_simulated, shown))
    return Chart("growth", "Growth rate", note, traces, layout, download, simulated, "short")


def _styled(record: Record, product: str | None) -> Iterator[tuple[str, Sequence[Mean], str, str]]:
    """A product keeps its colour when it is shown alone. The longest record comes first."""
    names = sorted(record, key=lambda name: -len(record[name]))
    for name, (colour, symbol) in zip(names, cycle(charts.STYLES)):
        if product in (None, name):
            yield name, record[name], colour, symbol


def _runs(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """Split at missing months, so that no line is drawn where there are no data."""
    for _, run in groupby(enumerate(rows), lambda item: charts.ordinal(item[1].month) - item[0]):
        yield [row for _, row in run]


def _with_gaps(rows: Sequence[Row], figure: str) -> tuple[list[str], list[float | None]]:
    x, y = [], []
    for run in _runs(rows):
        x += [*(day(row.month) for row in run), f"{run[-1].month}-28"]
        y += [*(getattr(row, figure) for row in run), None]
    return x[:-1], y[:-1]


def _band(
    name: str,
    rows: Sequence[Row],
    colour: str,
    figure: str = "co2_ppm",
    error: str = "uncertainty_ppm",
) -> Json:
    x: list[str | None] = []
    y: list[float | None] = []
    for run in _runs([row for row in rows if getattr(row, error) is not None]):
        outline = [*((row, 1) for row in run), *((row, -1) for row in reversed(run))]
        x += [*(day(row.month) for row, _ in outline), None]
        y += [getattr(row, figure) + side * getattr(row, error) for row, side in outline]
        y.append(None)
    style = {"fill": "toself", "fillcolor": f"{colour}40", **line(colour, 0)}
    return trace("Uncertainty", x, y, showlegend=False, legendgroup=name, **style)


def _doubtful(shown: Sequence[Row]) -> Iterator[Json]:
    for status, symbol in _DOUBTS.items():
        if rows := [row for row in shown if row.status.endswith(status)]:
            x, y = [day(row.month) for row in rows], [row.co2_ppm for row in rows]
            yield trace(f"{status} month", x, y, **dots(charts.INK, symbol, 10))


def _hover(row: Mean) -> str:
    return (
        f"{row.product}, {row.month} ({row.status})\n"
        f"{number(row.co2_ppm)}{plus_minus(row.uncertainty_ppm)} ppm\n"
        f"{count(row.n_soundings, 'sounding')}, {row.n_boxes} of 108 boxes"
    )


def coverage_map(month: Coverage, show: str) -> Chart:
    """Plotly's own maps fetch their outlines from the internet, so this one draws its own."""
    x, y = ([at for coast in coastlines() for at in (*coast[row], None)] for row in (0, 1))
    coasts = trace("Coasts", x, y, opacity=0.35, **line(charts.INK, 0.8))
    boxes, figures = _boxes(month, show)
    meridians, parallels = range(-180, 181, 60), range(-90, 91, 30)
    layout = {
        "xaxis": axis("Longitude (° east)", range=[-180, 180], tickvals=list(meridians)),
        "yaxis": axis("Latitude (° north)", range=[-90, 90], tickvals=list(parallels)),
        "showlegend": False,
    }
    return Chart(
        "map",
        f"{MAPS[show]}: {month.product}, {month.month}",
        f"A box is used from {count(month.min_soundings, 'sounding')} on. Figures in brackets are "
        "of boxes that have fewer.",
        [boxes, coasts, figures],
        layout,
        csv_of(f"coverage/{month.product}/{month.month}"),
        month.simulated,
        "tall",
    )


def _boxes(month: Coverage, show: str) -> tuple[Json, Json]:
    """Return the colours and the figures apart, so that the coasts can lie between them."""
    z: Sequence[Sequence[float | None]]
    colours: Json
    if show == "counts":
        z = [[math.log10(n) if n else None for n in row] for row in month.counts]
        labels = [[count(n) if n else "" for n in row] for row in month.counts]
        powers, most = range(7), max(10, *map(max, month.counts))
        bar = {"tickvals": list(powers), "ticktext": [count(10**power) for power in powers]}
        colours = {
            "colorscale": _BLUES,
            "colorbar": {"title": {"text": "Soundings", "side": "right"}, **bar},
        }
        colours |= {"zmin": 0, "zmax": math.log10(most)}
    else:
        z = month.field_ppm if show == "field" and month.field_ppm else month.box_mean_ppm
        labels = [[number(value, 1) if value else "" for value in row] for row in z]
        colours = {
            "colorscale": _ORANGES,
            "colorbar": {"title": {"text": "CO₂ (ppm)", "side": "right"}},
        }
    texts = [
        [label if used or not label else f"({label})" for label, used in zip(*rows, strict=True)]
        for rows in zip(labels, month.used, strict=True)
    ]
    colours["colorbar"] |= {"thickness": 12, "outlinewidth": 0, "xpad": 4}
    boxes = {
        "type": "heatmap",
        **{"x": month.longitudes, "y": month.latitudes, "z": z, "xgap": 1, "ygap": 1},
        "text": texts,
        "hovertemplate": "%{y}° north, %{x}° east: %{text}<extra></extra>",
        "hoverongaps": False,
        **colours,
    }
    x = month.longitudes * len(month.latitudes)
    y = [latitude for latitude in month.latitudes for _ in month.longitudes]
    text = [one for row in texts for one in row]
    return boxes, trace("Figures", x, y, text=text, mode="text", textfont={"size": 11})

"""The parts of a chart, as the plain JSON that plotly's script takes."""

from __future__ import annotations

import html
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from jinja2.utils import htmlsafe_json_dumps

Json = dict[str, Any]

# Okabe and Ito's palette, which colour-blind readers can tell apart. Shapes differ as well.
BLUE, ORANGE, GREEN, VERMILION, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
INK, GREY, _GRID = "#1b2733", "#8795a1", "#e9edf0"
STYLES = (
    (BLUE, "circle"),
    (ORANGE, "square"),
    (GREEN, "triangle-up"),
    (PURPLE, "cross"),
    (VERMILION, "star"),
    (GREY, "x"),
)
_BIAS = "Satellite \N{MINUS SIGN} reference (ppm)"


@dataclass(frozen=True)
class Chart:
    id: str
    title: str
    note: str
    traces: Sequence[Json]
    layout: Json
    download: str
    simulated: bool = False
    size: str = ""  # short or tall

    @cached_property
    def json(self) -> str:
        layout = {**_LAYOUT, **self.layout}
        if self.simulated:  # in the figure, so that a saved picture says so too
            layout |= {"title": _SIMULATED, "margin": {**_MARGIN, "b": 62}}
        figure = {"data": self.traces, "layout": layout}
        return htmlsafe_json_dumps(figure, separators=(",", ":"), allow_nan=False)


_MARGIN = {"l": 56, "r": 8, "t": 30, "b": 44}
_LAYOUT = {
    "font": {
        "family": "-apple-system, Segoe UI, Roboto, Liberation Sans, sans-serif",
        "color": INK,
    },
    "margin": _MARGIN,
    "showlegend": True,
    "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    "hovermode": "closest",
    "hoverlabel": {"bgcolor": "#fff", "bordercolor": GREY, "font": {"color": INK}},
}
_SIMULATED = {
    "text": "SIMULATED DATA",
    **{"x": 1, "xanchor": "right", "y": 0, "yanchor": "bottom", "pad": {"b": 3, "r": 8}},
    "font": {"color": "#6b3585", "size": 11},
}


def plain(text: str) -> str:
    """Plotly reads names, labels and hover texts as HTML, and would make links of them."""
    return html.escape(text, quote=False)


def axis(title: str, **more: Any) -> Json:
    return {
        "title": {"text": title, "standoff": 8},
        "gridcolor": _GRID,
        "linecolor": GREY,
        "zeroline": False,
        "automargin": True,
        **more,
    }


def bias_axis(rangemode: str = "tozero") -> Json:
    return axis(_BIAS, zeroline=True, zerolinecolor=GREY, rangemode=rangemode)


def pressure_axis() -> Json:
    return axis("Pressure (hPa)", autorange="reversed")


def month_axis(months: Sequence[str]) -> Json:
    """Span whole months. A fixed range would undo the user's zoom whenever a month is added."""
    first, last = ordinal(min(months)), ordinal(max(months))
    margin = (last - first) // 60
    ends = {"minallowed": _start_ms(first - margin), "maxallowed": _start_ms(last + 1 + margin)}
    # Left to itself, plotly labels a short record by days.
    ticks = {"tick0": day(min(months)), "dtick": "M1", "tickformat": "%b %Y"}
    return axis(
        "Month (UTC)", type="date", autorangeoptions=ends, **(ticks if last - first < 10 else {})
    )


def ordinal(month: str) -> int:
    return int(month[:4]) * 12 + int(month[5:7]) - 1


def _start_ms(month: int) -> float:
    """Plotly takes the limits of a date axis only as numbers."""
    return datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC).timestamp() * 1000


def day(month: str) -> str:
    return f"{month}-15"


def trace(
    name: str,
    x: Sequence[Any],
    y: Sequence[Any],
    hover: Sequence[str] | None = None,
    **more: Any,
) -> Json:
    """Return points or a line. Lines of a hover text are separated by newlines."""
    found = {"type": "scatter", "name": plain(name), "x": _rounded(x), "y": _rounded(y), **more}
    if hover is None:
        return {**found, "hoverinfo": "skip"}
    texts = [plain(text).replace("\n", "<br>") for text in hover]
    return {**found, "hoverinfo": "text", "hovertext": texts}


def line(colour: str, width: float = 2, dash: str = "solid") -> Json:
    return {"mode": "lines", "line": {"color": colour, "width": width, "dash": dash}}


def dots(colour: str, symbol: str = "circle", size: float = 8, joined: bool = False) -> Json:
    marker = {"color": colour, "symbol": symbol, "size": size}
    if symbol.endswith("-open"):
        marker["line"] = {"width": 1.6}
    mode = "lines+markers" if joined else "markers"
    return {**line(colour, 1.3), "mode": mode, "marker": marker}


def error_bars(errors: Sequence[float | None], colour: str) -> Json:
    return {"array": _rounded(errors), "color": colour, "thickness": 1, "width": 0}


def _rounded(values: Sequence[Any]) -> list[Any]:
    return [round(value, 3) if isinstance(value, float) else value for value in values]

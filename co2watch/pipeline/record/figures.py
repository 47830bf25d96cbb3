"""The bulletin's figures as SVG, written directly: a plotting library would slow each revision."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import groupby
from textwrap import wrap

from co2watch.pipeline.record.states import Row, State

_WIDTH, _LEFT, _RIGHT, _TOP = 720, 52, 706, 50
_BLUE, _ORANGE, _GREY = "#0072b2", "#b84a00", "#555"


@dataclass(frozen=True)
class _Curve:
    label: str
    column: str
    error: str
    colour: str
    dashed: bool = False
    shows: Callable[[Row], bool] = lambda _row: True


def co2(state: State) -> str | None:
    curves = [
        _Curve("Monthly mean", "co2_ppm", "uncertainty_ppm", _BLUE),
        _Curve("Trend", "trend_ppm", "trend_uncertainty_ppm", _ORANGE),
    ]
    return _figure(state, "Whole-atmosphere mean CO₂ (ppm)", curves, 280)


def growth(state: State) -> str | None:
    columns = "growth_ppm_per_year", "growth_uncertainty_ppm_per_year"
    unsettled = {
        _ordinal(m) for m, row in state.months.items() if row["growth_status"] == "provisional"
    }
    curves = [
        _Curve("Growth", *columns, _BLUE, False, lambda row: row["growth_status"] == "settled"),
        # It starts a month early, so that the two lines meet.
        _Curve(
            "Provisional",
            *columns,
            _ORANGE,
            True,
            lambda row: bool(unsettled & {_ordinal(row["month"]), _ordinal(row["month"]) + 1}),
        ),
    ]
    return _figure(state, "Growth of whole-atmosphere CO₂ (ppm a year)", curves, 210)


def _ordinal(month: str) -> int:
    return 12 * int(month[:4]) + int(month[5:]) - 1


def _figure(state: State, title: str, curves: Sequence[_Curve], bottom: int) -> str | None:
    points = {
        curve: [
            (_ordinal(month), float(row[curve.column]), float(row[curve.error]))
            for month, row in state.months.items()
            if row[curve.column] and curve.shows(row)
        ]
        for curve in curves
    }
    if not (everything := [point for own in points.values() for point in own]):
        return None
    first, last = _ordinal(min(state.months)), _ordinal(max(state.months)) + 1
    ticks = _ticks(min(v - e for _, v, e in everything), max(v + e for _, v, e in everything))

    def x(month: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * (month - first) / (last - first), 1)

    def y(value: float) -> float:
        return round(bottom - (bottom - _TOP) * (value - ticks[0]) / (ticks[-1] - ticks[0]), 1)

    title = f"{'SIMULATED DATA: ' * state.is_simulated}{title}"
    parts = [f"<title>{title}</title>", _text(0, 16, title, 'font-size="15" font-weight="bold"')]
    for tick in ticks:
        parts.append(f'<path d="M{_LEFT} {y(tick)}H{_RIGHT}" stroke="#ddd"/>')
        parts.append(_text(_LEFT - 6, y(tick) + 4, f"{tick:g}", 'text-anchor="end"'))
    step = next(n for n in (1, 2, 3, 6, 12, 24, 60, 120, 12000) if (last - first) / n <= 9)
    for month in range(first + -first % step, last, step):
        label = str(month // 12) + (step < 12) * f"-{month % 12 + 1:02d}"
        at = x(month + 0.5 * (step < 12))  # a year is marked at its start, a month in its middle
        parts.append(f'<path d="M{at} {bottom}v5" stroke="{_GREY}"/>')
        parts.append(_text(min(at, _WIDTH - 26), bottom + 18, label, 'text-anchor="middle"'))
    for index, (curve, own) in enumerate(item for item in points.items() if item[1]):
        pen = (
            f'stroke="{curve.colour}" stroke-width="1.5"' + curve.dashed * ' stroke-dasharray="4 2"'
        )
        parts.append(f'<path d="M{_LEFT + 130 * index} 33h22" {pen}/>')
        parts.append(_text(_LEFT + 130 * index + 28, 37, curve.label))
        parts += _drawn([(m, x(m + 0.5), y(v), y(v + e), y(v - e)) for m, v, e in own], curve, pen)
    parts.append(_text(_RIGHT, 37, "Shading: ± 1 standard error", 'text-anchor="end"'))
    credit = wrap(f"co2watch, to {state.newest_month}. {state.provenance['credit']}", 150)
    for index, line in enumerate(credit):
        parts.append(_text(0, bottom + 36 + 11 * index, line, f'font-size="9" fill="{_GREY}"'))
    height = bottom + 31 + 11 * len(credit)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" width="{_WIDTH}" height="{height}" '
        f'viewBox="0 0 {_WIDTH} {height}" font-family="Helvetica, Arial, sans-serif" '
        f'font-size="12"><rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>\n'
    )


def _drawn(
    points: Sequence[tuple[int, float, float, float, float]], curve: _Curve, pen: str
) -> Iterator[str]:
    """Draw each run of months apart, so that no line crosses a month without data."""
    for _, group in groupby(enumerate(points), lambda item: item[1][0] - item[0]):
        run = [point[1:] for _, point in group]
        if len(run) == 1:
            [(x, y, high, low)] = run
            yield f'<circle cx="{x}" cy="{y}" r="2" fill="{curve.colour}"/>'
            run = [(x - 1, y, high, low), (x + 1, y, high, low)]
        outline = [f"{x},{high}" for x, _, high, _ in run]
        outline += [f"{x},{low}" for x, _, _, low in reversed(run)]
        yield f'<polygon points="{" ".join(outline)}" fill="{curve.colour}" opacity="0.2"/>'
        yield f'<polyline points="{" ".join(f"{x},{y}" for x, y, *_ in run)}" fill="none" {pen}/>'


def _ticks(low: float, high: float) -> list[float]:
    """Return round values that enclose the range."""
    least = max(high - low, 0.1) / 8
    step = next(
        s for n in (1, 2, 5, 10) if (s := n * 10.0 ** math.floor(math.log10(least))) >= least
    )
    return [round(n * step, 6) for n in range(math.floor(low / step), math.floor(high / step) + 2)]


def _text(x: float, y: float, text: str, attributes: str = "") -> str:
    return f'<text x="{x}" y="{y}" {attributes}>{escape(text)}</text>'

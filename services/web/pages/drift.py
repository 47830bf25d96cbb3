"""Alarms, and the series of bias that the drift test watches."""

from __future__ import annotations

from collections.abc import Iterator

from fastapi import Response

from co2watch.pipeline.drift.series import NOAA
from co2watch.queries import drift
from co2watch.queries.results import listed
from co2watch.science.drift.verdict import MIN_MONTHS
from co2watch.store.models import OPEN_STATES

from . import charts, wording
from .addresses import csv_of
from .charts import Chart, Json, day, dots, line, trace
from .frame import Id, Serial, Viewing, page_router

router = page_router()

_URGENCY = {"alarm": 0, "stable": 1, "too-few": 2}
_CLOSED_LISTED = 20
_AT_THE_SURFACE = "That is of surface air, so an offset and a seasonal cycle are expected. "


@router.get("/drift")
def watched(view: Viewing, series: str | None = None, page: Serial = 1) -> Response:
    rows = sorted(
        drift.all_series(view.store),
        key=lambda row: (_URGENCY[row.state], -(row.score or 0), -row.n_months),
    )
    alarms = list(drift.alarms(view.store))
    shown = drift.series(view.store, series or rows[0].key) if series or rows else None
    return view.render(
        "drift.html",
        open_alarms=[alarm for state in OPEN_STATES for alarm in alarms if alarm.state == state],
        closed_alarms=[alarm for alarm in alarms if alarm.state not in OPEN_STATES][
            :_CLOSED_LISTED
        ],
        series=view.paged(listed(rows, lambda row: row), page),
        **_showing(shown),
    )


@router.get("/alarm")
def one_alarm(
    view: Viewing,
    alarm_id: Id,
    series: str | None = None,
) -> Response:
    alarm = drift.alarm(view.store, alarm_id)
    # The series of an old alarm may be gone, as after a change of the layer groups.
    existing = {row.key for row in drift.all_series(view.store, product=alarm.product)}
    keys = [witness.key for witness in alarm.evidence.series if witness.key in existing]
    shown = drift.series(view.store, series or keys[0]) if series or keys else None
    return view.render(
        "alarm.html",
        alarm=alarm,
        is_open=alarm.state in OPEN_STATES,
        existing=existing,
        **_showing(shown),
    )


def _showing(series: drift.Series | None) -> dict[str, object]:
    return {"shown": series, "chart": series and _over_time(series), "min_months": MIN_MONTHS}


def _over_time(series: drift.Series) -> Chart:
    points = series.points
    x = [day(point.month) for point in points]
    hover = [
        f"{point.month}\n{wording.signed(point.bias_ppm)}"
        f"{wording.plus_minus(point.standard_error_ppm)} ppm\n"
        f"{wording.count(point.n, 'comparison')}"
        for point in points
    ]
    bars = charts.error_bars([point.standard_error_ppm for point in points], charts.BLUE)
    bias = [point.bias_ppm for point in points]
    traces = [trace("Monthly bias", x, bias, hover, error_y=bars, **dots(charts.BLUE, size=7))]
    if sum(point.fitted_ppm is not None for point in points) > 1:
        traces.append(trace("Fit", x, [point.fitted_ppm for point in points], **line(charts.INK)))
    return Chart(
        "over-time",
        f"Bias over time: {series.product} {series.version}, {wording.scope(series)}",
        f"After any correction, against {wording.against(series.reference)}. "
        f"{_AT_THE_SURFACE if series.reference == NOAA else ''}"
        "Bars are ± 1 standard error, where a month has one.",
        traces,
        {
            "xaxis": charts.month_axis([point.month for point in points]),
            "yaxis": charts.bias_axis("normal"),  # the change matters here, not the level
            "shapes": list(_events(series)),
        },
        csv_of(f"series/{series.key}"),
        series.simulated,
    )


def _events(series: drift.Series) -> Iterator[Json]:
    """Mark when the change began, when it was detected, and where the test was restarted."""
    details = series.details
    upright = {"yref": "paper", "y0": 0, "y1": 1, "showlegend": True}
    marks = [("New baseline", series.baseline_from, charts.GREEN, "dot")]
    if details.first_alarm:
        marks.append(("Onset", details.onset, charts.ORANGE, "dash"))
        marks.append(("Alarm", details.first_alarm, charts.VERMILION, "solid"))
    for name, month, colour, dash in marks:
        if month:
            at = f"{month}-{'15' if name == 'Alarm' else '01'}"
            style = {"name": f"{name} {month}", "line": line(colour, 2, dash)["line"]}
            yield {"type": "line", "x0": at, "x1": at, **upright, **style}
    if details.first_alarm and details.onset_earliest and details.onset_latest:
        span = {"x0": f"{details.onset_earliest}-01", "x1": f"{details.onset_latest}-28"}
        shade = {"fillcolor": f"{charts.ORANGE}22", "line": {"width": 0}, "layer": "below"}
        yield {"type": "rect", "name": "Likely range of the onset", **span, **upright, **shade}

"""Alarms, and the series of bias that the drift test watches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fastapi import Response

from co2watch.pipeline.drift.series import NOAA, Labels
from co2watch.queries import drift
from co2watch.queries.results import listed
from co2watch.science.drift.verdict import MIN_MONTHS
from co2watch.science.statistics import ALL
from co2watch.store.models import OPEN_STATES

from . import charts, wording
from .addresses import csv_of
from .charts import Chart, Json, day, dots, line, trace
from .frame import Id, Serial, View, Viewing, page_router

router = page_router()

_URGENCY = {"alarm": 0, "sloping": 1, "stable": 2, "too-few": 3}
_STATES = {"alarm": "In alarm", "sloping": "Sloping", "stable": "Stable", "too-few": "Too few"}
_CLOSED_LISTED = 20
_MONTHS_LISTED = 12
_AT_THE_SURFACE = "That is of surface air, so an offset and a seasonal cycle are expected. "
_ON_SHARED_CELLS = "Both sides may have a bias, so only a change of their difference tells. "


@router.get("/drift")
def watched(view: Viewing, series: str | None = None, page: Serial = 1) -> Response:
    every = sorted(
        drift.all_series(view.store),
        key=lambda row: (_URGENCY[row.state], -(row.score or 0), -row.n_months),
    )
    selection = _selection(view, every)
    rows = [row for row in every if all(getattr(row, k) == v for k, v in selection.items())]
    shown = drift.series(view.store, series) if series else None
    if shown is None or shown.key not in {row.key for row in rows}:
        shown = drift.series(view.store, rows[0].key) if rows else None
    alarms = list(drift.alarms(view.store))
    current = [alarm for state in OPEN_STATES for alarm in alarms if alarm.state == state]
    current += [alarm for alarm in alarms if alarm.warning]
    return view.render(
        "drift.html",
        current_alarms=current,
        closed_alarms=[alarm for alarm in alarms if alarm not in current][:_CLOSED_LISTED],
        n_series=len(every),
        selection=selection,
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
    existing = {row.key for row in drift.all_series(view.store)}
    keys = [witness.key for witness in alarm.evidence.series if witness.key in existing]
    shown = drift.series(view.store, series or keys[0]) if series or keys else None
    return view.render(
        "alarm.html",
        alarm=alarm,
        is_open=alarm.state in OPEN_STATES,
        existing=existing,
        **_showing(shown),
    )


def _selection(view: View, rows: Sequence[drift.SeriesRow]) -> dict[str, str]:
    """Offer the filters of the list, and return those that are set."""
    offers = (
        ("product", "Product", {row.product: row.product for row in rows}),
        ("reference", "Against", {row.reference: row.reference for row in rows}),
        ("state", "State", _STATES),
    )
    chosen = {
        name: view.pick(name, label, {ALL: "All", **dict(sorted(options.items()))})
        for name, label, options in offers
    }
    return {name: value for name, value in chosen.items() if value != ALL}


def _showing(series: drift.Series | None) -> dict[str, object]:
    return {
        "shown": series,
        "chart": series and _over_time(series),
        "latest": series and series.points[: -_MONTHS_LISTED - 1 : -1],
        "min_months": MIN_MONTHS,
    }


def _over_time(series: drift.Series) -> Chart:
    labels = Labels(*(getattr(series, name) for name in Labels._fields))
    bars = "Bars are ± 1 standard error, from the other months' scatter where a month has none."
    name = f"{series.product} {series.version}, {wording.scope(series)}"
    title, axis = f"Bias over time: {name}", charts.bias_axis("normal")  # the level matters less
    if labels.is_sibling:
        title = f"Difference over time: {name}, minus {wording.against(series.reference)}"
        axis |= charts.axis("Difference (ppm)", zeroline=True)
    return Chart(
        "over-time",
        title,
        f"After any correction, against {wording.against(series.reference)}. "
        f"{_AT_THE_SURFACE * (series.reference == NOAA)}{_ON_SHARED_CELLS * labels.is_sibling}"
        f"{bars}",
        list(_traces(series.points, "shared cell" if labels.is_sibling else "comparison")),
        {
            "xaxis": charts.month_axis([point.month for point in series.points]),
            "yaxis": axis,
            "shapes": list(_events(series)),
        },
        csv_of(f"series/{series.key}"),
        series.simulated,
    )


def _traces(points: Sequence[drift.Point], unit: str) -> Iterator[Json]:
    """Draw what is tested, and the plain means beside it if they differ."""
    x = [day(point.month) for point in points]
    plain = [point.bias_ppm for point in points]
    tested = [p.bias_ppm if p.adjusted_bias_ppm is None else p.adjusted_bias_ppm for p in points]
    errors = [p.adjusted_standard_error_ppm or p.standard_error_ppm for p in points]
    is_adjusted = [*map(wording.signed, tested)] != [*map(wording.signed, plain)]
    hover = [
        f"{point.month}, {wording.count(point.n, unit)}\n"
        f"Bias {wording.signed(point.bias_ppm)}{wording.plus_minus(point.standard_error_ppm)} ppm"
        + f"\nAdjusted {wording.signed(ppm)}{wording.plus_minus(error)} ppm"
        * is_adjusted
        for point, ppm, error in zip(points, tested, errors, strict=True)
    ]
    if is_adjusted:
        yield trace("Monthly bias", x, plain, hover, **dots(charts.GREY, "circle-open", 9))
    name = "Adjusted for the mix" if is_adjusted else "Monthly bias"
    bars = charts.error_bars(errors, charts.BLUE)
    yield trace(name, x, tested, hover, error_y=bars, **dots(charts.BLUE, size=7))
    if sum(point.fitted_ppm is not None for point in points) > 1:
        yield trace("Fit", x, [point.fitted_ppm for point in points], **line(charts.INK))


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

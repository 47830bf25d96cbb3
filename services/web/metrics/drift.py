"""Metrics of the drift test: its series and its alarms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from prometheus_client.core import Metric
from sqlalchemy import func, select
from sqlalchemy.orm import Session, undefer

from co2watch.pipeline.drift.findings import suspects_of
from co2watch.store.models import OPEN_STATES, Alarm, AlarmState, DriftSeries

from .gauges import MAX_PRODUCTS, gauge, single, summed

MAX_SERIES = 300
MAX_ALARMS = 100

_SERIES_LABELS = ("product", "version", "reference", "surface", "band", "layers", "simulated")
# Each metric's column and meaning.
_SERIES_FIGURES = {
    "bias_ppm": ("bias_ppm", "Residual bias, satellite minus reference, in the last month."),
    "bias_standard_error_ppm": ("standard_error_ppm", "The standard error of that bias."),
    "adjusted_bias_ppm": (
        "adjusted_bias_ppm",
        "That bias at the series' usual mix of bands, sites and layers, which is what is tested.",
    ),
    "adjusted_bias_standard_error_ppm": (
        "adjusted_standard_error_ppm",
        "Its standard error, with that of the adjustment.",
    ),
    "drift_slope_ppm_per_year": ("slope_ppm_per_year", "The slope of the bias since the baseline."),
    "drift_slope_low_ppm_per_year": ("slope_low", "The low end of the slope's 95 % interval."),
    "drift_slope_high_ppm_per_year": ("slope_high", "The high end of the slope's 95 % interval."),
    "drift_score": ("score", "The highest evidence for a change so far."),
    "drift_threshold": ("threshold", "The score at which a series alarms."),
}
# What may be estimated anew is a value and not a label, or each estimate would page again.
_ALARM_LABELS = ("alarm", "product", "version", "kind", "simulated")
_ALARM_FIGURES: dict[str, tuple[Callable[[Alarm], float | None], str]] = {
    "alarm_firing": (
        lambda alarm: alarm.state == AlarmState.FIRING,
        "1 while an open alarm fires, and 0 once it is acknowledged.",
    ),
    "alarm_onset_timestamp_seconds": (
        lambda alarm: datetime.strptime(alarm.onset, "%Y-%m").replace(tzinfo=UTC).timestamp(),
        "The start of the month in which the change probably began.",
    ),
    "alarm_size_ppm": (lambda alarm: alarm.size_ppm, "How far the bias has moved."),
    "alarm_slope_ppm_per_year": (
        lambda alarm: alarm.slope_ppm_per_year,
        "The slope of a drift since its onset.",
    ),
}


def collect(db: Session) -> Iterator[Metric]:
    yield from _series(db)
    yield from _alarms(db)


def _series(db: Session) -> Iterator[Metric]:
    groups = _counts(db, DriftSeries.product, DriftSeries.state, DriftSeries.simulated)
    yield gauge(
        "drift_series",
        "Series under the drift test, those left out included.",
        ["product", "state", "simulated"],
        summed(groups, 4 * MAX_PRODUCTS, free=1),
    )
    first = (DriftSeries.state != "alarm", DriftSeries.last_month.desc(), DriftSeries.key)
    rows = db.scalars(select(DriftSeries).order_by(*first).limit(MAX_SERIES)).all()
    labelled = [([getattr(row, name) for name in _SERIES_LABELS], row) for row in rows]
    for name, (column, meaning) in _SERIES_FIGURES.items():
        figures = [(labels, getattr(row, column)) for labels, row in labelled]
        yield gauge(name, meaning, _SERIES_LABELS, figures)
    yield gauge(
        "drift_state",
        "1 for the state that a series is in: too-few, stable, sloping or alarm.",
        [*_SERIES_LABELS, "state"],
        [([*labels, row.state], 1) for labels, row in labelled],
    )
    yield single(
        "drift_series_left_out",
        f"Series without figures here, because there are more than {MAX_SERIES}.",
        sum(n for _, n in groups) - len(rows),
    )


def _alarms(db: Session) -> Iterator[Metric]:
    groups = _counts(db, Alarm.product, Alarm.kind, Alarm.state, Alarm.simulated)
    yield gauge(
        "alarms",
        "Alarms ever raised, by their present state.",
        ["product", "kind", "state", "simulated"],
        summed(groups, 3 * MAX_PRODUCTS, free=1),
    )
    # The newest first: however many are left firing, the next one still pages.
    first = (Alarm.state != AlarmState.FIRING, Alarm.id.desc())
    listed = select(Alarm).where(Alarm.state.in_(OPEN_STATES)).order_by(*first).limit(MAX_ALARMS)
    rows = [(_labels(alarm), alarm) for alarm in db.scalars(listed.options(undefer("*")))]
    for name, (figure, meaning) in _ALARM_FIGURES.items():
        yield gauge(name, meaning, _ALARM_LABELS, [(labels, figure(row)) for labels, row in rows])
    yield gauge(
        "alarm_rival",
        "1 for an open alarm whose change may as well be that of this other product, else 0.",
        [*_ALARM_LABELS, "rival"],
        [
            ([*labels, rival], bool(rival))
            for labels, alarm in rows
            for rival in suspects_of(alarm) - {alarm.product} or [""]
        ],
    )
    outrun = select(Alarm).where(Alarm.warning.is_not(None)).order_by(Alarm.id.desc())
    yield gauge(
        "alarm_change_goes_on",
        "1 for a rebaselined alarm whose change goes on past its baseline.",
        _ALARM_LABELS,
        [(_labels(alarm), 1) for alarm in db.scalars(outrun.limit(MAX_ALARMS))],
    )
    yield single(
        "alarms_left_out",
        f"Open alarms without figures here, because there are more than {MAX_ALARMS}.",
        sum(n for (_, _, state, _), n in groups if state in OPEN_STATES) - len(rows),
    )


def _labels(alarm: Alarm) -> list[object]:
    return [alarm.id, alarm.product, alarm.version, alarm.kind, alarm.simulated]


def _counts(db: Session, *columns: Any) -> list[tuple[Sequence[object], int]]:
    rows = db.execute(select(*columns, func.count()).group_by(*columns).order_by(*columns))
    return [(row[:-1], row[-1]) for row in rows]

"""The series that the drift test watches, and its alarms."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from sqlalchemy import select

from co2watch.errors import NotFoundError
from co2watch.queries.results import (
    Figure,
    Instant,
    Listing,
    Month,
    Result,
    equal,
    selected,
)
from co2watch.store.home import Store
from co2watch.store.models import Alarm, AlarmState, DriftSeries
from co2watch.store.revisions import iso

_FromSeconds = BeforeValidator(lambda at: at if isinstance(at, str) else iso(at))


class SeriesLabels(Result):
    key: str
    version: str
    reference: str = Field(description="A coincidence rule, model or noaa")
    surface: str
    band: str
    layers: str = Field(description="column, or a group such as 700-400hPa")


class SeriesRow(SeriesLabels):
    product: str
    simulated: bool
    state: str = Field(description="too-few, stable or alarm")
    n_months: int = Field(description="That were tested, so since the newest baseline")
    baseline_from: Month | None = Field(description="When an operator restarted the test")
    last_month: Month
    bias_ppm: Figure = Field(description="Of the last month")
    standard_error_ppm: Figure = Field(description="Of the last month")
    slope_ppm_per_year: Figure = Field(description="Of all tested months")
    slope_low: Figure = Field(description="Lower end of its 95 % interval, in ppm per year")
    slope_high: Figure = Field(description="Upper end of its 95 % interval, in ppm per year")
    score: Figure = Field(description="The highest evidence for a change so far")
    threshold: Figure = Field(description="The score at which the series alarms")
    alarm_id: int | None


class Point(Result):
    month: Month
    bias_ppm: Figure
    standard_error_ppm: Figure = None
    n: int = Field(description="Comparisons")
    fitted_ppm: Figure = None
    score: Figure = None


class Details(Result):
    first_alarm: Month | None = Field(None, description="The first month that was enough to tell")
    kind: str | None = Field(None, description="drift or step")
    onset: Month | None = Field(None, description="When the change probably began")
    onset_earliest: Month | None = None
    onset_latest: Month | None = None
    size_ppm: Figure = Field(None, description="How far the bias has moved by the last month")
    size_error_ppm: Figure = None
    drift_ppm_per_year: Figure = Field(None, description="Since the onset")
    baseline_ppm: Figure = None
    noise_ppm: Figure = Field(None, description="Of one month")
    autocorrelation: Figure = Field(None, description="From one month to the next")
    seasonal_amplitude_ppm: Figure = None


class Series(SeriesRow):
    points: Annotated[list[Point], BeforeValidator(lambda points: _by_month(points))]
    details: Details


class AlarmRow(Result):
    id: int
    state: AlarmState
    product: str
    version: str
    simulated: bool
    kind: str = Field(description="drift, step, or version for a step where the version changes")
    summary: str
    onset: Month = Field(description="When the change probably began")
    first_alarm: Month = Field(description="The first month whose data were enough to tell")
    size_ppm: Figure = Field(description="How far the bias has moved by the last month")
    slope_ppm_per_year: Figure = Field(description="Since the onset, of a drift")
    raised_at: Annotated[Instant, _FromSeconds]
    changed_at: Annotated[Instant, _FromSeconds]
    note: str = Field(description="The operator's")


class Witness(SeriesLabels):
    """A series that shows the change."""

    first_alarm: Month | None = None
    onset: Month | None = None
    size_ppm: Figure = None
    size_error_ppm: Figure = None
    score: Figure = None
    threshold: Figure = None


class Evidence(Result):
    series: list[Witness] = Field([], description="The strongest first")
    remarks: list[str] = Field([], description="Sentences on where the evidence points")
    onset_earliest: Month | None = None
    onset_latest: Month | None = None
    baseline: Month | None = Field(None, description="From which its series are tested afresh")


class AlarmDetail(AlarmRow):
    evidence: Evidence


def all_series(store: Store, **labels: str | int | bool | None) -> Listing[SeriesRow]:
    """List the series by key. Filters: product, state, alarm_id, simulated, and the labels."""
    query = select(DriftSeries).where(*equal(DriftSeries, **labels)).order_by(DriftSeries.key)
    return selected(store, query, [DriftSeries.key], SeriesRow.model_validate)


def series(store: Store, key: str) -> Series:
    with store.read() as db:
        if row := db.get(DriftSeries, key):
            return Series.model_validate(row)
    raise NotFoundError(f"there is no series {key}")


def alarms(store: Store, state: str | None = None, product: str | None = None) -> Listing[AlarmRow]:
    """List the alarms, newest first."""
    query = select(Alarm).where(*equal(Alarm, state=state, product=product))
    return selected(store, query.order_by(Alarm.id.desc()), [Alarm.id], AlarmRow.model_validate)


def alarm(store: Store, alarm_id: int) -> AlarmDetail:
    with store.read() as db:
        if row := db.get(Alarm, alarm_id):
            return AlarmDetail.model_validate(row)
    raise NotFoundError(f"there is no alarm {alarm_id}")


def _by_month(points: Any) -> Any:
    """Points are stored by column."""
    if not isinstance(points, dict):
        return points
    return [dict(zip(points, row, strict=True)) for row in zip(*points.values(), strict=True)]

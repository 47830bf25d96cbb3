"""The series that the drift test watches, and its alarms."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, Field
from sqlalchemy import select

from co2watch.errors import NotFoundError
from co2watch.pipeline.drift.alarms import Happening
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
_ADJUSTED = "The bias at the series' usual mix of bands, sites and layers, which is what is tested"
_ADJUSTED_ERROR = "Includes the error of the adjustment"


class SeriesLabels(Result):
    key: str
    version: str
    reference: str = Field(
        description="A coincidence rule, model, noaa, land (for ocean), high-gain (for medium "
        "gain), or PRODUCT@VERSION"
    )
    surface: str
    band: str
    layers: str = Field(description="column, or a group such as 700-400hPa")


class SeriesRow(SeriesLabels):
    product: str
    simulated: bool
    state: str = Field(description="too-few, stable, sloping or alarm")
    n_months: int = Field(description="That were tested, so since the newest baseline")
    baseline_from: Month | None = Field(description="When an operator restarted the test")
    last_month: Month
    bias_ppm: Figure = Field(description="The mean of the last month's comparisons")
    standard_error_ppm: Figure = Field(description="Of the last month")
    slope_ppm_per_year: Figure = Field(description="Of all tested months")
    slope_low: Figure = Field(description="Lower end of its 95 % interval, in ppm per year")
    slope_high: Figure = Field(description="Upper end of its 95 % interval, in ppm per year")
    score: Figure = Field(description="The highest evidence for a change so far")
    threshold: Figure = Field(description="The score at which the series alarms")
    alarm_id: int | None
    adjusted_bias_ppm: Figure = Field(description=f"Of the last month. {_ADJUSTED}")
    adjusted_standard_error_ppm: Figure = Field(description=_ADJUSTED_ERROR)


class Point(Result):
    month: Month
    bias_ppm: Figure = Field(description="The mean of the month's comparisons")
    standard_error_ppm: Figure = None
    n: int = Field(description="Comparisons")
    fitted_ppm: Figure = None
    score: Figure = None
    adjusted_bias_ppm: Figure = Field(None, description=_ADJUSTED)
    adjusted_standard_error_ppm: Figure = Field(None, description=_ADJUSTED_ERROR)


class GoingOn(Result):
    slope_ppm_per_year: Figure = Field(description="Since the baseline")
    error_ppm_per_year: Figure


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
    baseline_alarm_id: int | None = Field(None, description="Whose baseline it is tested from")
    going_on: GoingOn | None = Field(None, description="If that alarm's change goes on past it")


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
    note: str = Field(description="The operator's latest")
    warning: str | None = Field(description="If the change goes on past the alarm's baseline")


class Witness(SeriesLabels):
    """A series that shows the change."""

    product: str | None = None
    first_alarm: Month | None = None
    onset: Month | None = None
    size_ppm: Figure = None
    size_error_ppm: Figure = None
    score: Figure = None
    threshold: Figure = None


class Evidence(Result):
    series: list[Witness] = Field([], description="The one that gives its figures first")
    remarks: list[str] = Field([], description="Sentences on where the evidence points")
    onset_earliest: Month | None = None
    onset_latest: Month | None = None
    baseline: Month | None = Field(None, description="From which its series are tested afresh")
    suspects: list[str] = Field([], description="The product that moved, or the two that may have")


class HistoryEntry(Result):
    at: Instant
    event: str = Field(description=", ".join(Happening))
    state: AlarmState = Field(description="That it left the alarm in")
    text: str
    note: str = Field(description="The operator's")


class AlarmDetail(AlarmRow):
    evidence: Evidence
    history: list[HistoryEntry] = Field(description="The oldest first")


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

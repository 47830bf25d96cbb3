"""Series of bias, their alarms, and the messages about them."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, TypedDict

from sqlalchemy import (
    JSON,
    ForeignKey,
    Index,
)
from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class ModelSums(Base):
    """What one satellite granule adds to one month's comparison with a model field."""

    __tablename__ = "model_sums"
    __table_args__ = (Index(None, "product", "month"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True)
    product: Mapped[str]
    sums: Mapped[dict[str, Any]]


class DriftMonth(Base):
    """One month of a product against a model or a sibling, kept so that it is computed once."""

    __tablename__ = "drift_months"

    product: Mapped[str] = mapped_column(primary_key=True)
    # Another product, the same one for its own other soundings, or "" for a model.
    against: Mapped[str] = mapped_column(primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True, index=True)
    figures: Mapped[list[Any]] = mapped_column(JSON)


class DriftSeries(Base):
    """A monthly series of residual bias, and what the drift test makes of it."""

    __tablename__ = "drift_series"

    key: Mapped[str] = mapped_column(primary_key=True)  # the seven labels below, joined by "/"
    product: Mapped[str]
    version: Mapped[str]
    reference: Mapped[str]  # a coincidence rule, "model", "noaa" or a sibling
    surface: Mapped[str]
    band: Mapped[str]
    layers: Mapped[str]  # "column", or a group such as "700-400hPa"
    simulated: Mapped[bool]
    state: Mapped[str]  # "too-few", "stable", "sloping" or "alarm"
    n_months: Mapped[int]  # that were tested, so since the newest baseline
    baseline_from: Mapped[str | None]  # the month at which an operator restarted the test
    last_month: Mapped[str]
    # Of the last month.
    bias_ppm: Mapped[float]
    standard_error_ppm: Mapped[float | None]
    adjusted_bias_ppm: Mapped[float | None]  # for the mix of bands, sites and layers
    adjusted_standard_error_ppm: Mapped[float | None]
    # Of all tested months, with its 95 % interval.
    slope_ppm_per_year: Mapped[float | None]
    slope_low: Mapped[float | None]
    slope_high: Mapped[float | None]
    # The highest evidence for a change so far. The series alarms when it reaches the threshold.
    score: Mapped[float | None]
    threshold: Mapped[float]
    alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    # Lists of one length: month, the four figures above, n, fitted_ppm and score.
    points: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    # The rest of the verdict: first_alarm, kind, onset, size_ppm, noise_ppm and so on.
    details: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    # A hash of all that the verdict depends on. It is None until this release has tested it.
    inputs: Mapped[str | None]


class AlarmState(StrEnum):
    FIRING = "firing"
    ACKNOWLEDGED = "acknowledged"
    REBASELINED = "rebaselined"  # an operator accepted the new level
    CLEARED = "cleared"  # the data no longer show it, as after a new correction


OPEN_STATES = (AlarmState.FIRING, AlarmState.ACKNOWLEDGED)


class AlarmEvent(TypedDict):
    """One entry of an alarm's history."""

    at: str
    event: str
    state: str  # that it left the alarm in
    text: str
    note: str  # the operator's


class Alarm(Base):
    """A change of bias: all the series that show one cause."""

    __tablename__ = "alarms"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(index=True)
    product: Mapped[str]
    version: Mapped[str]
    simulated: Mapped[bool]
    kind: Mapped[str]  # "drift", "step", or "version" for a step where the version changes
    summary: Mapped[str]  # one sentence for people
    # Months: when the change probably began, and the first whose data were enough to tell.
    onset: Mapped[str]
    first_alarm: Mapped[str]
    size_ppm: Mapped[float]  # how far the bias has moved by the last month
    slope_ppm_per_year: Mapped[float | None]  # since the onset, of a drift
    # "series": for each that shows it, the strongest first, its key, labels and figures.
    # "baseline": the month from which those series are tested while the alarm is rebaselined.
    evidence: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    raised_at: Mapped[float]
    changed_at: Mapped[float]  # of the state
    note: Mapped[str]  # the operator's latest
    # Says how the accepted change goes on past its baseline, while it does.
    warning: Mapped[str | None]
    history: Mapped[list[AlarmEvent]] = mapped_column(JSON, deferred=True, server_default="[]")

    def as_dict(self) -> dict[str, Any]:
        names = (column.name for column in self.__table__.columns)
        return {name: getattr(self, name) for name in names if not name.endswith("_at")}


class Notification(Base):
    """A message that its receiver has not yet accepted."""

    __tablename__ = "notifications"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[float]
    body: Mapped[dict[str, Any]]
    receiver: Mapped[str] = mapped_column(server_default="webhook")

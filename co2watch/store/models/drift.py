"""Series of bias, their alarms, and the messages about them."""

from __future__ import annotations

from enum import StrEnum
from typing import Any

from sqlalchemy import (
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


class DriftSeries(Base):
    """A monthly series of residual bias, and what the drift test makes of it."""

    __tablename__ = "drift_series"

    key: Mapped[str] = mapped_column(primary_key=True)  # the seven labels below, joined by "/"
    product: Mapped[str]
    version: Mapped[str]
    reference: Mapped[str]  # a coincidence rule, "model" or "noaa"
    surface: Mapped[str]
    band: Mapped[str]
    layers: Mapped[str]  # "column", or a group such as "700-400hPa"
    simulated: Mapped[bool]
    state: Mapped[str]  # "too-few", "stable" or "alarm"
    n_months: Mapped[int]  # that were tested, so since the newest baseline
    baseline_from: Mapped[str | None]  # the month at which an operator restarted the test
    last_month: Mapped[str]
    # Of the last month.
    bias_ppm: Mapped[float]
    standard_error_ppm: Mapped[float | None]
    # Of all tested months, with its 95 % interval.
    slope_ppm_per_year: Mapped[float | None]
    slope_low: Mapped[float | None]
    slope_high: Mapped[float | None]
    # The highest evidence for a change so far. The series alarms when it reaches the threshold.
    score: Mapped[float | None]
    threshold: Mapped[float]
    alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    # Lists of one length: month, bias_ppm, standard_error_ppm, n, fitted_ppm and score.
    points: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    # The rest of the verdict: first_alarm, kind, onset, size_ppm, noise_ppm and so on.
    details: Mapped[dict[str, Any]] = mapped_column(deferred=True)


class AlarmState(StrEnum):
    FIRING = "firing"
    ACKNOWLEDGED = "acknowledged"
    REBASELINED = "rebaselined"  # an operator accepted the new level
    CLEARED = "cleared"  # the data no longer show it, as after a new correction


OPEN_STATES = (AlarmState.FIRING, AlarmState.ACKNOWLEDGED)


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
    evidence: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    raised_at: Mapped[float]
    changed_at: Mapped[float]  # of the state
    note: Mapped[str]  # the operator's

    def as_dict(self) -> dict[str, Any]:
        names = (column.name for column in self.__table__.columns)
        return {name: getattr(self, name) for name in names if not name.endswith("_at")}


class Baseline(Base):
    """An operator's decision that a series is to be tested afresh from a month on."""

    __tablename__ = "baselines"

    series: Mapped[str] = mapped_column(primary_key=True)
    month: Mapped[str]


class Notification(Base):
    """A message that its receiver has not yet accepted."""

    __tablename__ = "notifications"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[float]
    body: Mapped[dict[str, Any]]
    receiver: Mapped[str] = mapped_column(server_default="webhook")

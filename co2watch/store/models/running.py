"""What the service remembers about itself."""

from __future__ import annotations

from typing import Any

from sqlalchemy.orm import Mapped, mapped_column

from co2watch.store.models.base import Base


class Marker(Base):
    """A remembered value, such as the settings that the stored results were computed with."""

    __tablename__ = "markers"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[dict[str, Any]]


class Heartbeat(Base):
    """When a part last did its job."""

    __tablename__ = "heartbeats"

    part: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[float]


class StepTime(Base):
    """One bucket of a step's duration histogram."""

    __tablename__ = "step_times"

    step: Mapped[str] = mapped_column(primary_key=True)
    bucket: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    count: Mapped[int]
    seconds: Mapped[float]

"""Small remembered values, such as the settings that the stored results were computed with."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.store.models import Marker


def get(db: Session, name: str) -> dict[str, Any]:
    return db.scalar(select(Marker.value).where(Marker.name == name)) or {}


def put(db: Session, name: str, value: dict[str, Any]) -> None:
    db.merge(Marker(name=name, value=value))

"""Small remembered values, such as the settings that the stored results were computed with."""

from collections.abc import Callable
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.store.home import Store
from co2watch.store.models import Marker


def get(db: Session, name: str) -> dict[str, Any]:
    return db.scalar(select(Marker.value).where(Marker.name == name)) or {}


def put(db: Session, name: str, value: dict[str, Any]) -> None:
    db.merge(Marker(name=name, value=value))


def on_change(
    store: Store, name: str, value: dict[str, Any], act: Callable[[Session], None]
) -> None:
    """If the value is not the remembered one, act and remember it in one transaction."""
    with store.read() as db:
        if get(db, name) == value:
            return
    with store.write() as db:
        act(db)
        put(db, name, value)

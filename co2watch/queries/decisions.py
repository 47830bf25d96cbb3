"""What people have decided about the stored data."""

from __future__ import annotations

from pydantic import Field
from sqlalchemy import select
from sqlalchemy.orm import Session, object_session

from co2watch.pipeline.standing.in_force import described
from co2watch.queries.results import Instant, Listing, Result, equal, selected
from co2watch.store.home import Store
from co2watch.store.models import Action, Decision


class DecisionRow(Result):
    id: int
    action: Action
    subject: str = Field(description="What it is about, in words")
    reason: str
    at: Instant
    path: str | None = Field(description="Of the file, if it is about one or about its profile")
    sha256: str | None
    profile: str | None
    product: str | None = Field(description="If it is about a period")
    version: str | None
    first_day: str | None
    last_day: str | None = Field(description="Included")
    undone_at: Instant | None
    undone_reason: str | None


def decisions(
    store: Store, action: str | None = None, in_force: bool | None = None
) -> Listing[DecisionRow]:
    """List the decisions, newest first."""
    query = select(Decision).where(*equal(Decision, action=action)).order_by(Decision.id.desc())
    if in_force is not None:
        query = query.where(Decision.undone_at.is_(None) == in_force)
    return selected(store, query, [Decision.id], row)


def row(decision: Decision) -> DecisionRow:
    db: Session = object_session(decision)  # type: ignore[assignment]
    return DecisionRow(**described(db, decision))

"""Look up the decisions that are in force, and what each covers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from datetime import date
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.pipeline.granules import REFERENCE_KINDS, day_of, days_of
from co2watch.pipeline.profile_ids import profile_id
from co2watch.store.database import batches
from co2watch.store.models import Decision, Granule, Reference, ReferenceKind
from co2watch.store.revisions import iso

IN_FORCE = select(Decision).where(Decision.undone_at.is_(None)).order_by(Decision.id)
_CONCERNING = IN_FORCE.where(
    Decision.granule_id.in_(bindparam("ids", expanding=True))
    | Decision.product.in_(bindparam("products", expanding=True))
)


def concerning(db: Session, granules: Collection[Granule]) -> list[Decision]:
    """Return the decisions about these granules and about their products, the oldest first."""
    found = {
        decision.id: decision
        for batch in batches(granules)
        for decision in db.scalars(
            _CONCERNING,
            {"ids": [one.id for one in batch], "products": [*{one.product for one in batch}]},
        )
    }
    return [found[decision_id] for decision_id in sorted(found)]


def reaches(decision: Decision, granule: Granule) -> bool:
    """Tell whether a decision concerns a granule, or any piece of it."""
    if decision.granule_id is not None:
        return decision.granule_id == granule.id
    is_its_product = decision.product == granule.product
    is_its_version = decision.version in (None, granule.version)
    return is_its_product and is_its_version and _meets(decision, *days_of(granule))


def covers_whole(decision: Decision, granule: Granule) -> bool:
    """An in-situ file can hold years, so a period takes out only its pieces of those days."""
    by_piece = decision.profile or (decision.product and granule.kind in REFERENCE_KINDS)
    return not by_piece and reaches(decision, granule)


def covering(decisions: Sequence[Decision], granule: Granule, piece: Reference) -> int | None:
    """Return the id of the decision that withdraws one piece of an in-situ file, if any does."""
    for decision in (one for one in decisions if reaches(one, granule)):
        if decision.product and _meets(decision, day_of(piece.time), day_of(piece.time)):
            return decision.id
        if (mark := decision.profile) and piece.kind == ReferenceKind.PROFILE:
            # A new time zone moves the profile, but leaves its number and its duration.
            longer_s = piece.time_end - piece.time_start - (mark["time_end"] - mark["time_start"])
            is_moved = piece.number == mark["number"] and abs(longer_s) < 0.001
            if is_moved or mark["time_start"] <= piece.time <= mark["time_end"]:
                return decision.id
    return None


def _meets(decision: Decision, first: date, last: date) -> bool:
    return (decision.first_day or "0") <= str(last) and str(first) <= (decision.last_day or "9")


def described(db: Session, decision: Decision) -> dict[str, Any]:
    """Return a decision as commands, the API and the provenance give it."""
    granule = db.get(Granule, decision.granule_id) if decision.granule_id else None
    profile = (
        granule and decision.profile and profile_id(granule.sha256, decision.profile["number"])
    )
    if granule:
        subject = f"profile {profile} of {granule.path}" if profile else granule.path
    else:
        days = (("from", decision.first_day), ("to", decision.last_day))
        words = (decision.product, decision.version, *(f"{w} {day}" for w, day in days if day))
        subject = " ".join(filter(None, words))
    return {
        "id": decision.id,
        "action": decision.action,
        "subject": subject,
        "reason": decision.reason,
        "at": iso(decision.at),
        "path": granule and granule.path,
        "sha256": granule and granule.sha256,
        "profile": profile,
        **{key: getattr(decision, key) for key in ("product", "version", "first_day", "last_day")},
        "undone_at": decision.undone_at and iso(decision.undone_at),
        "undone_reason": decision.undone_reason,
    }

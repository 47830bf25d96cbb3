"""Decide which of the granules that cover the same day counts. Arrival order plays no part."""

from __future__ import annotations

import re

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import Kind
from co2watch.pipeline.matching import rematch
from co2watch.pipeline.mean.contribution import SATELLITE_KINDS
from co2watch.store import changes
from co2watch.store.changes import Publication
from co2watch.store.models import Granule, MonthSums

# Spectra and the profiles retrieved from them share a product and a slot, but do not compete.
_IN_SLOT = (
    Granule.kind == bindparam("kind"),
    Granule.product == bindparam("product"),
    Granule.slot == bindparam("slot"),
)
_RIVALS = select(Granule).where(*_IN_SLOT)
_THEIR_MONTHS = select(MonthSums.month).join(Granule).where(*_IN_SLOT)


def version_order(version: str) -> tuple[tuple[int, ...], str]:
    """Order versions by their numbers, so that 10.2 follows 9.1."""
    return tuple(int(number[:18]) for number in re.findall(r"\d+", version)), version


def is_usable(granule: Granule) -> bool:
    """Tell whether a granule can be published: satellite data need a coefficient set."""
    return granule.kind not in SATELLITE_KINDS or (
        bool(granule.recipe["sets"]) and granule.n_uncovered < granule.count
    )


def resolve(db: Session, changed: Granule) -> None:
    """Elect again in the slot of a new or changed granule, and note what that outdates."""
    slot = {"kind": changed.kind, "product": changed.product, "slot": changed.slot}
    rivals = db.scalars(_RIVALS, slot).all()
    months = db.connection().scalars(_THEIR_MONTHS, slot).all()
    by_issue = sorted(rivals, key=lambda g: (not g.simulated, g.produced, g.mtime_ns, g.sha256))
    latest_issues = list({granule.version: granule for granule in by_issue}.values())
    winner = max(
        filter(is_usable, latest_issues),
        key=lambda granule: (not granule.simulated, version_order(granule.version)),
        default=None,
    )
    for granule in rivals:
        granule.latest_issue, granule.counts = granule in latest_issues, granule is winner

    if len(rivals) > 1:
        rematch.after_election(db, rivals)
    if changed.kind == Kind.SERIES:
        changes.note_files(db, Publication.WHOLE_ATMOSPHERE)
    changes.note(db, Publication.WHOLE_ATMOSPHERE, [(changed.product, month) for month in months])


def why_left_out(granule: Granule) -> str | None:
    """Say why a granule does not count, or return None if it does."""
    if granule.counts:
        return None
    if not granule.latest_issue:
        return "superseded by a later issue"
    if not is_usable(granule):
        return f"no active coefficient set covers {granule.version}"
    return "superseded by a newer version"

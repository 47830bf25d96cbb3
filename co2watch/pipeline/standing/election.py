"""Rank the granules of a slot that are neither withdrawn nor replaced. Arrival plays no part."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from co2watch.formats.base.schema import OWN_L2, Kind
from co2watch.pipeline.granules import (
    REFERENCE_KINDS,
    SATELLITE_KINDS,
    issue_rank,
    same_soundings,
    version_order,
)
from co2watch.pipeline.standing.sharing import Sharing
from co2watch.store.archive import Archive
from co2watch.store.database import batches
from co2watch.store.models import GONE, Granule, Standing

_IN_SLOTS = select(Granule).where(Granule.slot.in_(bindparam("slots", expanding=True)))


class Verdict(NamedTuple):
    granule: Granule
    standing: Standing
    left_out: str | None = None


def slots_of(db: Session, granules: Collection[Granule]) -> list[list[Granule]]:
    """Return the members of these granules' slots, and then of those retrieved from them."""
    wanted = {_key(granule) for granule in granules}
    wanted |= {
        (Kind.PROFILE.value, granule.product, granule.slot.partition("/")[0])
        for granule in granules
        if granule.kind == Kind.SPECTRA
    }
    members = defaultdict(list)
    for batch in batches({slot for _, _, slot in wanted}):
        for granule in db.scalars(_IN_SLOTS, {"slots": batch}):
            if _key(granule) in wanted:
                members[_key(granule)].append(granule)
    return sorted(members.values(), key=lambda slot: slot[0].kind != Kind.SPECTRA)


def _key(granule: Granule) -> tuple[str, str, str]:
    """One edition of a flight can be read as a tower, and another as an aircraft."""
    if granule.kind in REFERENCE_KINDS:
        return "", "", granule.slot
    return granule.kind, granule.product, granule.slot


def elect(archive: Archive, db: Session, slot: Sequence[Granule]) -> Iterator[Verdict]:
    candidates = []
    for granule in (granule for granule in slot if granule.standing not in GONE):
        if granule.is_doubted:
            yield Verdict(granule, Standing.HELD, f"held: {granule.doubt or granule.jump}")
        elif granule.format == OWN_L2 and (spectra := _lost_spectra(db, granule)):
            why = f"its spectra, {spectra.path}, are {spectra.standing}"
            yield Verdict(granule, Standing.SUPERSEDED, why)
        else:
            candidates.append(granule)
    if slot[0].kind in REFERENCE_KINDS:
        yield from _among_editions(candidates)
    else:
        yield from _among_issues(Sharing(archive, db), candidates)


def _lost_spectra(db: Session, retrieved: Granule) -> Granule | None:
    """Return stored spectra of a retrieved file, if no issue of their focal plane counts."""
    spectra = db.scalars(select(Granule).where(same_soundings(retrieved))).all()
    served = {granule.slot for granule in spectra if granule.is_counted}
    return max((one for one in spectra if one.slot not in served), key=issue_rank, default=None)


def _among_editions(candidates: Sequence[Granule]) -> Iterator[Verdict]:
    """Files of the latest edition all count. Cutting finds the profiles that they share."""
    latest = max((granule.remarks.get("edition", 0) for granule in candidates), default=0)
    for granule in candidates:
        if granule.remarks.get("edition", 0) == latest:
            yield Verdict(granule, Standing.COUNTS)
        else:
            yield Verdict(granule, Standing.SUPERSEDED, "superseded by a later edition")


def _among_issues(sharing: Sharing, candidates: Sequence[Granule]) -> Iterator[Verdict]:
    latest: list[Granule] = []
    for granule in sorted(candidates, key=issue_rank, reverse=True):
        alike = (other for other in latest if other.version == granule.version)
        if any(sharing.are_issues(granule, other) for other in alike):
            yield Verdict(granule, Standing.SUPERSEDED, "superseded by a later issue")
        else:
            latest.append(granule)

    counted: list[Granule] = []
    latest.sort(key=lambda one: (not one.simulated, version_order(one.version)), reverse=True)
    for granule in latest:
        is_satellite = granule.kind in SATELLITE_KINDS
        newer = (other for other in counted if other.version != granule.version)
        if is_satellite and not (granule.recipe["sets"] and granule.n_uncovered < granule.count):
            why = f"no active coefficient set covers {granule.version}"
            yield Verdict(granule, Standing.UNCOVERED, why)
        elif any(sharing.are_issues(granule, other) for other in newer):
            standing = Standing.OLDER_VERSION if is_satellite else Standing.SUPERSEDED
            yield Verdict(granule, standing, "superseded by a newer version")
        else:
            counted.append(granule)
            yield Verdict(granule, Standing.COUNTS)

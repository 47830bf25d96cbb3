"""What became of the in-situ files: their rejected rows, and each profile's fate."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.formats.own.tables import csv_bytes
from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.in_situ import references
from co2watch.settings.validation import ValidationSettings
from co2watch.store.models import Granule, Reference, ReferenceKind
from co2watch.store.revisions import iso

USABLE, WITHDRAWN = "usable", "withdrawn"
_PROFILE_COLUMNS = (
    *("time", "site", "latitude", "longitude", "leg", "n_samples", "bottom_m", "top_m"),
    *("xco2_ppm", "uncertainty_ppm", "scale", "status", "notes", "simulated", "file"),
)
_FILE_COLUMNS = (
    *("file", "format", "kind", "time_start", "time_end", "n_samples", "n_rejected", "rejected"),
    *("n_profiles", "n_unusable", "unusable", "notes", "simulated", "sha256"),
)


def fate(unusable: str | None, superseded: bool, withdrawn_by: int | None) -> str:
    if withdrawn_by:
        return WITHDRAWN
    return "another file has the same profile" if superseded else unusable or USABLE


def profile_counts(db: Session) -> dict[str, int]:
    """Count the profiles that are usable, and the others by reason."""
    return {USABLE: 0, **sum(_fates(db).values(), Counter[str]())}


def profiles_csv(db: Session, settings: ValidationSettings) -> bytes:
    rows = {}
    for found in references.each_profile(db):
        piece, details = found.piece, found.piece.details
        rows[found.order] = [
            *(iso(piece.time), piece.site, piece.latitude, piece.longitude),
            *(details[name] for name in ("leg", "n_samples", "bottom_m", "top_m")),
            *(piece.xco2_ppm, piece.uncertainty_ppm, found.scale),
            fate(piece.unusable, piece.superseded, piece.withdrawn_by),
            "" if piece.unusable else notes_of(piece, settings),
            *(str(found.source.simulated).lower(), found.source.path),
        ]
    return csv_bytes(_PROFILE_COLUMNS, (rows[order] for order in sorted(rows)))


def files_csv(db: Session) -> bytes:
    fates, rows = _fates(db), []
    in_use = Granule.kind.in_(REFERENCE_KINDS), Granule.is_in_use, Granule.count > 0
    granules = db.scalars(select(Granule).where(*in_use))
    for granule in sorted(granules, key=lambda item: (item.time_start, item.sha256)):
        rejected, unusable = granule.remarks["rejected"], fates[granule.id]
        n_usable = unusable.pop(USABLE, 0)
        rows.append(
            [
                *(granule.path, granule.format, granule.kind),
                *(iso(granule.time_start), iso(granule.time_end)),
                *(granule.count, sum(rejected.values()), _listed(rejected)),
                *(n_usable, unusable.total(), _listed(unusable)),
                "; ".join(granule.remarks["notes"]),
                *(str(granule.simulated).lower(), granule.sha256),
            ]
        )
    return csv_bytes(_FILE_COLUMNS, rows)


def _fates(db: Session) -> dict[int, Counter[str]]:
    keys = (Reference.granule_id, Reference.unusable, Reference.superseded, Reference.withdrawn_by)
    profiles = select(*keys, func.count()).where(Reference.kind == ReferenceKind.PROFILE)
    fates: dict[int, Counter[str]] = defaultdict(Counter)
    for granule_id, unusable, superseded, withdrawn_by, n in db.execute(profiles.group_by(*keys)):
        fates[granule_id][fate(unusable, superseded, withdrawn_by)] += n
    return fates


def notes_of(piece: Reference, settings: ValidationSettings) -> str:
    details, limit_ppm = piece.details, settings.max_uncertainty_ppm
    notes = {
        "too uncertain for columns (validation.max_uncertainty_ppm)": (
            (piece.uncertainty_ppm or 0) >= limit_ppm
        ),
        "completed by a tower": details["tower"],
        "ground height unknown": details["ground_m"] is None,
        "tropopause from climatology": not details["tropopause_measured"],
        "height or pressure derived": details["derived"],
        "no temperature at 500 hPa": details["temperature_500_k"] is None,
    }
    return "; ".join(note for note, applies in notes.items() if applies)


def _listed(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{reason}: {count}" for reason, count in sorted(counts.items()))

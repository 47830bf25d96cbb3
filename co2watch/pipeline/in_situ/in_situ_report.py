"""What became of the in-situ files: their rejected rows, and each profile's fate."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.in_situ.references import Found
from co2watch.settings.validation import ValidationSettings
from co2watch.store.models import Granule, Reference, ReferenceKind
from co2watch.store.revisions import iso

USABLE, WITHDRAWN = "usable", "withdrawn"
LAYERS_ONLY = "usable for layers only: too uncertain for a column"
FILE_COLUMNS = (
    *("file", "format", "kind", "time_start", "time_end", "n_samples", "n_rejected", "rejected"),
    *("n_profiles", "n_unusable", "unusable", "notes", "simulated", "sha256"),
)


def is_certain(piece: Reference, settings: ValidationSettings) -> bool:
    """Tell whether a profile's XCO2 may count."""
    return (piece.uncertainty_ppm or 0) < settings.max_uncertainty_ppm


def certain(settings: ValidationSettings) -> ColumnElement[bool]:
    return func.coalesce(Reference.uncertainty_ppm, 0) < settings.max_uncertainty_ppm


def profile_counts(
    db: Session, settings: ValidationSettings, granule_id: int | None = None
) -> dict[str, int]:
    """Count the profiles by fate: those of one file, or all."""
    own = [] if granule_id is None else [Reference.granule_id == granule_id]
    return dict(sum(_fates(db, settings, *own).values(), Counter[str]()))


def described(found: Found, settings: ValidationSettings) -> dict[str, Any]:
    """Return what profiles.csv and the API say of a profile itself."""
    piece, details = found.piece, found.piece.details
    flown_at = details.get("flown_at", (None, None))  # missing until an upgrade has cut it again
    return {
        "time": iso(piece.time),
        **{name: getattr(piece, name) for name in ("site", "latitude", "longitude")},
        **{name: details[name] for name in ("leg", "n_samples", "bottom_m", "top_m")},
        "xco2_ppm": piece.xco2_ppm,
        "uncertainty_ppm": piece.uncertainty_ppm,
        "scale": found.scale,
        "status": _fate(
            piece.unusable, piece.superseded, piece.withdrawn_by, is_certain(piece, settings)
        ),
        "notes": "" if piece.unusable else _notes(piece, settings),
        "simulated": found.source.simulated,
        "file": found.source.path,
        "id": found.id,
        "flown_latitude": flown_at[0],
        "flown_longitude": flown_at[1],
    }


def file_rows(db: Session, settings: ValidationSettings) -> Iterator[list[Any]]:
    fates = _fates(db, settings)
    in_use = Granule.kind.in_(REFERENCE_KINDS), Granule.is_in_use, Granule.count > 0
    granules = db.scalars(select(Granule).where(*in_use))
    for granule in sorted(granules, key=lambda item: (item.time_start, item.sha256)):
        rejected, unusable = granule.remarks["rejected"], fates[granule.id]
        n_usable = unusable.pop(USABLE, 0) + unusable.pop(LAYERS_ONLY, 0)
        yield [
            *(granule.path, granule.format, granule.kind),
            *(iso(granule.time_start), iso(granule.time_end)),
            *(granule.count, sum(rejected.values()), _listed(rejected)),
            *(n_usable, unusable.total(), _listed(unusable)),
            "; ".join(granule.remarks["notes"]),
            *(granule.simulated, granule.sha256),
        ]


def _fate(
    unusable: str | None, superseded: bool, withdrawn_by: int | None, is_certain: bool
) -> str:
    if withdrawn_by:
        return WITHDRAWN
    if superseded:
        return "another file has the same profile"
    return unusable or (USABLE if is_certain else LAYERS_ONLY)


def _fates(
    db: Session, settings: ValidationSettings, *where: ColumnElement[bool]
) -> dict[int, Counter[str]]:
    keys = (Reference.granule_id, Reference.unusable, Reference.superseded, Reference.withdrawn_by)
    profiles = select(*keys, certain(settings).label("certain"))
    rows = profiles.where(Reference.kind == ReferenceKind.PROFILE, *where).subquery()
    fates: dict[int, Counter[str]] = defaultdict(Counter)
    for granule_id, *facts, n in db.execute(select(rows, func.count()).group_by(*rows.c)):
        fates[granule_id][_fate(*facts)] += n
    return fates


def _notes(piece: Reference, settings: ValidationSettings) -> str:
    details = piece.details
    notes = {
        "too uncertain for columns (validation.max_uncertainty_ppm)": not is_certain(
            piece, settings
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

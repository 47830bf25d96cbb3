"""profiles.csv and reference_files.csv: each profile with its pairs, or why it has none."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from co2watch.formats.own.tables import csv_bytes, rows_bytes
from co2watch.pipeline.granules import month_of
from co2watch.pipeline.in_situ import in_situ_report, references
from co2watch.pipeline.in_situ.references import Found
from co2watch.science.times import to_seconds
from co2watch.settings.validation import ValidationSettings
from co2watch.store.models import Encounter, Granule, Reference, ReferenceKind, ReportPart

FILES = "files"  # the part that is reference_files.csv; the others are months of profiles.csv
COLUMNS = (
    *("time", "site", "latitude", "longitude", "leg", "n_samples", "bottom_m", "top_m"),
    *("xco2_ppm", "uncertainty_ppm", "scale", "status", "notes", "simulated", "file"),
    *("id", "flown_latitude", "flown_longitude", "n_pairs", "why_no_pairs"),
)


class Outcome(NamedTuple):
    """What one rule made of a profile and all granules of one product."""

    product: str
    rule: str
    n_soundings: int
    why_none: str
    winner: str | None


Outcomes = Mapping[tuple[int, int], Sequence[Outcome]]  # by a profile's granule and number


def outcomes(db: Session, *where: ColumnElement[bool]) -> Outcomes:
    found: dict[tuple[int, int, str, str], list[Encounter]] = defaultdict(list)
    for one, product in db.execute(select(Encounter, Granule.product).join(Granule).where(*where)):
        found[one.source_id, one.number, product, one.rule].append(one)
    by_profile = defaultdict(list)
    for (source_id, number, product, rule), own in sorted(found.items()):
        nearest = min(own, key=lambda one: (one.missed_by_km, one.why_none))
        n = sum(one.n_soundings for one in own)
        miss = ("", None) if n else (nearest.why_none, nearest.winner)
        by_profile[source_id, number].append(Outcome(product, rule, n, *miss))
    return dict(by_profile)


def described(found: Found, settings: ValidationSettings, known: Outcomes) -> dict[str, Any]:
    """Return a profile's row."""
    row = in_situ_report.described(found, settings)
    own = known.get((found.source.id, found.piece.number), ())
    if row["status"] not in (in_situ_report.USABLE, in_situ_report.LAYERS_ONLY):
        return row | {"n_pairs": 0, "why_no_pairs": f"it is not usable: {row['status']}"}
    n_pairs = sum(one.n_soundings for one in own)
    why = "; ".join(f"{one.product}, {one.rule}: {one.why_none}" for one in own)
    kind = "simulated granule" if found.source.simulated else "granule"
    none = f"no {kind} that is in use, and compared with profiles, has a good sounding at its time"
    return row | {"n_pairs": n_pairs, "why_no_pairs": "" if n_pairs else why or none}


def all_parts(db: Session) -> set[str]:
    times = select(Reference.time).where(Reference.kind == ReferenceKind.PROFILE)
    return {FILES, *db.scalars(select(ReportPart.name)), *map(month_of, db.scalars(times))}


def compute(db: Session, settings: ValidationSettings, names: Collection[str]) -> dict[str, bytes]:
    return {
        name: rows_bytes(
            in_situ_report.file_rows(db, settings) if name == FILES else _month(db, settings, name)
        )
        for name in names
    }


def save(db: Session, computed: Mapping[str, bytes]) -> None:
    for name, rows in computed.items():
        db.execute(delete(ReportPart).where(ReportPart.name == name))
        if rows:
            db.add(ReportPart(name=name, rows=rows))


def files(db: Session, computed: Mapping[str, bytes]) -> dict[str, bytes]:
    parts = {
        **dict(db.execute(select(ReportPart.name, ReportPart.rows)).all()),
        **computed,
    }
    of_files = parts.pop(FILES, b"")
    return {
        "profiles.csv": csv_bytes(COLUMNS, ()) + b"".join(parts[name] for name in sorted(parts)),
        "reference_files.csv": csv_bytes(in_situ_report.FILE_COLUMNS, ()) + of_files,
    }


def _month(db: Session, settings: ValidationSettings, month: str) -> Iterable[Iterable[Any]]:
    start_s, end_s = to_seconds(np.datetime64(month, "M") + np.arange(2))
    known = outcomes(db, Encounter.month == month)
    for found in references.between(db, ReferenceKind.PROFILE, start_s - 1, end_s):
        if month_of(found.piece.time) == month:
            yield map(described(found, settings, known).__getitem__, COLUMNS)

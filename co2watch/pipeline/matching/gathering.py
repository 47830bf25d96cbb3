"""Collect what a product's granules add to its statistics, and the record of where it came from.

This runs over the whole record for each new granule, so it takes bare columns and no objects.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
from pydantic_core import to_json
from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.matching import pairs
from co2watch.pipeline.standing import in_force
from co2watch.science.moments import DEPARTURE, MOMENT, Departures, Moments
from co2watch.settings import Settings
from co2watch.store import catalogue
from co2watch.store.models import IN_USE, Decision, Granule, Matches, Standing
from co2watch.version import __version__

MOST_CAVEATS = 12

# The texts of JSON repeat from granule to granule, so each distinct one is parsed once.
_MATCHED = select(
    *(Granule.version, Granule.simulated, Granule.slot, Granule.sha256, Granule.path, Granule.id),
    *(cast(column, Text) for column in (Granule.recipe, Granule.remarks, Matches.remarks)),
    *(Matches.moments, Matches.departures),
).join(Matches)


class _Matched(NamedTuple):
    version: str
    simulated: bool
    slot: str
    sha256: str
    path: str
    id: int
    recipe: str
    remarks: str
    matched: str
    moments: bytes
    departures: bytes


@dataclass(frozen=True)
class Version:
    name: str
    moments: Moments  # finished
    departures: Departures
    caveats: str


class Gathered:
    def __init__(self, db: Session, settings: Settings, product: str) -> None:
        self._db, self._settings, self._product = db, settings, product
        self._parsed = parsed = cache(json.loads)
        rows = db.connection().execute(
            _MATCHED.where(Granule.product == product, Granule.is_in_use)
        )
        self._rows = sorted(
            (
                row
                for row in map(_Matched._make, rows.all())
                if row.moments or parsed(row.matched)["skipped"]
            ),
            key=lambda row: (*self._series(row), row.slot, row.sha256),
        )
        used = self._sources(self._rows)
        in_situ = select(Granule.sha256, Granule.path, cast(Granule.remarks, Text))
        self._files = {
            sha256: (path, parsed(remarks)["notes"])
            for sha256, path, remarks in db.execute(
                in_situ.where(Granule.kind.in_(REFERENCE_KINDS))
            )
            if sha256 in used
        }

    def versions(self) -> Iterator[Version]:
        for name, own in groupby(
            (row for row in self._rows if row.moments), lambda row: row.version
        ):
            rows, parts = list(own), []
            for _, alike in groupby(rows, self._series):
                series = list(alike)
                joined = np.frombuffer(b"".join(row.moments for row in series), MOMENT)
                example = self._db.get_one(Granule, series[0].id)
                parts.append(pairs.finished(self._db, self._settings.validation, example, joined))
            departures = np.frombuffer(b"".join(row.departures for row in rows), DEPARTURE)
            yield Version(name, np.concatenate(parts), departures, self._caveats(rows))

    def provenance(self) -> str:
        """Return JSON with a line for each file."""
        db, product, parsed = self._db, self._product, self._parsed
        names = sorted(
            {
                name
                for recipe in {row.recipe for row in self._rows}
                for name in parsed(recipe)["sets"]
            }
        )
        concerned = (Granule.product == product) | Granule.kind.in_(REFERENCE_KINDS)
        unused = Granule.standing.in_([one for one in Standing if one not in IN_USE])
        left_out = select(Granule.path, Granule.sha256, Granule.left_out).where(concerned, unused)
        decided = Decision.product.in_([product, *REFERENCE_KINDS]) | (
            select(Granule.id).where(Granule.id == Decision.granule_id, concerned).exists()
        )
        record = {
            "product": product,
            "software_version": __version__,
            "settings": self._settings.validation.model_dump(mode="json"),
            "quality_settings": self._settings.quality.model_dump(mode="json"),
            "coefficient_sets": {name: catalogue.content_of(db, name).sha256 for name in names},
            "files": [
                {
                    "path": row.path,
                    "sha256": row.sha256,
                    "version": row.version,
                    "coefficient_sets": parsed(row.recipe)["sets"],
                    "skipped_rules": parsed(row.matched)["skipped"],
                }
                for row in self._rows
            ],
            "reference_files": [
                {"path": path, "sha256": sha256}
                for sha256, (path, _) in sorted(self._files.items())
            ],
            "left_out": [
                {"path": path, "sha256": sha256, "reason": reason}
                for path, sha256, reason in sorted(map(tuple, db.execute(left_out)))
            ],
            "decisions": [
                in_force.described(db, decision)
                for decision in db.scalars(in_force.IN_FORCE.where(decided))
            ],
        }
        # Within a string, these quotes would be escaped.
        return to_json(record).decode().replace('{"path":', '\n {"path":') + "\n"

    def _series(self, row: _Matched) -> tuple[str, bool, str]:
        return row.version, row.simulated, self._parsed(row.remarks)["scale"]

    def _sources(self, rows: Sequence[_Matched]) -> set[str]:
        return {
            one for text in {row.matched for row in rows} for one in self._parsed(text)["sources"]
        }

    def _caveats(self, rows: Sequence[_Matched]) -> str:
        """Say what the readers noted of the files behind these pairs, the commonest first."""
        counts = Counter[tuple[str, str]]()
        for remarks, n in Counter(row.remarks for row in rows).items():
            counts.update({("granule", note): n for note in self._parsed(remarks)["notes"]})
        for sha256 in self._sources(rows):
            counts.update(("reference file", note) for note in self._files[sha256][1])
        ordered = sorted(counts.items(), key=lambda item: (item[0][0], -item[1], item[0][1]))
        words = [f"{n} {what}{'s' * (n > 1)}: {note}" for (what, note), n in ordered]
        if len(words) > MOST_CAVEATS:
            words[MOST_CAVEATS:] = [f"and {len(words) - MOST_CAVEATS} more on the files' pages"]
        return "; ".join(words)

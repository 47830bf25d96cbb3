"""Collect what a product's granules add to its statistics, and the record of where it came from."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np
from pydantic_core import to_json
from sqlalchemy import Text, cast, delete, select
from sqlalchemy.orm import Session

from co2watch.pipeline.granules import REFERENCE_KINDS, day_of
from co2watch.pipeline.matching import pairs
from co2watch.pipeline.standing import in_force
from co2watch.science.moments import DEPARTURE, MOMENT, Departures, Moments
from co2watch.science.times import to_seconds
from co2watch.settings import Settings
from co2watch.store import catalogue
from co2watch.store.models import IN_USE, BiasYear, Decision, Granule, Matches, Standing
from co2watch.store.models.validation import YearRemarks
from co2watch.version import __version__

MOST_CAVEATS = 12
_series_of = attrgetter("version", "simulated", "scale")


@dataclass(frozen=True)
class Version:
    name: str
    moments: Moments  # finished
    departures: Departures
    caveats: str


def year_of(time_s: float) -> str:
    return str(day_of(time_s).year)


class Gathered:
    """The outdated years are gathered from their granules, and the others taken as stored."""

    def __init__(
        self, db: Session, settings: Settings, product: str, years: Collection[str]
    ) -> None:
        self._db, self._settings, self.product = db, settings, product
        self._outdated = (BiasYear.product == product) & BiasYear.year.in_(years)
        self._fresh = [row for year in years for row in _gather(db, product, year)]
        kept = db.scalars(select(BiasYear).where(BiasYear.product == product, ~self._outdated))
        self._years = sorted([*kept, *self._fresh], key=lambda row: (_series_of(row), row.year))
        used = _sources(self._years)
        in_situ = select(Granule.sha256, Granule.path, cast(Granule.remarks, Text))
        found = db.execute(in_situ.where(Granule.kind.in_(REFERENCE_KINDS)))
        self._files = {sha256: (path, text) for sha256, path, text in found if sha256 in used}

    def save(self, db: Session) -> None:
        db.execute(delete(BiasYear).where(self._outdated))
        db.add_all(self._fresh)

    def versions(self) -> Iterator[Version]:
        for name, own in groupby(
            (row for row in self._years if row.moments), attrgetter("version")
        ):
            years, parts = list(own), []
            for _, alike in groupby(years, _series_of):
                series = list(alike)
                joined = np.frombuffer(b"".join(row.moments for row in series), MOMENT)
                parts.append(pairs.finished(self._db, self._settings.validation, series[0], joined))
            departures = np.frombuffer(b"".join(row.departures for row in years), DEPARTURE)
            sums = parts[0] if len(parts) == 1 else np.concatenate(parts)
            yield Version(name, sums, departures, self._caveats(years))

    def provenance(self) -> str:
        db, product = self._db, self.product
        names = sorted({name for row in self._years for name in row.remarks["sets"]})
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
        start = to_json(record, indent=1).decode().removesuffix("\n}")
        files = ",\n  ".join(row.files for row in self._years)
        return f'{start},\n "files": [\n  {files}\n ]\n}}\n'

    def _caveats(self, years: Sequence[BiasYear]) -> str:
        """Say what the readers noted of the files behind these pairs, the commonest first."""
        counts = Counter[tuple[str, str]]()
        for row in years:
            counts.update({("granule", note): n for note, n in row.remarks["notes"].items()})
        for text, n in Counter(self._files[sha256][1] for sha256 in _sources(years)).items():
            counts.update({("reference file", note): n for note in json.loads(text)["notes"]})
        ordered = sorted(counts.items(), key=lambda item: (item[0][0], -item[1], item[0][1]))
        words = [f"{n} {what}{'s' * (n > 1)}: {note}" for (what, note), n in ordered]
        if len(words) > MOST_CAVEATS:
            words[MOST_CAVEATS:] = [f"and {len(words) - MOST_CAVEATS} more on the files' pages"]
        return "; ".join(words)


def _sources(years: Sequence[BiasYear]) -> set[str]:
    return {sha256 for row in years for sha256 in row.remarks["sources"]}


def _gather(db: Session, product: str, year: str) -> Iterator[BiasYear]:
    start_s, end_s = to_seconds(np.datetime64(year, "Y") + np.arange(2)).tolist()
    # Only the ends are indexed, and no granule ends before it begins.
    then = Granule.time_end >= start_s, Granule.time_start >= start_s, Granule.time_start < end_s
    query = select(Granule, Matches.moments, Matches.departures, Matches.remarks).join(Matches)
    found = db.execute(query.where(Granule.product == product, Granule.is_in_use, *then))
    rows = [row for row in found if row.moments or row.remarks["skipped"]]
    rows.sort(key=lambda row: (_series_of(row[0]), row[0].slot, row[0].sha256))
    for (version, simulated, scale), alike in groupby(rows, lambda row: _series_of(row[0])):
        granules, moments, departures, matched = zip(*alike, strict=True)
        entries = (
            {
                "path": granule.path,
                "sha256": granule.sha256,
                "version": version,
                "coefficient_sets": granule.recipe["sets"],
                "skipped_rules": remarks["skipped"],
            }
            for granule, remarks in zip(granules, matched, strict=True)
        )
        paired = (granule for granule, sums in zip(granules, moments, strict=True) if sums)
        yield BiasYear(
            product=product,
            version=version,
            simulated=simulated,
            scale=scale,
            year=year,
            moments=b"".join(moments),
            departures=b"".join(departures),
            files=",\n  ".join(map(json.dumps, entries)),
            remarks=YearRemarks(
                sets=sorted({name for granule in granules for name in granule.recipe["sets"]}),
                sources=sorted({sha256 for remarks in matched for sha256 in remarks["sources"]}),
                notes=Counter(note for granule in paired for note in set(granule.remarks["notes"])),
            ),
        )

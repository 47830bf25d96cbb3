"""Where each pair comes from: its granule, its reference's files and profiles, its overpass."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.errors import NotFoundError
from co2watch.pipeline.granules import REFERENCE_KINDS
from co2watch.pipeline.matching.pairs import Matched
from co2watch.pipeline.profile_ids import mark
from co2watch.science import moments, overpasses
from co2watch.science.arrays import Mask
from co2watch.science.moments import MOMENT, Moments
from co2watch.science.pairs import AVERAGING_RULES, PAIR, Pairs
from co2watch.settings.validation import ValidationSettings
from co2watch.store.models import Granule

SEPARATOR = "; "
_PAIR_ID = re.compile(
    r"([0-9a-f]{12})-([0-9]{1,9}|[a-z]{1,7})-([0-9]{1,4})-([a-z-]+)-([0-9a-f]{16})"
)


class Source(NamedTuple):
    path: str
    sha256: str


class PairId(NamedTuple):
    """A mean of soundings is named by its first granule and its surface."""

    granule: str  # its mark
    sounding: str
    layer: int
    rule: str
    reference: int

    def __str__(self) -> str:
        return f"{self.granule}-{self.sounding}-{self.layer}-{key(self.rule, self.reference)}"

    @classmethod
    def parse(cls, text: str) -> PairId:
        if not (parts := _PAIR_ID.fullmatch(text)):
            raise NotFoundError(f"there is no pair {text}")
        return cls(parts[1], parts[2], int(parts[3]), parts[4], int(parts[5], 16))


def key(rule: str, reference: int) -> str:
    return f"{rule}-{reference:016x}"


def references_of(ids: Mapping[str, Sequence[str]], profile: str) -> Pairs:
    """Return the rules and keys under which a profile serves. `ids` is as `Matches.origins`."""
    named = (name.rpartition("-") for name, own in ids.items() if profile in own)
    rows = [(rule, int(reference, 16)) for rule, _, reference in named]
    return np.array(rows, [(name, PAIR[name]) for name in ("rule", "reference")])


def among(table: Pairs, others: Pairs) -> Mask:
    """Tell which rows have the rule and the reference of any of the others."""
    found = np.zeros(table.size, bool)
    for rule in np.unique(others["rule"]):
        references = others["reference"][others["rule"] == rule]
        found |= (table["rule"] == rule) & np.isin(table["reference"], references)
    return found


class Origins:
    """Of the pairs of one product and version. `sums` are their finished moments."""

    def __init__(
        self, db: Session, settings: ValidationSettings, rows: Matched, sums: Moments
    ) -> None:
        self.product, self.version = rows[0][0].product, rows[0][0].version
        self.overpasses = overpasses.Names(sums, settings.overpass_km)
        self.granules = [Source(granule.path, granule.sha256) for granule, _ in rows]
        self._ids = {name: ids for _, matches in rows for name, ids in matches.origins.items()}
        files = select(Granule.path, Granule.sha256).where(Granule.kind.in_(REFERENCE_KINDS))
        self._files = {mark(sha256): Source(path, sha256) for path, sha256 in db.execute(files)}
        self._averaged: dict[tuple[bytes, int, bytes], list[Source]] = defaultdict(list)
        start = 0
        for source, (_, matches) in zip(self.granules, rows, strict=True):
            own = sums[start : (start := start + len(matches.moments) // MOMENT.itemsize)]
            for mean in set(_means_of(own[moments.under(own, *AVERAGING_RULES)])):
                self._averaged[mean].append(source)

    def profiles(self, rule: str, reference: int) -> list[str]:
        return [one for one in self._ids.get(key(rule, reference), ()) if "-" in one]

    def files(self, rule: str, reference: int) -> list[Source]:
        ids = self._ids.get(key(rule, reference), ())
        return [self._files[one] for one in dict.fromkeys(map(mark, ids))]

    def references_of(self, profile: str) -> Pairs:
        return references_of(self._ids, profile)

    def granules_of(self, means: Pairs) -> list[list[Source]]:
        return [self._averaged[mean] for mean in _means_of(means)]

    def columns(self, pairs: Pairs, granule: Source | None) -> dict[str, Sequence[object]]:
        """Describe single pairs of a granule or, without one, means of soundings."""
        rules = [rule.decode() for rule in pairs["rule"].tolist()]
        references = list(zip(rules, pairs["reference"].tolist(), strict=True))
        files = {one: SEPARATOR.join(s.path for s in self.files(*one)) for one in set(references)}
        profiles = {one: SEPARATOR.join(self.profiles(*one)) for one in files}
        granules = [[granule]] * pairs.size if granule else self.granules_of(pairs)
        soundings = pairs["sounding" if granule else "surface"].astype(str).tolist()
        named = zip(granules, soundings, pairs["layer"].tolist(), references, strict=True)
        return {
            "granule": [SEPARATOR.join(one.path for one in own) for own in granules],
            "sounding": pairs["sounding"].tolist() if granule else [None] * pairs.size,
            "reference_file": [files[one] for one in references],
            "profile": [profiles[one] for one in references],
            "overpass": self.overpasses.of_pairs(pairs) if granule else [""] * pairs.size,
            "id": [
                str(PairId(mark(own[0].sha256), sounding, layer, *reference)) if own else ""
                for own, sounding, layer, reference in named
            ],
        }


def _means_of(table: Pairs | Moments) -> list[tuple[bytes, int, bytes]]:
    return list(table[["rule", "reference", "surface"]].tolist())

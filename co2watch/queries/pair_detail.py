"""One pair, with all that leads on from it."""

from __future__ import annotations

import numpy as np
from pydantic import Field
from sqlalchemy import select

from co2watch.errors import NotFoundError
from co2watch.pipeline.in_situ.references import Found
from co2watch.pipeline.matching.origins import PairId, Source
from co2watch.pipeline.profile_ids import find_profile, has_mark
from co2watch.queries import maps, pair_index, pairs
from co2watch.queries.pair_index import Version
from co2watch.queries.results import Result
from co2watch.science import moments
from co2watch.science.arrays import Integers
from co2watch.science.pairs import AVERAGING_RULES, EXCLUDING, Flag, Pairs
from co2watch.science.statistics import WORDS
from co2watch.store.home import Store
from co2watch.store.models import Granule

_MOST_PROFILES = 20


class File(Result):
    path: str
    sha256: str


class PairDetail(pairs.Pair):
    simulated: bool
    remarks: list[str] = Field(description="Its flags, in words")
    granules: list[File]
    reference_files: list[File]
    profiles: list[str]
    map: maps.Map


def pair(store: Store, pair_id: str) -> PairDetail:
    wanted = PairId.parse(pair_id)
    with store.read() as db:
        granule = db.scalar(select(Granule).where(has_mark(wanted.granule)))
    known = pair_index.versions(store, granule.product, granule.version) if granule else []
    if not (granule and known and (found := _find(known[0], wanted))):
        raise NotFoundError(
            f"there is no pair {pair_id}; its files may have been matched again, or left use"
        )
    origins, (table, n_soundings, source) = known[0].origins, found
    [row] = pairs.described(origins, table, n_soundings, source)
    ids = origins.profiles(wanted.rule, wanted.reference)
    with store.read() as db:
        profiles = [Found(*find_profile(db, one)) for one in ids[:_MOST_PROFILES]]
    place = table["reference_latitude"].item(), table["reference_longitude"].item()
    paired = maps.paired_with(known[0], table, wanted.layer)
    flags = Flag(int(table["flags"][0]))
    return PairDetail(
        **dict(row),
        simulated=Flag.SIMULATED in flags,
        remarks=[WORDS[flag] for flag in flags],
        granules=[*map(File.model_validate, [source] if source else origins.granules_of(table)[0])],
        reference_files=[*map(File.model_validate, origins.files(wanted.rule, wanted.reference))],
        profiles=ids,
        map=maps.draw_up(store.archive, place, profiles, paired, granule),
    )


def _find(version: Version, wanted: PairId) -> tuple[Pairs, Integers, Source | None] | None:
    source, sources = None, version.origins.granules
    if wanted.rule in AVERAGING_RULES:
        table, counts = version.means, version.n_soundings
        own = table["surface"] == wanted.sounding.encode()
    else:
        numbers = (n for n, one in enumerate(sources) if one.sha256.startswith(wanted.granule))
        if (number := next(numbers, None)) is None:
            return None
        source, table = sources[number], version.granules[number]()
        counts, own = (
            np.ones(table.size, np.int64),
            table["sounding"].astype(str) == wanted.sounding,
        )
    own &= (table["rule"] == wanted.rule.encode()) & (table["layer"] == wanted.layer)
    rows = np.flatnonzero(own & (table["reference"] == np.uint64(wanted.reference)))
    # A mean's excluded soundings are averaged apart, under the same ID.
    first = rows[np.argsort(moments.flagged(table[rows], EXCLUDING), kind="stable")[:1]]
    return (table[first], counts[first], source) if first.size else None

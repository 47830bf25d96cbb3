"""Satellite against reference: the single comparisons behind the statistics."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from co2watch.pipeline.matching import export
from co2watch.pipeline.matching.origins import Origins, Source
from co2watch.queries import pair_index
from co2watch.queries.pair_index import Block
from co2watch.queries.results import Figure, Instant, Layer, Listing, Result
from co2watch.queries.selection import Selection
from co2watch.science.arrays import Integers
from co2watch.science.pairs import Pairs
from co2watch.store.database import batches
from co2watch.store.home import Store

# A sample opens no more granules of a version than this, however long the record is.
MAX_OPENED = 100
MAX_OPENED_FOR_OUTLIERS = 50  # and this many more, which have the pairs furthest from the mean
_OUTLYING_SHARE = 10  # one pair in so many is chosen for being far out


class Pair(Result):
    """A sounding and its reference, or under an averaging rule the mean of several soundings."""

    rule: str
    product: str
    version: str
    time: Instant
    latitude: Figure = Field(description="Degrees north; null for a mean of soundings")
    longitude: Figure = Field(description="Degrees east; null for a mean of soundings")
    surface: str
    gain: str
    site: str
    reference: str = Field(description="Pairs with the same value share a reference")
    reference_time: Instant
    layer: Layer
    pressure_hpa: Figure
    n_soundings: int
    satellite_ppm: Figure = Field(description="Corrected")
    reference_ppm: Figure = Field(description="As the satellite would see it")
    difference_ppm: Figure = Field(description="Corrected satellite minus reference")
    satellite_raw_ppm: Figure
    difference_raw_ppm: Figure
    reference_unsmoothed_ppm: Figure = Field(description="Without the averaging kernel")
    used: bool = Field(description="Whether it counts in the statistics")
    flags: str = Field(description="What excludes or qualifies it, such as simulated")
    granule: str = Field(description="Its path; for a mean, all of them, divided by semicolons")
    sounding: int | None = Field(description="Its position there, from 0; null for a mean")
    reference_file: str = Field(description="The paths of the files behind the reference")
    profile: str = Field(description="The IDs of its profiles; empty for other references")
    distance_km: Figure = Field(description="From the site, or from where the profile was flown")
    hours_apart: Figure
    overpass: str = Field(description="As in overpasses.csv; empty for a mean")
    id: str


class Sample(Result):
    items: list[Pair]
    total: int = Field(description="Pairs in the whole selection")


def pairs(store: Store, wanted: Selection) -> Listing[Pair]:
    """List the pairs by product and version: single ones by granule, and then the means."""
    blocks = pair_index.blocks(store, wanted)

    def read(offset: int, limit: int | None) -> Iterator[Pair]:
        for block in blocks:
            if limit == 0:
                return
            if rows := range(block.size)[offset:][:limit]:
                yield from _take(block, np.array(rows))
            offset = max(offset - block.size, 0)
            limit = None if limit is None else limit - len(rows)

    return Listing(sum(block.size for block in blocks), read)


def sample(store: Store, wanted: Selection, size: int = 2000) -> Sample:
    """Return at most `size` pairs. Each product and version gets its share."""
    found = pair_index.versions(store, wanted.product, wanted.version)
    versions = [list(one.blocks(wanted)) for one in found]
    totals = np.array([sum(block.size for block in blocks) for blocks in versions], np.int64)
    shares = _shares(totals, size).tolist()
    thinned = (_thinned(blocks, n) for blocks, n in zip(versions, shares, strict=True) if n)
    return Sample(items=[pair for some in thinned for pair in some], total=int(totals.sum()))


def _thinned(blocks: Sequence[Block], size: int) -> Iterator[Pair]:
    """Yield the pairs furthest from the mean, and the rest evenly spread."""
    sizes = np.array([block.size for block in blocks], np.int64)
    total = int(sizes.sum())
    on_disk = np.array([block.granule is not None for block in blocks], bool)
    is_thinned = total > size or on_disk.sum() > MAX_OPENED
    n_outliers = min(-(-size // _OUTLYING_SHARE), size - 1) if is_thinned else 0
    outliers = _outliers(blocks, n_outliers) if n_outliers else {}

    sizes[list(outliers)] -= np.array([*map(len, outliers.values())], np.int64)
    shares = _shares(sizes, size - sum(map(len, outliers.values())))
    opened = np.flatnonzero(on_disk & (shares > 0))
    if opened.size > MAX_OPENED:  # one granule stands for its neighbours
        for run in np.array_split(opened, MAX_OPENED):
            share, shares[run] = shares[run].sum(), 0
            shares[run[_holders(sizes[run], _spread(sizes[run].sum(), 1))]] = share
    for number, (block, share) in enumerate(zip(blocks, shares, strict=True)):
        if share or number in outliers:
            outlying = np.array(outliers.get(number, ()), np.int64)
            others = np.delete(np.arange(block.size), outlying)
            yield from _take(block, np.union1d(others[_spread(others.size, share)], outlying))


def _outliers(blocks: Sequence[Block], n: int) -> dict[int, list[int]]:
    """Return, by block, the rows whose differences are furthest from the selection's mean."""
    least_ppm, mean_ppm, most_ppm = np.transpose([block.differences_ppm for block in blocks])
    centre_ppm = np.average(mean_ppm, weights=[block.size for block in blocks])
    furthest_ppm = np.maximum(most_ppm - centre_ppm, centre_ppm - least_ppm)
    candidates = []
    for number in np.argsort(-furthest_ppm)[:MAX_OPENED_FOR_OUTLIERS].tolist():
        table = blocks[number].load()[0][: blocks[number].size]
        away_ppm = np.nan_to_num(
            np.abs(table["corrected_ppm"] - table["reference_ppm"] - centre_ppm)
        )
        candidates += [(away_ppm[row], number, row) for row in np.argsort(-away_ppm)[:n].tolist()]
    found: dict[int, list[int]] = {}
    for _, number, row in sorted(candidates, reverse=True)[:n]:
        found.setdefault(number, []).append(row)
    return found


def _shares(sizes: Integers, size: int) -> Integers:
    """Share out at most `size`, in proportion."""
    return np.bincount(_holders(sizes, _spread(int(sizes.sum()), size)), minlength=sizes.size)


def _spread(total: int, size: int) -> Integers:
    """Return the middles of at most `size` equal parts of range(total)."""
    size = min(size, total)
    return (2 * np.arange(size) + 1) * total // max(2 * size, 1)


def _holders(sizes: Integers, positions: Integers) -> Integers:
    return np.searchsorted(np.cumsum(sizes), positions, side="right")


def _take(block: Block, rows: Integers) -> Iterator[Pair]:
    table, n_soundings = block.load()
    # A granule that was matched again just now may have fewer pairs than its block says.
    for batch in batches(rows[rows < table.size]):
        yield from described(block.origins, table[batch], n_soundings[batch], block.granule)


def described(
    origins: Origins, table: Pairs, n_soundings: Integers, granule: Source | None
) -> Iterator[Pair]:
    for row in export.rows_of(origins, table, n_soundings, granule):
        yield Pair.model_validate(dict(zip(export.COLUMNS, row, strict=True)))

"""Satellite against reference: the single comparisons behind the statistics."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from pydantic import Field

from co2watch.pipeline.matching import export
from co2watch.queries import pair_index
from co2watch.queries.pair_index import Block
from co2watch.queries.results import Figure, Instant, Layer, Listing, Result
from co2watch.science.arrays import Integers
from co2watch.store.database import batches
from co2watch.store.home import Store

# A sample opens no more granules than this, however long the record is.
MAX_OPENED = 100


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


class Selection(Result):
    """Which pairs are wanted."""

    product: str | None = None
    version: str | None = None
    rule: str | None = None
    layer: int | None = None
    simulated: bool | None = None
    used: bool | None = None


class Sample(Result):
    items: list[Pair]
    total: int = Field(description="Pairs in the whole selection")


def pairs(store: Store, wanted: Selection) -> Listing[Pair]:
    """List the pairs by product and version: single ones by granule, and then the means."""
    blocks = pair_index.blocks(store, **dict(wanted))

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
    """Return at most `size` pairs, spread evenly over the selection."""
    blocks = pair_index.blocks(store, **dict(wanted))
    sizes = np.array([block.size for block in blocks], np.int64)
    total = int(sizes.sum())
    shares = np.bincount(_holders(sizes, _spread(total, size)), minlength=sizes.size)
    on_disk = np.flatnonzero(np.array([block.on_disk for block in blocks], bool) & (shares > 0))
    if on_disk.size > MAX_OPENED:  # one granule stands for its neighbours
        for run in np.array_split(on_disk, MAX_OPENED):
            share, shares[run] = shares[run].sum(), 0
            shares[run[_holders(sizes[run], _spread(sizes[run].sum(), 1))]] = share
    items = [
        pair
        for block, share in zip(blocks, shares, strict=True)
        if share
        for pair in _take(block, _spread(block.size, share))
    ]
    return Sample(items=items, total=total)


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
        for row in export.rows_of(block.product, block.version, table[batch], n_soundings[batch]):
            yield Pair.model_validate(dict(zip(export.COLUMNS, row, strict=True)))

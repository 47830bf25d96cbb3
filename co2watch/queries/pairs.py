"""Satellite against reference: the single comparisons behind the statistics."""

from __future__ import annotations

from pydantic import Field

from co2watch.queries.results import Figure, Instant, Layer, Listing, Result
from co2watch.store.home import Store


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
    raise NotImplementedError


def sample(store: Store, wanted: Selection, size: int = 2000) -> Sample:
    """Return at most `size` pairs, spread evenly over the selection."""
    raise NotImplementedError

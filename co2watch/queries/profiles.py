"""Aircraft profiles: their fate, and each one beside the retrievals that were compared with it."""

from __future__ import annotations

from pydantic import Field

from co2watch.queries.results import Figure, Instant, Layer, Listing, Result
from co2watch.store.home import Store


class ProfileRow(Result):
    id: str
    time: Instant
    site: str = Field(description="A known site's code, or else the rounded position")
    latitude: float = Field(description="Degrees north")
    longitude: float = Field(description="Degrees east")
    leg: str = Field(description="Ascent or descent")
    n_samples: int
    bottom_m: Figure = Field(description="Altitude of the lowest sample")
    top_m: Figure = Field(description="Altitude of the highest sample")
    xco2_ppm: Figure = Field(description="Of the completed profile")
    uncertainty_ppm: Figure = Field(description="Of the XCO2, one sigma")
    scale: str = Field(description="Calibration scale; empty if unknown")
    usable: bool
    status: str = Field(description="usable, or why not")
    notes: str = Field(description="The fallbacks that completing it took")
    simulated: bool
    file: str


class Samples(Result):
    """As measured, with repeats averaged. The lists have one length."""

    altitude_m: list[Figure]
    pressure_hpa: list[Figure]
    co2_ppm: list[Figure]


class Completed(Result):
    """From the ground up in 100 m layers, as for the profile's own XCO2: without a satellite."""

    pressure_hpa: list[Figure] = Field(description="Middle of each layer")
    co2_ppm: list[Figure]
    tropopause_hpa: Figure
    bottom_hpa: Figure = Field(description="Of the sampled range, with any tower")
    top_hpa: Figure = Field(description="Of the sampled range")


class ComparedLayer(Result):
    """Means over the soundings that were compared with the profile, on the satellite's scale."""

    layer: Layer
    pressure_hpa: Figure = Field(description="Null for a column")
    n_soundings: int
    unsmoothed_ppm: Figure = Field(description="The completed profile on this layer")
    smoothed_ppm: Figure = Field(description="The same through the averaging kernel")
    raw_ppm: Figure = Field(description="The retrieval")
    corrected_ppm: Figure = Field(description="The retrieval after the bias correction")


class Comparison(Result):
    product: str
    version: str
    rule: str
    simulated: bool
    used: bool = Field(description="Whether it counts in the statistics")
    notes: list[str] = Field(description="What excludes or qualifies it")
    layers: list[ComparedLayer] = Field(description="From the surface up; a column has only 0")


class Profile(ProfileRow):
    samples: Samples | None = Field(description="Null if the profile was too poor to keep")
    completed: Completed | None
    comparisons: list[Comparison]


def profiles(
    store: Store, site: str | None = None, usable: bool | None = None
) -> Listing[ProfileRow]:
    """List the profiles, newest first."""
    raise NotImplementedError


def profile(store: Store, profile_id: str) -> Profile:
    raise NotImplementedError

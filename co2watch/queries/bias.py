"""The stored bias statistics."""

from __future__ import annotations

from pydantic import Field

from co2watch.queries.results import Figure, Layer, Listing, Result
from co2watch.store.home import Store

_POOLED = "all where it is pooled"


class BiasRow(Result):
    """A row of bias_statistics.csv."""

    product: str
    version: str
    rule: str = Field(description="The coincidence rule")
    layer: Layer
    simulated: bool
    values: str = Field(description="raw or corrected")
    surface: str = Field(description=_POOLED)
    gain: str = Field(description=_POOLED)
    site: str = Field(description=_POOLED)
    band: str = Field(description=f"Of latitude, such as 20S-20N; {_POOLED}")
    season: str = Field(description=f"DJF, MAM, JJA or SON; {_POOLED}")
    year: str = Field(description=f"Of the season; {_POOLED}")
    month: str = Field(description=f"YYYY-MM; {_POOLED}")
    pressure_hpa: Figure = Field(description="Mean of the layer")
    n: int = Field(description="Comparisons")
    n_soundings: int
    n_references: int
    bias_ppm: Figure = Field(description="Mean of satellite minus reference")
    sd_ppm: Figure
    standard_error_ppm: Figure = Field(description="Of the bias, clustered by reference and day")
    correlation: Figure
    slope: Figure = Field(description="Of the regression of satellite on reference")
    intercept_ppm: Figure
    bias_unsmoothed_ppm: Figure = Field(description="Against the reference without the kernel")
    predicted_error_ppm: Figure = Field(description="Of one comparison")
    corrected_correlation: Figure = Field(description="Corrected for the predicted error")
    n_excluded: int = Field(description="Pairs kept out")
    notes: str


class Choice(Result):
    """A product, version, rule and layer that has statistics, and so pairs."""

    product: str
    version: str
    rule: str
    layer: Layer
    simulated: bool
    pressure_hpa: Figure = Field(description="Mean of the layer")
    n: int = Field(description="Comparisons; 0 if all pairs are kept out")


def statistics(store: Store, **labels: str | int | bool | None) -> Listing[BiasRow]:
    """List the rows with these labels, product to month, in the published order.

    "all" selects the pooled rows of a label, "each" the others, and None both.
    """
    raise NotImplementedError


def choices(store: Store) -> Listing[Choice]:
    raise NotImplementedError

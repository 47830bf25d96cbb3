"""A monthly series of residual bias, whatever it was measured against."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from co2watch.science.arrays import Array, Integers, Times

COLUMN = "column"
MODEL, NOAA = "model", "noaa"
# The siblings within a product: ocean is set against LAND, and medium gain against HIGH_GAIN.
LAND, HIGH_GAIN = "land", "high-gain"


class Side(NamedTuple):
    """A product version that a series measures."""

    product: str
    version: str

    def __str__(self) -> str:
        return f"{self.product} {self.version}".rstrip()

    @property
    def reference(self) -> str:
        return f"{self.product}@{self.version}"


class Labels(NamedTuple):
    product: str
    version: str
    reference: str  # a coincidence rule, one of the four above, or another product's `Side`
    surface: str
    band: str
    layers: str
    simulated: bool

    @property
    def key(self) -> str:
        return "/".join((*self[:-1], "simulated" if self.simulated else "real"))

    @property
    def sides(self) -> tuple[Side, ...]:
        """The series' own product, and then the one that is subtracted from it, if any."""
        own, (product, at, version) = Side(*self[:2]), self.reference.partition("@")
        return (own, Side(product, version)) if at else (own,)

    @property
    def is_internal(self) -> bool:
        return self.reference in (LAND, HIGH_GAIN)

    @property
    def is_sibling(self) -> bool:
        return self.is_internal or len(self.sides) > 1


@dataclass(frozen=True)
class Series:
    labels: Labels
    months: Times  # datetime64[M], rising, with gaps
    bias_ppm: Array  # the mean of each month's comparisons
    standard_error_ppm: Array  # NaN where there is none
    n: Integers  # comparisons in each month
    # What is tested: the bias at the series' usual mix of bands, sites and layers.
    adjusted_bias_ppm: Array
    adjusted_standard_error_ppm: Array

    @classmethod
    def unmixed(
        cls, labels: Labels, months: Times, bias_ppm: Array, error_ppm: Array, n: Integers
    ) -> Series:
        """Return a series that needs no adjustment."""
        return cls(labels, months, bias_ppm, error_ppm, n, bias_ppm, error_ppm)


def layer_group(pressure_hpa: float, edges_hpa: Sequence[float]) -> str:
    """Name the group of a layer. The edges fall; a layer on an edge belongs below it."""
    below = [edge for edge in edges_hpa if edge > pressure_hpa]
    above = [edge for edge in edges_hpa if edge <= pressure_hpa]
    return f"{f'{below[-1]:g}' if below else 'surface'}-{above[0] if above else 0:g}hPa"

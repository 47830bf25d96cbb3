"""A monthly series of residual bias, whatever it was measured against."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from co2watch.science.arrays import Array, Integers, Times

COLUMN = "column"
MODEL, NOAA = "model", "noaa"


class Labels(NamedTuple):
    product: str
    version: str
    reference: str  # a coincidence rule, MODEL or NOAA
    surface: str
    band: str
    layers: str
    simulated: bool

    @property
    def key(self) -> str:
        return "/".join((*self[:-1], "simulated" if self.simulated else "real"))


@dataclass(frozen=True)
class Series:
    labels: Labels
    months: Times  # datetime64[M], rising, with gaps
    bias_ppm: Array
    standard_error_ppm: Array  # NaN where there is none
    n: Integers  # comparisons in each month


def layer_group(pressure_hpa: float, edges_hpa: Sequence[float]) -> str:
    """Name the group of a layer. The edges fall; a layer on an edge belongs below it."""
    below = [edge for edge in edges_hpa if edge > pressure_hpa]
    above = [edge for edge in edges_hpa if edge <= pressure_hpa]
    return f"{f'{below[-1]:g}' if below else 'surface'}-{above[0] if above else 0:g}hPa"

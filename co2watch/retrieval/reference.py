"""The exact forward model: every monochromatic point, in double precision."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.line_shape import Convolution, runs_of
from co2watch.retrieval.scene import Instrument, Linearisation, Scene
from co2watch.retrieval.tables import Tables
from co2watch.retrieval.transfer import (
    Segment,
    Transfer,
    flattened,
    summed_linearisation,
    summed_radiance,
)
from co2watch.science.arrays import Array

_SEGMENT_CM1 = 12.0  # narrow segments keep the zeros beyond the line shape out of the products


class Reference:
    def __init__(self, tables: Tables, instrument: Instrument) -> None:
        self.tables, self.instrument = tables, instrument
        self._flat = flattened(tables)
        self._convolution = Convolution(tables.wavenumber, instrument, _SEGMENT_CM1)

    def radiance(self, scene: Scene) -> Array:
        return summed_radiance(self.instrument, self._parts(self._transfer(scene).radiance))

    def linearise(self, scene: Scene) -> Linearisation:
        parts = self._parts(self._transfer(scene).linearise)
        return summed_linearisation(self.instrument, scene, parts)

    def monochromatic(self, scene: Scene) -> tuple[Array, Array]:
        """Return the wavenumbers that the channels see, and the radiance at each."""
        transfer, segments = self._transfer(scene), self._convolution.segments
        runs = [(run, segment.window) for segment in segments for run in runs_of(segment.points)]
        return (
            np.concatenate([self.tables.wavenumber[run] for run, _ in runs]),
            np.concatenate([transfer.radiance(run, window) for run, window in runs]),
        )

    def _transfer(self, scene: Scene) -> Transfer:
        return Transfer(scene, self.tables, self._flat, np.float64)

    def _parts(self, values: Callable[[slice, int], Reals]) -> Iterator[tuple[Segment, Reals]]:
        for index, segment in enumerate(self._convolution.segments):
            yield segment, self._convolution.apply(index, values)

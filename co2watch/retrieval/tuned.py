"""The production forward model: the same physics on a few points, in single precision."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.nodes import Selection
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

# Raise this when the physics, the line shape or the tuning changes: it names the cached models.
VERSION = 3

_TABLES = "tables_"


class Tuned:
    """`nodes` holds the chosen points alone, and each segment has (channel, node) weights."""

    def __init__(
        self,
        nodes: Tables,
        instrument: Instrument,
        segments: Sequence[Segment],
        weights: Sequence[Reals],
    ) -> None:
        self.nodes, self.instrument = nodes, instrument
        self._flat = flattened(nodes)
        self._segments = list(segments)
        self._weights = [np.array(values, np.float32, order="C") for values in weights]

    def radiance(self, scene: Scene) -> Array:
        return summed_radiance(self.instrument, self._parts(self._transfer(scene).radiance))

    def linearise(self, scene: Scene) -> Linearisation:
        parts = self._parts(self._transfer(scene).linearise)
        return summed_linearisation(self.instrument, scene, parts)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        limits = [
            (s.window, s.points.start, s.points.stop, s.channels.start, s.channels.stop)
            for s in self._segments
        ]
        return {
            "channels": self.instrument.wavenumber,
            "segments": np.array(limits, np.int64),
            **{f"weights_{index}": values for index, values in enumerate(self._weights)},
            **{_TABLES + name: values for name, values in self.nodes.to_arrays().items()},
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], instrument: Instrument) -> Tuned:
        if not np.array_equal(arrays["channels"], instrument.wavenumber):
            raise ValueError("this model was tuned for other channels")
        ours = [name for name in arrays if name.startswith(_TABLES)]
        nodes = Tables.from_arrays({n.removeprefix(_TABLES): np.array(arrays[n]) for n in ours})
        segments = [
            Segment(window, slice(start, stop), slice(first, last))
            for window, start, stop, first, last in arrays["segments"].tolist()
        ]
        weights = [arrays[f"weights_{index}"] for index in range(len(segments))]
        return cls(nodes, instrument, segments, weights)

    def _transfer(self, scene: Scene) -> Transfer:
        return Transfer(scene, self.nodes, self._flat, np.float32)

    def _parts(self, values: Callable[[slice, int], Reals]) -> Iterator[tuple[Segment, Reals]]:
        for segment, weights in zip(self._segments, self._weights, strict=True):
            yield segment, weights @ values(segment.points, segment.window).T


def tune(
    tables: Tables,
    instrument: Instrument,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Tuned:
    selection = Selection(tables, instrument)
    segments, chosen, start = [], [], 0
    for index, segment in enumerate(selection.segments):
        progress(index, len(selection.segments))
        chosen.append(selection.nodes(index))
        segments.append(replace(segment, points=slice(start, start + chosen[-1].points.size)))
        start = segments[-1].points.stop
    progress(len(segments), len(segments))
    points = np.concatenate([nodes.points for nodes in chosen])
    reduced = replace(
        tables,
        wavenumber=np.array(tables.wavenumber[points]),
        cross_section={
            name: np.take(np.asarray(values), points, axis=-1)
            for name, values in tables.cross_section.items()
        },
    )
    return Tuned(reduced, instrument, segments, [nodes.weights for nodes in chosen])

"""The production forward model: the same physics on a few points, in single precision."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from co2watch.retrieval.compiled import Reals, compiled
from co2watch.retrieval.nodes import Selection
from co2watch.retrieval.scene import Instrument, Linearisation, Scene
from co2watch.retrieval.tables import Tables
from co2watch.retrieval.transfer import (
    EMISSIVITY,
    RADIANCE,
    SURFACE_K,
    Segment,
    Transfer,
    flattened,
    named_slopes,
)
from co2watch.science.arrays import Array, Integers

# Raise this when the physics, the line shape or the tuning changes: it names the cached models.
VERSION = 4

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
        self._limits = np.array(
            [
                (s.window, s.points.start, s.points.stop, s.channels.start, s.channels.stop)
                for s in segments
            ],
            np.int64,
        )
        self._by_node = np.concatenate([values.T.ravel() for values in self._weights])
        sizes = [segment.points.stop - segment.points.start for segment in segments]
        self._window = np.repeat([segment.window for segment in segments], sizes)
        self._in_window = self._window == np.arange(len(instrument.windows))[:, None]
        self._all = slice(0, sum(sizes))

    def radiance(self, scene: Scene) -> Array:
        return self._spectrum(self._transfer(scene).radiance(self._all, self._window))

    def linearise(self, scene: Scene) -> Linearisation:
        rows = self._transfer(scene).linearise(self._all, self._window)
        surface = rows[SURFACE_K : EMISSIVITY + 1, None] * self._in_window
        return Linearisation(self._spectrum(rows[RADIANCE]), named_slopes(rows, surface), self)

    def to_channels(self, values: Reals) -> Reals:
        total = np.zeros((*values.shape[:-1], self.instrument.wavenumber.size), np.float32)
        for segment, weights in zip(self._segments, self._weights, strict=True):
            total[..., segment.channels] += values[..., segment.points] @ weights.T
        return total

    def to_points(self, weights: Reals) -> Reals:
        single, pairs = weights.astype(np.float32), zip(self._segments, self._weights, strict=True)
        return np.concatenate([single[..., one.channels] @ own for one, own in pairs], axis=-1)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {
            "channels": self.instrument.wavenumber,
            "segments": self._limits,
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

    def _spectrum(self, at_nodes: Reals) -> Array:
        return _weighted_sums(self._by_node, self._limits, at_nodes)

    def _transfer(self, scene: Scene) -> Transfer:
        return Transfer(scene, self.nodes, self._flat, np.float32)


@compiled
def _weighted_sums(by_node: Reals, limits: Integers, at_nodes: Reals) -> Array:
    """Do `Tuned.to_channels` for one spectrum, where a call for each segment would cost most."""
    total, used = np.zeros(limits[-1, 4]), 0
    for segment in range(len(limits)):
        first, last = limits[segment, 3], limits[segment, 4]
        part = np.zeros(last - first, np.float32)
        for node in range(limits[segment, 1], limits[segment, 2]):
            weights, value = by_node[used : used + part.size], at_nodes[node]
            for j in range(part.size):
                part[j] += weights[j] * value
            used += part.size
        for j in range(part.size):
            total[first + j] += part[j]
    return total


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

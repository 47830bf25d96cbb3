"""Monochromatic radiance at the top of the atmosphere, and its derivatives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from co2watch.retrieval import compiled, planck
from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.layers import GASES, layers_of
from co2watch.retrieval.scene import Instrument, Linearisation, Scene
from co2watch.retrieval.tables import Tables
from co2watch.science.arrays import Array

# The rows of `Transfer.linearise`. From PROFILES on come temperature and GASES, layer by layer.
RADIANCE, CLOUD_DEPTH, CLOUD_HPA, SURFACE_K, EMISSIVITY, PROFILES = range(6)


@dataclass(frozen=True)
class Segment:
    """Neighbouring points of a table that share a surface, and the channels that see them."""

    window: int
    points: slice
    channels: slice


def flattened(tables: Tables) -> dict[str, Reals]:
    """Return the cross-sections as the kernels take them, read-only so that those compile once."""
    flat = {}
    for name, values in tables.cross_section.items():
        flat[name] = np.ascontiguousarray(values, np.float32).reshape(-1, tables.wavenumber.size)
        flat[name].flags.writeable = False
    return flat


class Transfer:
    """One scene, to be evaluated on runs of points short enough to stay in the processor's cache.

    The surface reflects like a mirror, so the downwelling radiance follows the same slant path.
    """

    def __init__(
        self, scene: Scene, tables: Tables, flat: dict[str, Reals], real: type[np.floating]
    ) -> None:
        self._scene, self._wavenumber, self._flat, self._real = scene, tables.wavenumber, flat, real
        self._layers = layers_of(scene, tables, real)
        self._count = self._layers.temperature_k.size

    def radiance(self, points: slice, window: int) -> Reals:
        layers, nu = self._layers, self._wavenumber[points]
        depth = np.zeros((self._count, nu.size), self._real)
        for gas in layers.absorbers:
            table = self._flat[gas.name]
            compiled.add_depth(table, points.start, layers.cells, layers.weights, gas.column, depth)
        emitted, work = self._descend(nu, depth)
        emissivity, black = self._surface(nu, window)
        leaving = emissivity * black + (1 - emissivity) * work[3, 0]
        return np.asarray(emitted + work[2, 0] * leaving, self._real)

    def linearise(self, points: slice, window: int) -> Reals:
        """Return (row, point), with the rows named at the top of this module."""
        layers, nu, real = self._layers, self._wavenumber[points], self._real
        rows = np.zeros((PROFILES + (1 + len(GASES)) * self._count, nu.size), real)
        by_layer = rows[PROFILES:].reshape(-1, self._count, nu.size)
        depth = self._depth_and_slopes(points, by_layer)
        emitted, work = self._descend(nu, depth)
        emissivity, black = self._surface(nu, window)
        to_space, down = work[2, 0], work[3, 0]
        leaving = emissivity * black + (1 - emissivity) * down
        rows[RADIANCE] = emitted + to_space * leaving
        per_kelvin = planck.radiance_per_kelvin(nu, self._scene.surface_k[window])
        rows[SURFACE_K] = to_space * emissivity * per_kelvin
        rows[EMISSIVITY] = to_space * (black - down)
        compiled.ascend(
            nu.astype(real),
            layers.temperature_k,
            work,
            leaving.astype(real),
            (to_space * (1 - emissivity)).astype(real),
            depth,
            layers.drying,
            layers.cloud_slopes,
            by_layer,
            rows[CLOUD_DEPTH : CLOUD_HPA + 1],
        )
        return rows

    def _depth_and_slopes(self, points: slice, by_layer: Reals) -> Reals:
        layers, depth = self._layers, np.zeros(by_layer.shape[1:], self._real)
        for absorber in layers.absorbers:
            compiled.add_depth_and_slopes(
                self._flat[absorber.name],
                points.start,
                layers.cells,
                layers.weights,
                layers.weights_per_kelvin,
                absorber.column,
                absorber.power,
                depth,
                by_layer[0],
                by_layer[1 + absorber.gas],
            )
        return depth

    def _descend(self, nu: Array, depth: Reals) -> tuple[Reals, Reals]:
        layers, real = self._layers, self._real
        emitted, work = np.empty(nu.size, real), np.empty((4, self._count + 1, nu.size), real)
        compiled.descend(nu.astype(real), layers.temperature_k, depth, layers.cloud, work, emitted)
        return emitted, work

    def _surface(self, nu: Array, window: int) -> tuple[Array, Array]:
        scene = self._scene
        hinged = np.interp(nu, scene.hinge_wavenumber, scene.hinge_emissivity)
        black = planck.radiance(nu, scene.surface_k[window])
        return hinged + scene.emissivity_offset[window], black


def summed_radiance(instrument: Instrument, parts: Iterable[tuple[Segment, Reals]]) -> Array:
    """Add up what the segments give to their channels."""
    total = np.zeros(instrument.wavenumber.size)
    for segment, part in parts:
        total[segment.channels] += part
    return total


def summed_linearisation(
    instrument: Instrument, scene: Scene, parts: Iterable[tuple[Segment, Reals]]
) -> Linearisation:
    """Add up the segments' (channel, row) arrays, which come in the order of their channels."""
    channels, layers = instrument.wavenumber.size, len(scene.atmosphere.temperature_k)
    total = np.empty((channels, PROFILES + (1 + len(GASES)) * layers))
    surface = np.zeros((2, channels, len(instrument.windows)))
    filled = 0
    for segment, part in parts:
        start, stop = segment.channels.start, segment.channels.stop
        total[filled:stop] = part[filled - start :]
        total[start:filled] += part[: filled - start].astype(np.float64, copy=False)
        filled = stop
        surface[:, start:stop, segment.window] += part[:, SURFACE_K : EMISSIVITY + 1].T
    profiles = total[:, PROFILES:].reshape(channels, -1, layers)
    return Linearisation(
        radiance=total[:, RADIANCE].copy(),
        temperature=profiles[:, 0],
        log_gas={gas: profiles[:, 1 + index] for index, gas in enumerate(GASES)},
        surface_k=surface[0],
        emissivity=surface[1],
        cloud_depth=total[:, CLOUD_DEPTH],
        cloud_hpa=total[:, CLOUD_HPA],
    )

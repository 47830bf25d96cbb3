"""Monochromatic radiance at the top of the atmosphere, and its derivatives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from co2watch.retrieval import compiled
from co2watch.retrieval.compiled import Reals
from co2watch.retrieval.layers import GASES, layers_of
from co2watch.retrieval.scene import Instrument, Linearisation, Scene
from co2watch.retrieval.tables import Tables
from co2watch.science.arrays import Array, Integers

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
    `window` names the surface of all the points, or of each.
    """

    def __init__(
        self, scene: Scene, tables: Tables, flat: dict[str, Reals], real: type[np.floating]
    ) -> None:
        self._scene, self._wavenumber, self._flat, self._real = scene, tables.wavenumber, flat, real
        self._layers = layers_of(scene, tables, real)
        self._count = self._layers.temperature_k.size

    def radiance(self, points: slice, window: int | Integers) -> Reals:
        layers, nu = self._layers, self._wavenumber[points]
        depth = np.zeros((self._count, nu.size), self._real)
        for gas in layers.absorbers:
            table = self._flat[gas.name]
            compiled.add_depth(table, points.start, layers.cells, layers.weights, gas.column, depth)
        return np.asarray(self._to_space(nu, depth, window)[0][0])

    def linearise(self, points: slice, window: int | Integers) -> Reals:
        """Return (row, point), with the rows named at the top of this module."""
        layers, nu, real = self._layers, self._wavenumber[points], self._real
        rows = np.zeros((PROFILES + (1 + len(GASES)) * self._count, nu.size), real)
        by_layer = rows[PROFILES:].reshape(-1, self._count, nu.size)
        depth = self._depth_and_slopes(points, by_layer)
        surface, work = self._to_space(nu, depth, window)
        rows[RADIANCE], rows[SURFACE_K : EMISSIVITY + 1] = surface[0], surface[1:3]
        compiled.ascend(
            nu.astype(real),
            layers.temperature_k,
            work,
            surface[3],
            surface[4],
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

    def _to_space(self, nu: Array, depth: Reals, window: int | Integers) -> tuple[Reals, Reals]:
        """Return what `leave_surface` and `descend` find."""
        scene, layers, real = self._scene, self._layers, self._real
        given, found = np.empty((4, nu.size), real), np.empty((5, nu.size), real)
        own_nu, kelvin, emissivity, emitted = given
        own_nu[:], kelvin[:] = nu, scene.surface_k[window]
        hinged = np.interp(nu, scene.hinge_wavenumber, scene.hinge_emissivity)
        emissivity[:] = hinged + scene.emissivity_offset[window]
        work = np.empty((4, self._count + 1, nu.size), real)
        compiled.descend(own_nu, layers.temperature_k, depth, layers.cloud, work, emitted)
        compiled.leave_surface(own_nu, kelvin, emissivity, work, emitted, found)
        return found, work


def summed_radiance(instrument: Instrument, parts: Iterable[tuple[Segment, Reals]]) -> Array:
    """Add up what the segments give to their channels."""
    total = np.zeros(instrument.wavenumber.size)
    for segment, part in parts:
        total[segment.channels] += part
    return total


def summed_linearisation(
    instrument: Instrument, scene: Scene, parts: Iterable[tuple[Segment, Reals]]
) -> Linearisation:
    """Add up the segments' (channel, row) arrays."""
    channels, layers = instrument.wavenumber.size, len(scene.atmosphere.temperature_k)
    total = np.zeros((channels, PROFILES + (1 + len(GASES)) * layers))
    surface = np.zeros((2, len(instrument.windows), channels))
    for segment, part in parts:
        total[segment.channels] += part
        surface[:, segment.window, segment.channels] += part[:, SURFACE_K : EMISSIVITY + 1].T
    return Linearisation(total[:, RADIANCE].copy(), named_slopes(total.T.copy(), surface))


def named_slopes(rows: Reals, surface: Reals) -> dict[str, Reals]:
    """Name the rows of `Transfer.linearise`. `surface` has its two of the surface, by window."""
    layers = (len(rows) - PROFILES) // (1 + len(GASES))
    return {
        **{
            name: rows[PROFILES + index * layers : PROFILES + (index + 1) * layers]
            for index, name in enumerate(("temperature", *GASES))
        },
        "surface_k": surface[0],
        "emissivity": surface[1],
        "cloud_depth": rows[CLOUD_DEPTH : CLOUD_DEPTH + 1],
        "cloud_hpa": rows[CLOUD_HPA : CLOUD_HPA + 1],
    }

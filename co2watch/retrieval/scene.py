"""What a forward model takes and gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from co2watch.science.arrays import Array

Window = tuple[float, float]
Apodisation = Literal[
    "none", "hamming", "gaussian", "norton-beer-weak", "norton-beer-medium", "norton-beer-strong"
]


@dataclass(frozen=True, eq=False)
class Atmosphere:
    """Homogeneous layers. The first edge is the surface."""

    edges_hpa: Array
    temperature_k: Array
    # Dry-air mole fractions by lower-case formula: h2o, co2, o3, and any minor absorbers.
    ppm: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Scene:
    """Everything that decides a spectrum. Each window has its own surface."""

    atmosphere: Atmosphere
    zenith_deg: float  # of the satellite, seen from the ground
    surface_k: Array  # (window,)
    # The emissivity is linear between these hinges, held beyond them, plus its window's offset.
    hinge_wavenumber: Array
    hinge_emissivity: Array
    emissivity_offset: Array  # (window,)
    cloud_depth: float = 0.0  # of a grey layer that absorbs and does not scatter
    cloud_hpa: float = 500.0


@dataclass(frozen=True, eq=False)
class Instrument:
    """A Fourier spectrometer's channels. Each lies in one of the windows, which ascend."""

    wavenumber: Array
    max_path_cm: float
    apodisation: Apodisation
    windows: tuple[Window, ...]


class Sampling(Protocol):
    """The linear map from a model's spectral points to its channels. Both are the last axis."""

    def to_channels(self, values: NDArray[Any]) -> NDArray[Any]: ...

    def to_points(self, weights: NDArray[Any]) -> NDArray[Any]:
        """Return the weights of the points that give the same sum as these of the channels."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A spectrum and its derivatives.

    These stay at the model's own points, so that only the few combinations that a retrieval needs
    are taken to the channels.
    """

    radiance: Array  # (channel,)
    # (layer, point): temperature per K, and h2o, co2 and o3 per ln(mole fraction).
    # (window, point): surface_k and emissivity. (1, point): cloud_depth and cloud_hpa.
    slopes: Mapping[str, NDArray[Any]]
    sampling: Sampling | None = None  # None if the points are the channels

    def to_channels(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.sampling is None else self.sampling.to_channels(values)

    def to_points(self, weights: Array) -> NDArray[Any]:
        return weights if self.sampling is None else self.sampling.to_points(weights)

    def jacobian(self, name: str) -> Array:
        """Return one of the derivatives by (channel, layer or window)."""
        return np.asarray(self.to_channels(self.slopes[name]).T, np.float64)


class Forward(Protocol):
    """A forward model for one instrument."""

    @property
    def instrument(self) -> Instrument: ...

    def radiance(self, scene: Scene) -> Array:
        """Return the spectrum alone, which is cheaper."""

    def linearise(self, scene: Scene) -> Linearisation: ...

"""The state vector: which parts of a scene are unknown, and how a spectrum depends on them."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from co2watch.retrieval import grids
from co2watch.retrieval.compiled import Reals, all_within
from co2watch.retrieval.instrument_errors import ringing
from co2watch.retrieval.scene import Atmosphere, Forward, Linearisation, Scene
from co2watch.retrieval.solver import Measurement, Solution, first_guess, solve
from co2watch.science.arrays import Array

# No step of the solver may leave these, so that the forward model only sees what it can compute.
_KELVIN = (100.0, 400.0)
_PPM = (1e-300, 2e5)
_THICKEST_CLOUD = 100.0
_CLOUD_HPA = (50.0, 1500.0)  # a cloud below the ground lies on it

_PROFILES = {"co2_ppm", "co2", "temperature", "h2o", "o3"}
_MERGED_LAYERS = 4
RINGING = "ringing"


@dataclass(frozen=True, eq=False)
class Block:
    """One quantity, as a departure from the prior.

    The truth varies on a full grid, of which the retrieval resolves the part W z. The solver's
    unknowns are the weights of `modes`, which are independent and have a deviation of 1.
    """

    covariance: Array  # Sa, on the full grid
    mapping: Array  # W: (full, retrieved)
    inverse: Array  # W*: (retrieved, full)
    # From the full grid to the scene's layers or windows, if they differ: (scene, full).
    spread: Array | None = None
    # If given, only so many leading eigenvectors of the prior are retrieved. Each layer counts in
    # them by its `emphasis`. The error budget still holds the whole prior.
    leading: int | None = None
    emphasis: Array | float = 1.0

    @classmethod
    def independent(cls, deviation: float, size: int = 1, spread: Array | None = None) -> Block:
        identity = np.eye(size)
        return cls(deviation**2 * identity, identity, identity, spread)

    def scaled(self, factor: Array) -> Block:
        """Return the block of the quantity times a smooth factor, which is on the full grid."""
        block = replace(self, covariance=self.covariance * factor * factor[:, None])
        if self.leading is not None:  # saves finding the eigenvectors again
            vars(block)["modes"] = self.modes * (self.inverse @ factor)[:, None]
        return block

    @property
    def is_resolved(self) -> bool:
        """Tell whether the retrieval's grid is the full one."""
        return len(self.mapping) == len(self.inverse)

    @cached_property
    def retrieved_covariance(self) -> Array:
        """Return W* Sa W*'."""
        return self.inverse @ self.covariance @ self.inverse.T

    @cached_property
    def modes(self) -> Array:
        """Return (retrieved, mode). With all modes, M M' is `retrieved_covariance`."""
        if self.leading is None or self.leading >= len(self.inverse):
            return np.linalg.cholesky(self.retrieved_covariance).astype(np.float64)
        weighted = self.retrieved_covariance * self.emphasis
        variance, vectors = np.linalg.eigh(weighted.T * self.emphasis)
        return np.asarray(weighted @ vectors[:, -self.leading :] / variance[-self.leading :] ** 0.5)

    @cached_property
    def basis(self) -> Array:
        """Return the modes on the scene's layers or windows."""
        on_full_grid = self.mapping @ self.modes
        return on_full_grid if self.spread is None else self.spread @ on_full_grid


@lru_cache(maxsize=32)
def independent(deviation: float, size: int = 1) -> Block:
    """Return a block of uncorrelated unknowns, which soundings share with all that it has kept."""
    return Block.independent(deviation, size)


@dataclass(frozen=True, eq=False)
class Point:
    """The forward model, linearised at one state."""

    scene: Scene
    derivatives: Linearisation
    radiance: Array  # with the ringing
    jacobian: Array  # (channel, state)
    ringing: Array  # (pattern, channel)

    def responses(self, gain: Array, blocks: Mapping[str, Block]) -> dict[str, Array]:
        """Return G K: how what this gain retrieves follows each quantity on its full grid."""
        at_points, found = self.derivatives.to_points(gain), {}
        for name, block in blocks.items():
            if name == RINGING:
                found[name] = gain @ self.ringing.T
                continue
            slopes, scale = _slopes(name, self.scene, self.derivatives)
            response = (at_points @ slopes.T).astype(np.float64) * scale
            found[name] = response if block.spread is None else response @ block.spread
        return found


class StateSpace:
    """A prior scene and the blocks that may depart from it.

    Blocks are named co2_ppm, temperature, surface_k and emissivity, which are added to the scene,
    and co2, h2o, o3, cloud_depth and cloud_hpa, which are added to its logarithms. The last
    block is always the instrument's ringing, which is added to the spectrum.
    """

    def __init__(self, forward: Forward, prior: Scene, blocks: Mapping[str, Block]) -> None:
        self.forward, self.prior, self._ringing = forward, prior, ringing(forward.instrument)
        self.blocks = {**blocks, RINGING: independent(1.0, len(self._ringing))}
        self._bases = {name: block.basis for name, block in blocks.items()}
        self.rows: dict[str, slice] = {}
        self.size = 0
        for name, block in self.blocks.items():
            self.rows[name] = slice(self.size, self.size + block.modes.shape[1])
            self.size = self.rows[name].stop
        self._latest: tuple[Array, Point] | None = None

    def scene(self, state: Array) -> Scene:
        changes = {name: basis @ state[self.rows[name]] for name, basis in self._bases.items()}
        return shifted(self.prior, changes)

    def selection(self, name: str) -> Array:
        """Return the matrix that picks the weights of this block's modes out of the state."""
        rows = self.rows[name]
        return np.eye(rows.stop - rows.start, self.size, rows.start)

    def state_of(self, **departures: float) -> Array:
        """Return the state in which these blocks, of one unknown each, depart by so much."""
        state = np.zeros(self.size)
        for name, departure in departures.items():
            state[self.rows[name]] = departure / self.blocks[name].modes.item()
        return state

    def radiance(self, state: Array) -> Array | None:
        scene = self.scene(state)
        return self._rung(self.forward.radiance(scene), state) if is_computable(scene) else None

    def linearise(self, state: Array) -> Point | None:
        """Return the forward model at this state, or None if no atmosphere is like that."""
        if self._latest and np.array_equal(state, self._latest[0]):
            return self._latest[1]
        scene = self.scene(state)
        if not is_computable(scene):
            return None
        derivatives = self.forward.linearise(scene)
        like, count = derivatives.slopes["temperature"], self.rows[RINGING].start
        at_points = np.empty((count, like.shape[1]), like.dtype)
        for name, basis in self._bases.items():
            slopes, scale = _slopes(name, scene, derivatives)
            np.dot((basis.T * scale).astype(like.dtype), slopes, at_points[self.rows[name]])
        parts = [derivatives.to_channels(at_points), self._ringing]
        columns = np.concatenate(parts, dtype=like.dtype)
        radiance = self._rung(derivatives.radiance, state)
        self._latest = state.copy(), Point(scene, derivatives, radiance, columns.T, self._ringing)
        return self._latest[1]

    def _rung(self, radiance: Array, state: Array) -> Array:
        return radiance + state[self.rows[RINGING]] @ self._ringing

    @cached_property
    def sketch(self) -> Point:
        """Return the forward model at the prior on merged layers: rough, but cheap."""
        air, mean = grids.merged(self.prior.atmosphere, _MERGED_LAYERS)
        rough = copy(self)
        rough.prior, rough._latest = replace(self.prior, atmosphere=air), None
        rough._bases = {
            name: mean @ basis if name in _PROFILES else basis
            for name, basis in self._bases.items()
        }
        if (point := rough.linearise(np.zeros(self.size))) is None:
            raise FloatingPointError("the forward model gives no spectrum for the prior")
        return point

    def fit(
        self,
        measurement: Measurement,
        max_iterations: int,
        convergence: float,
        start: Array | None = None,
    ) -> Solution[Point]:
        """Solve from `start`, or else from one step that is taken with the sketch."""
        if start is None:
            start = first_guess(self, self.sketch, measurement, convergence)
        return solve(
            self,
            measurement,
            start,
            max_iterations=max_iterations,
            convergence=convergence,
        )


def shifted(scene: Scene, changes: Mapping[str, Array]) -> Scene:
    """Return the scene after these departures, named as blocks are."""
    air = scene.atmosphere
    ppm = {
        gas: values * np.exp(changes[gas]) if gas in changes else values
        for gas, values in air.ppm.items()
    }
    ppm["co2"] = ppm["co2"] + changes.get("co2_ppm", 0.0)
    cloud = {
        name: float(getattr(scene, name) * np.exp(changes[name][0]))
        for name in ("cloud_depth", "cloud_hpa")
        if name in changes
    }
    return Scene(
        Atmosphere(air.edges_hpa, air.temperature_k + changes.get("temperature", 0.0), ppm),
        zenith_deg=scene.zenith_deg,
        hinge_wavenumber=scene.hinge_wavenumber,
        hinge_emissivity=scene.hinge_emissivity,
        surface_k=scene.surface_k + changes.get("surface_k", 0.0),
        emissivity_offset=scene.emissivity_offset + changes.get("emissivity", 0.0),
        cloud_depth=cloud.get("cloud_depth", scene.cloud_depth),
        cloud_hpa=cloud.get("cloud_hpa", scene.cloud_hpa),
    )


def is_computable(scene: Scene) -> bool:
    air = scene.atmosphere
    return (
        all_within(np.concatenate([air.temperature_k, scene.surface_k]), *_KELVIN)
        and all_within(np.concatenate([*air.ppm.values()]), *_PPM)
        and scene.cloud_depth < _THICKEST_CLOUD
        and _CLOUD_HPA[0] < scene.cloud_hpa < _CLOUD_HPA[1]
    )


def _slopes(name: str, scene: Scene, derivatives: Linearisation) -> tuple[Reals, Array | float]:
    """Return a block's derivatives, and a factor for their rows that is cheaper to apply later."""
    if name == "co2_ppm":
        return derivatives.slopes["co2"], 1 / scene.atmosphere.ppm["co2"]
    slopes, is_logarithm = derivatives.slopes[name], name in ("cloud_depth", "cloud_hpa")
    return slopes, getattr(scene, name) if is_logarithm else 1.0

"""The maximum a posteriori state, by Gauss-Newton steps with Levenberg-Marquardt damping.

Rodgers (2000), chapter 5. The state is a departure from the prior, in units in which the prior's
covariance is the identity. The fit takes the noise as uncorrelated.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from co2watch.science.arrays import Array

_MOST_CORRECTIONS = 4
_CORRECTION_MARGIN = 5  # corrections shrink a few times more slowly than at first
# Products of a single-precision Jacobian stay in that precision, unless they are so large that
# their rounding would approach the prior's 1.
_MOST_IN_SINGLE = 1e6


class Tangent(Protocol):
    """A model's value and slope at one state."""

    @property
    def radiance(self) -> Array: ...

    @property
    def jacobian(self) -> Array: ...


T_co = TypeVar("T_co", bound=Tangent, covariant=True)


class Model(Protocol[T_co]):
    """What is fitted. Both methods give None for a state that cannot be."""

    def radiance(self, state: Array) -> Array | None: ...

    def linearise(self, state: Array) -> T_co | None: ...


@dataclass(frozen=True, eq=False)
class Measurement:
    """A spectrum, and one over its noise. Channels that are left out have 0 for both."""

    radiance: Array
    weight: Array

    def chi_square(self, modelled: Array) -> float:
        misfit = (self.radiance - modelled) * self.weight
        return float(misfit @ misfit)


class _Factor:
    """A positive definite matrix, ready to divide by. Raises LinAlgError if it is not one."""

    def __init__(self, matrix: Array) -> None:
        from scipy.linalg.lapack import dpotrf

        self._root, failed = dpotrf(matrix.T, lower=1, clean=0)
        if failed or not np.isfinite(self._root.diagonal()).all():
            raise np.linalg.LinAlgError("the normal equations are singular")

    def solve(self, right: Array) -> Array:
        from scipy.linalg.lapack import dpotrs

        return np.asarray(dpotrs(self._root, right, lower=1)[0])


class _Quadratic(Generic[T_co]):
    """The cost function, as it looks from one state."""

    def __init__(self, state: Array, tangent: T_co, measurement: Measurement) -> None:
        self.state, self.tangent, self.measurement = state, tangent, measurement
        self.scaled = tangent.jacobian * measurement.weight.astype(tangent.jacobian.dtype)[:, None]
        if np.einsum("ij,ij->j", self.scaled, self.scaled).max() > _MOST_IN_SINGLE:
            self.scaled = self.scaled.astype(np.float64, copy=False)
        self.precision = np.asarray(self.scaled.T @ self.scaled, np.float64)  # K' Se^-1 K + Sa^-1
        self.precision.flat[:: len(state) + 1] += 1
        self.factor = _Factor(self.precision)
        self.slope = self.slope_at(state, tangent.radiance)

    def slope_at(self, state: Array, radiance: Array) -> Array:
        """Return half the way downhill from any state, were the Jacobian there the same as here."""
        misfit = (self.measurement.radiance - radiance) * self.measurement.weight
        return misfit.astype(self.scaled.dtype) @ self.scaled - state

    def step(self, model: Model[Tangent], damping: float, tolerance: float) -> tuple[Array, float]:
        """Return the damped step, and the fall in cost that it should bring.

        A spectrum is far cheaper than its Jacobian. So the step is corrected for the model's
        curvature by chord iterations, which saves linearisations and follows curved valleys.
        """
        factor = self.factor
        if damping:
            factor = _Factor(self.precision + damping * np.eye(len(self.state)))
        step = before = factor.solve(self.slope)
        forecast = float(step @ (2 * self.slope - self.precision @ step))
        latest = step @ self.slope
        for _ in range(_MOST_CORRECTIONS):
            if (radiance := model.radiance(self.state + step)) is None:
                return before, forecast
            slope = self.slope_at(self.state + step, radiance) - damping * step
            correction = factor.solve(slope)
            if not (size := correction @ slope) < (np.inf if step is before else latest):
                return before, forecast
            before, step = step, step + correction
            if _CORRECTION_MARGIN * size**2 / latest < tolerance:
                break
            latest = size
        return step, forecast


@dataclass(frozen=True, eq=False)
class Solution(Generic[T_co]):
    """The best state, characterised at the last state that was linearised."""

    state: Array
    converged: bool
    iterations: int
    cost: float  # chi-square, plus the distance from the prior
    _local: _Quadratic[T_co]

    @property
    def tangent(self) -> T_co:
        return self._local.tangent

    @property
    def radiance(self) -> Array:
        """Return the fitted spectrum. The last step is small enough to be taken as linear."""
        step = (self.state - self._local.state).astype(self.tangent.jacobian.dtype)
        return self.tangent.radiance + self.tangent.jacobian @ step

    @property
    def measurement(self) -> Measurement:
        return self._local.measurement

    def gain(self, combinations: Array) -> Array:
        """Return C G: how these linear combinations of the state follow each channel."""
        spread = self._local.factor.solve(combinations.T).T.astype(self._local.scaled.dtype)
        return spread @ self._local.scaled.T * self.measurement.weight

    def dof_alone(self, rows: slice) -> float:
        """Return the trace of the kernel that these unknowns would have, were all else known."""
        precision = self._local.precision[rows, rows]
        return float(len(precision) - np.linalg.inv(precision).trace())


def solve(
    model: Model[T_co],
    measurement: Measurement,
    start: Array,
    *,
    max_iterations: int,
    convergence: float,
) -> Solution[T_co]:
    """Minimise the misfit plus the distance from the prior.

    A step that raises the cost, or leaves the possible states, is tried again with more damping.
    The fit has converged when the undamped step d has d' S^-1 d below `convergence` for each
    unknown (Rodgers, equation 5.29); that last step is taken too.
    """
    tangent = model.linearise(start)
    if tangent is None or not np.isfinite(cost := _cost(start, tangent, measurement)):
        raise FloatingPointError("the forward model gives no spectrum for the first guess")
    local, damping = _Quadratic(start, tangent, measurement), 0.0
    tolerance = convergence * len(start)
    for iteration in range(1, max_iterations + 1):
        newton = local.factor.solve(local.slope)
        if newton @ local.slope < tolerance:
            return Solution(local.state + newton, True, iteration, cost, local)
        if iteration == max_iterations:
            break
        step, forecast = local.step(model, damping, tolerance)
        trial = model.linearise(state := local.state + step)
        fall = cost - _cost(state, trial, measurement)
        damping = _next_damping(damping, fall / forecast)
        if trial is not None and fall > 0:
            local, cost = _Quadratic(state, trial, measurement), cost - fall
    return Solution(local.state, False, max_iterations, cost, local)


def first_guess(
    model: Model[Tangent], sketch: Tangent, measurement: Measurement, convergence: float
) -> Array:
    """Return one step from the prior, taken with a rough Jacobian there, unless it does harm."""
    prior = np.zeros(sketch.jacobian.shape[1])
    local = _Quadratic(prior, sketch, measurement)
    step, _ = local.step(model, 0.0, convergence * len(prior))
    cost = _cost(step, model.linearise(step), measurement)
    return step if cost < measurement.chi_square(sketch.radiance) else prior


def _cost(state: Array, tangent: Tangent | None, measurement: Measurement) -> float:
    if tangent is None:
        return np.inf
    return measurement.chi_square(tangent.radiance) + float(state @ state)


def _next_damping(damping: float, achieved: float) -> float:
    """Damp by how much of the forecast fall in cost the step achieved (Rodgers, section 5.7)."""
    if achieved > 0.75:
        return damping / 10 if damping > 0.5 else 0.0
    if achieved > 0.25:
        return damping
    return max(10 * damping, 1.0)

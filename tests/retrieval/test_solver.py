from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from co2watch.retrieval.budget import error_budget
from co2watch.retrieval.solver import Measurement, solve
from co2watch.retrieval.state import Block


@dataclass
class Line:
    radiance: np.ndarray
    jacobian: np.ndarray


def fit(model, y, noise, prior, start=None, max_iterations=50, convergence=1e-10):
    """Solve in units of the prior, as the solver does, and answer in the problem's own."""
    root = np.linalg.cholesky(prior)

    def whitened(x):
        line = model(root @ x)
        return line and Line(line.radiance, line.jacobian @ root)

    found = solve(
        SimpleNamespace(
            linearise=whitened, radiance=lambda x: whitened(x) and whitened(x).radiance
        ),
        Measurement(y, 1 / noise),
        np.zeros(len(prior)) if start is None else np.linalg.solve(root, start),
        max_iterations=max_iterations,
        convergence=convergence,
    )
    return SimpleNamespace(
        state=root @ found.state,
        converged=found.converged,
        iterations=found.iterations,
        gain=lambda combinations: found.gain(combinations @ root),
        dof_alone=found.dof_alone,
    )


def covariance(rng, size):
    root = rng.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def arctangent(x):
    return Line(np.arctan(x), np.diag(1 / (1 + x**2)))


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 8))
def test_linear_problem_matches_the_closed_form_in_measurement_space(seed, channels, unknowns):
    rng = np.random.default_rng(seed)
    k, prior = rng.normal(size=(channels, unknowns)), covariance(rng, unknowns)
    y, noise = rng.normal(size=channels), rng.uniform(0.1, 2, channels)
    gain = prior @ k.T @ np.linalg.inv(k @ prior @ k.T + np.diag(noise**2))

    found = fit(lambda x: Line(k @ x, k), y, noise, prior)

    assert found.converged
    assert found.iterations <= 2
    assert found.state == pytest.approx(gain @ y, abs=1e-8)
    assert found.gain(np.eye(unknowns)) == pytest.approx(gain, abs=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_nonlinear_problem_finds_the_minimum_that_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    k, prior, noise = rng.uniform(0, 1, (30, 4)), covariance(rng, 4) / 4, np.full(30, 0.02)
    y = np.exp(-k @ np.exp(rng.normal(0, 0.7, 4))) + rng.normal(0, noise)

    def model(x):
        transmitted = np.exp(-k @ np.exp(x))
        return Line(transmitted, -transmitted[:, None] * k * np.exp(x))

    whiten = np.linalg.inv(np.linalg.cholesky(prior))
    best = least_squares(
        lambda x: np.r_[(model(x).radiance - y) / noise, whiten @ x], np.zeros(4), ftol=1e-14
    )
    found = fit(model, y, noise, prior)
    assert found.converged
    assert found.state == pytest.approx(best.x, abs=1e-4)


def test_damping_converges_where_newton_steps_diverge():
    start = newton = np.array([3.0])
    for _ in range(3):
        newton = newton - np.arctan(newton) * (1 + newton**2)
    assert abs(newton[0]) > 100

    found = fit(arctangent, np.zeros(1), np.array([0.01]), np.array([[100.0]]), start)
    assert found.converged
    assert found.state == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("refusal", [None, Line(np.array([np.nan]), np.array([[np.nan]]))])
def test_step_into_impossible_states_is_shortened(refusal):
    def logarithm(x):
        return Line(np.log1p(x), np.diag(1 / (1 + x))) if x[0] > -1 else refusal

    found = fit(logarithm, np.array([-3.0]), np.array([0.01]), np.eye(1))
    assert found.converged
    assert found.state == pytest.approx(np.expm1(-3), abs=1e-4)


def test_running_out_of_steps_gives_the_best_state_so_far():
    found = fit(arctangent, np.array([1.4]), np.array([0.01]), np.array([[100.0]]), None, 3)
    assert (found.converged, found.iterations) == (False, 3)
    assert 1.4 < found.state[0] < np.tan(1.4)


def test_channel_without_weight_has_no_gain():
    k = np.array([[1.0], [2.0]])
    found = fit(lambda x: Line(k @ x, k), np.array([1.0, 99]), np.array([1, np.inf]), np.eye(1))
    assert found.state == pytest.approx([0.5])
    assert found.gain(np.eye(1))[0] == pytest.approx([0.5, 0])


def test_the_trace_alone_is_that_of_a_fit_without_the_other_unknowns():
    rng = np.random.default_rng(2)
    k, prior = rng.normal(size=(9, 5)), np.diag([4.0, 1, 1, 9, 9])
    joint = fit(lambda x: Line(k @ x, k), np.zeros(9), np.ones(9), prior)
    alone = fit(lambda x: Line(k[:, :2] @ x, k[:, :2]), np.zeros(9), np.ones(9), prior[:2, :2])
    assert joint.dof_alone(slice(2)) == pytest.approx(np.trace(alone.gain(np.eye(2)) @ k[:, :2]))


@pytest.mark.parametrize("noise", [1.0, 1e-3])
def test_a_single_precision_jacobian_gives_the_gain_of_a_double_one(noise):
    rng = np.random.default_rng(3)
    k = (rng.normal(size=(200, 1)) + 1e-3 * rng.normal(size=(200, 6))).astype(np.float32)
    single, double = (
        solve(
            SimpleNamespace(linearise=lambda x, j=j: Line(j @ x, j)),
            Measurement(np.zeros(200), np.full(200, 1 / noise)),
            np.zeros(6),
            max_iterations=1,
            convergence=1,
        ).gain(np.eye(6))
        for j in (k, k.astype(float))
    )
    assert single == pytest.approx(double, abs=1e-3 * np.abs(double).max())


def test_error_budget_adds_up_to_the_posterior_covariance():
    rng = np.random.default_rng(1)
    k, noise = rng.normal(size=(9, 7)), rng.uniform(0.5, 2, 9)
    prior = np.diag([4.0] * 3 + [0.25] * 4)
    found = fit(lambda x: Line(k @ x, k), np.zeros(9), noise, prior)
    gain, blocks = (
        found.gain(np.eye(7)[:3]),
        {"x": Block.independent(2, 3), "y": Block.independent(0.5, 4)},
    )
    responses = {"x": gain @ k[:, :3], "y": gain @ k[:, 3:]}

    parts = error_budget(gain, 1 / noise, responses, blocks, "x", joint=["y"])

    posterior = np.linalg.inv(k.T / noise**2 @ k + np.linalg.inv(prior))
    assert sum(parts.values()) == pytest.approx(posterior[:3, :3])
    assert parts["cross_state"] == pytest.approx(0.25 * responses["y"] @ responses["y"].T)
    assert not parts["interferent"].any()
    unretrieved = error_budget(gain, 1 / noise, responses, blocks, "x", joint=[])
    assert unretrieved["interferent"] == pytest.approx(parts["cross_state"])

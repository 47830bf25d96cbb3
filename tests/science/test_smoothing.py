import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.science.smoothing import smooth, smooth_column, smooth_log, to_common_prior

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@given(st.integers(0, 10**6), st.sampled_from(["profile", "prior", "kernel"]))
def test_agrees_with_plain_sums_over_the_layers_above_ground(seed, marked):
    random = np.random.default_rng(seed)
    x, xa = random.normal(400, 5, (2, 3, 5))
    kernel, a, h = random.normal(0.1, 0.1, (3, 5, 5)), *random.uniform(0.1, 1.2, (2, 3, 5))
    lowest = random.integers(0, 4, 3)
    for n, first in enumerate(lowest):
        h[n] /= h[n, first:].sum()
        if marked == "kernel":
            kernel[n, :first] = kernel[n, :, :first] = a[n, :first] = np.nan
        else:
            (x if marked == "profile" else xa)[n, :first] = np.nan
    linear, logarithmic = smooth(x, xa, kernel), smooth_log(x, xa, kernel)
    column = smooth_column(x, xa, a, h)
    for n, first in enumerate(lowest):
        air = range(first, 5)
        assert np.isnan([linear[n, :first], logarithmic[n, :first]]).all()
        for i in air:
            added = sum(kernel[n, i, j] * (x[n, j] - xa[n, j]) for j in air)
            factor = math.prod((x[n, j] / xa[n, j]) ** kernel[n, i, j] for j in air)
            assert linear[n, i] == pytest.approx(xa[n, i] + added, abs=1e-9)
            assert logarithmic[n, i] == pytest.approx(xa[n, i] * factor, abs=1e-9)
        seen = sum(h[n, j] * a[n, j] * (x[n, j] - xa[n, j]) for j in air)
        assert column[n] == pytest.approx(sum(h[n, j] * xa[n, j] for j in air) + seen, abs=1e-9)


def test_common_prior_gives_what_a_retrieval_from_it_would():
    random = np.random.default_rng(1)
    true, own, common = random.normal(400, 5, (3, 4, 6))
    kernel, weights = random.uniform(0.4, 1.2, (4, 6)), np.full((4, 6), 1 / 6)
    moved = to_common_prior(smooth_column(true, own, kernel, weights), own, common, kernel, weights)
    assert moved == pytest.approx(smooth_column(true, common, kernel, weights), abs=1e-9)


def test_a_sounding_without_a_kernel_is_nan_rather_than_its_prior():
    profile, prior = np.full((1, 3), 405.0), np.full((1, 3), 400.0)
    assert np.isnan(smooth(profile, prior, np.full((1, 3, 3), np.nan))).all()
    assert np.isnan(smooth_column(profile, prior, prior * np.nan, np.full((1, 3), 1 / 3))).all()

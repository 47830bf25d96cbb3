import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.science.drift.pooling import monthly_level_ppm
from co2watch.science.grouping import group_by


@given(st.integers(0, 10_000))
def test_levels_equal_a_plain_least_squares_fit(seed):
    random = np.random.default_rng(seed)
    present = random.random((12, 4)) < 0.6
    present[:, 0] = present[0] = True
    month, cell = np.nonzero(present)
    bias, weight = random.normal(size=month.size) + 3 * cell, random.uniform(1, 30, month.size)

    design = np.hstack([np.eye(12)[month], np.eye(4)[cell]])
    fit = np.linalg.lstsq(design * np.sqrt(weight)[:, None], bias * np.sqrt(weight))[0]
    expected = fit[:12] + np.average(fit[12:][cell], weights=weight)
    assert monthly_level_ppm(group_by(month), group_by(cell), bias, weight) == pytest.approx(
        expected
    )


def test_cells_that_never_meet_keep_their_own_level():
    month, cell, bias = np.arange(4), np.array([0, 0, 1, 1]), np.array([1.0, 2, 7, 8])
    assert monthly_level_ppm(group_by(month), group_by(cell), bias, np.ones(4)) == pytest.approx(
        bias
    )

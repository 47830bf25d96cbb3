import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.science.drift.pooling import filled_errors_ppm, mix_effect
from co2watch.science.grouping import group_by


def effect(month, cell, bias, share, weight):
    """Return each month's plain mean, and the effect of its mix."""
    months = group_by(month)
    plain = months.sum(share * bias) / months.sum(share)
    return plain, mix_effect(months, group_by(cell), bias, share, weight)


@settings(max_examples=20)
@given(st.integers(0, 10_000))
def test_offsets_far_above_the_noise_are_those_of_a_plain_least_squares_fit(seed):
    random = np.random.default_rng(seed)
    present = random.random((12, 4)) < 0.6
    present[:, 0] = present[0] = True
    month, cell = np.nonzero(present)
    bias = random.normal(size=12)[month] + 2 * cell + random.normal(0, 0.01, month.size)
    weight = random.uniform(1, 30, month.size)

    design = np.hstack([np.eye(12)[month], np.eye(4)[cell]])
    levels = np.linalg.lstsq(design * np.sqrt(weight)[:, None], bias * np.sqrt(weight))[0][:12]
    plain, mix = effect(month, cell, bias, weight, weight)
    adjusted = plain - mix.ppm
    assert adjusted - adjusted.mean() == pytest.approx(levels - levels.mean(), abs=0.002)
    assert adjusted.mean() == pytest.approx(plain.mean())


def test_cells_that_never_meet_keep_their_level_and_get_an_error():
    month, cell, bias = np.arange(4), np.array([0, 0, 1, 1]), np.array([1.0, 2, 7, 8])
    _, mix = effect(month, cell, bias, np.ones(4), np.ones(4))
    assert mix.ppm == pytest.approx(0)
    assert (mix.error_ppm > 0.3).all()


def test_one_meeting_of_two_overpasses_does_not_pass_for_an_offset():
    month, cell = np.array([0, 1, 2, 2, 3, 4]), np.array([0, 0, 0, 1, 1, 1])
    _, mix = effect(month, cell, np.array([0, 0, -1.0, 1, 0, 0]), np.full(6, 400), np.ones(6))
    assert 0 < mix.ppm[-1] - mix.ppm[0] < 1  # a plain fit takes all 2 ppm


def test_the_adjustment_helps_and_its_error_is_honest():
    random, misses, gains = np.random.default_rng(0), [], []
    for _ in range(150):
        present = random.random((14, 4)) < 0.35
        present[np.arange(14), random.integers(4, size=14)] = True
        month, cell = np.nonzero(present)
        offsets, weight = random.normal(0, 0.7, 4)[cell], random.integers(1, 4, month.size)
        bias = offsets + random.normal(size=month.size) / np.sqrt(weight)
        share = weight * random.uniform(10, 300, month.size)
        true, _ = effect(month, cell, offsets, share, weight)
        _, mix = effect(month, cell, bias, share, weight)
        misses.append((mix.ppm - true + true.mean()) / mix.error_ppm)
        gains.append([np.var(true - mix.ppm), np.var(true)])
    assert 0.9 < np.mean(np.abs(misses) < 1.96) < 0.99
    left, before = np.mean(gains, axis=0)
    assert left < 0.6 * before


def test_a_month_of_one_overpass_takes_the_scatter_of_the_others():
    counts, bias = np.array([4, 1, 4]), np.array([0.0, 3, 0])
    assert filled_errors_ppm(np.array([0.5, np.nan, 0.5]), counts, bias).tolist() == [0.5, 1, 0.5]
    none = np.full(3, np.nan)
    assert filled_errors_ppm(none, np.ones(3), bias) == pytest.approx(np.std(bias, ddof=1))
    assert np.isnan(filled_errors_ppm(none[:2], np.ones(2), bias[:2])).all()

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.science import thoning, trend

START = np.datetime64("2009-06")
either = pytest.mark.parametrize("method", [trend.trend_and_growth, thoning.trend_and_growth])


def line(steps):
    return 390 + 2.4 * steps / 12


def season(steps):
    return 2 * np.sin(2 * np.pi * steps / 12 + 1) + 0.6 * np.cos(4 * np.pi * steps / 12)


@either
@pytest.mark.parametrize(
    "steps",
    [
        np.arange(24),
        np.arange(200),
        np.r_[0:14, 20:35],
        np.r_[0:25, 110:135],
        np.flatnonzero(np.arange(60) % 12 > 2),
        np.random.default_rng(0).permutation(80)[:50],
    ],
    ids=["two years", "long", "six missing", "two runs", "a season never seen", "shuffled"],
)
def test_a_line_with_a_seasonal_cycle_comes_back_exactly(method, steps):
    trend_ppm, growth = method(START + steps, line(steps) + season(steps))
    np.testing.assert_allclose(trend_ppm, line(steps), rtol=0, atol=1e-7)
    np.testing.assert_allclose(growth, 2.4, rtol=0, atol=1e-7)


@settings(max_examples=30)
@given(
    st.lists(st.floats(-5, 5), min_size=12, max_size=12),
    st.lists(st.integers(1, 7), min_size=12, max_size=40),
)
def test_a_cycle_of_any_shape_is_removed_whatever_the_gaps(cycle, later):
    steps, cycle = np.r_[0:12, 11 + np.cumsum(later)], np.array(cycle) - np.mean(cycle)
    trend_ppm, growth = trend.trend_and_growth(START + steps, line(steps) + cycle[steps % 12])
    np.testing.assert_allclose(trend_ppm, line(steps), rtol=0, atol=1e-7)
    np.testing.assert_allclose(growth, 2.4, rtol=0, atol=1e-7)


@either
@pytest.mark.parametrize("steps", [np.arange(0), np.arange(23), np.r_[0:14, 21:35]])
def test_under_two_years_of_data_give_no_trend(method, steps):
    result = np.array(method(START + steps, line(steps)))
    assert result.shape == (2, steps.size)
    assert np.isnan(result).all()


@either
def test_a_month_without_a_value_is_a_gap(method):
    steps = np.arange(30)
    trend_ppm, _ = method(START + steps, np.where(steps == 7, np.nan, line(steps)))
    np.testing.assert_allclose(trend_ppm, np.where(steps == 7, np.nan, line(steps)))


@either
def test_a_repeated_month_is_refused(method):
    with pytest.raises(ValueError, match="more than once"):
        method(START + np.r_[0:30, 4], np.full(31, 400.0))


@either
def test_a_record_of_summers_alone_does_not_magnify_noise(method):
    steps = np.flatnonzero(np.arange(120) % 12 < 6)
    noise = np.random.default_rng(0).normal(0, 0.3, steps.size)
    trend_ppm, _ = method(START + steps, line(steps) + noise)
    assert np.abs(trend_ppm - line(steps)).max() < 0.6


@either
def test_a_lone_month_gets_no_trend_and_bends_none(method):
    steps = np.r_[0, 50:80]
    trend_ppm, growth = method(START + steps, line(steps) + 3 * (steps == 0))
    assert np.isnan([trend_ppm[0], growth[0]]).all()
    np.testing.assert_allclose(growth[1:], 2.4, rtol=0, atol=1e-7)


def test_a_month_counts_by_its_error():
    steps = np.arange(48)
    values = line(steps) + 2 * (steps == 47)
    even, weighted = (
        trend.fit(START + steps, values, np.where(steps == 47, error, 0.15)) for error in (0.15, 2)
    )
    assert weighted.growth_ppm_per_year[-1] - 2.4 < 0.1 < 1 < even.growth_ppm_per_year[-1] - 2.4


def test_growth_is_the_slope_of_the_trend_and_its_errors_match_the_scatter():
    """The truth is two random waves of three to eight years, not the process that is fitted."""
    random, steps, z = np.random.default_rng(1), np.arange(72), []
    for _ in range(40):
        rate, phase = 2 * np.pi / random.uniform(36, 96, (2, 1)), random.uniform(0, 7, (2, 1))
        wander = 0.45 * np.sin(rate * steps + phase).sum(axis=0)
        values = line(steps) + season(steps) + wander + random.normal(0, 0.18, steps.size)
        found = trend.fit(START + steps, values, np.full(steps.size, 0.15))
        true = 2.4 + 12 * 0.45 * (rate * np.cos(rate * steps + phase)).sum(axis=0)
        z.append((found.growth_ppm_per_year - true) / found.growth_error_ppm_per_year)
    assert 0.5 < np.sqrt(np.mean(np.square(z))) < 1.2
    slope = 12 * np.gradient(found.ppm)
    np.testing.assert_allclose(found.growth_ppm_per_year[1:-1], slope[1:-1], atol=0.02)


@either
def test_noaas_trend_is_close_to_its_centred_one_year_mean(method, real_data):
    table = np.loadtxt(real_data / "series" / "co2-mm-gl.csv", str, delimiter=",", skiprows=1)
    values = table[:, 2].astype(float)
    one_year_mean = np.convolve(values, np.r_[0.5, np.ones(11), 0.5] / 12, "valid")
    trend_ppm, _ = method(table[:, 0].astype("datetime64[M]"), values)
    assert np.abs(trend_ppm[6:-6] - one_year_mean).max() < 0.2

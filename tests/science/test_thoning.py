import numpy as np
import pytest

from co2watch.science import thoning


def weekly_record():
    years = 2000 + np.arange(30 * 52) * 7 / 365
    return years, 370 + 2 * (years - 2000) + 3 * np.sin(2 * np.pi * years)


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["function", "harmonics", "smooth", "trend", "growth"])
def test_every_curve_matches_noaas_own_program(real_data, curve):
    series = real_data / "series" / "co2-mm-gl.csv"
    years, values = np.loadtxt(series, delimiter=",", skiprows=1, usecols=(1, 2), unpack=True)
    expected = np.genfromtxt(
        real_data / "expected" / "ccgfilter_on_co2-mm-gl.csv", delimiter=",", names=True
    )
    fitted = getattr(thoning.fit(years, values), curve)
    np.testing.assert_allclose(fitted, expected[curve], rtol=0, atol=1e-4)


def test_a_wave_at_the_long_cutoff_is_halved_in_the_trend_and_kept_in_the_smooth_curve():
    years, values = weekly_record()
    wave = np.sin(2 * np.pi * years * 365 / 667)
    curves, inside = thoning.fit(years, values + wave), slice(300, -300)
    expected = 370 + 2 * (years - 2000) + wave / 2
    np.testing.assert_allclose(curves.trend[inside], expected[inside], rtol=0, atol=0.02)
    np.testing.assert_allclose(curves.smooth[inside], (values + wave)[inside], rtol=0, atol=0.02)


def test_pairs_of_samples_in_any_order_act_as_their_means():
    years, values = weekly_record()
    random = np.random.default_rng(0)
    values, spread = values + random.normal(size=years.size), random.normal(size=years.size)
    order = random.permutation(2 * years.size)
    paired = thoning.fit(np.r_[years, years][order], np.r_[values + spread, values - spread][order])
    expected = np.tile(thoning.fit(years, values).smooth, 2)[order]
    np.testing.assert_allclose(paired.smooth, expected, rtol=0, atol=1e-8)


def test_annual_means_get_no_harmonics():
    years = np.arange(2000.5, 2020)
    curves = thoning.fit(years, 2 * years - 3600)
    assert not curves.harmonics.any()
    np.testing.assert_allclose(curves.growth, 2)


def test_too_few_or_missing_samples_are_refused():
    years, values = weekly_record()
    with pytest.raises(ValueError, match="distinct times"):
        thoning.fit(years[:11], values[:11])
    with pytest.raises(ValueError, match="not a number"):
        thoning.fit(years, values * np.nan)

import numpy as np
import pytest

from co2watch.science import moments, site_curve
from co2watch.science.moments import departures_of
from co2watch.science.site_curve import fit
from co2watch.science.statistics import Tables
from tests.pair_tables import make_pairs

DAY = 86400.0
T2010 = 1_262_304_000.0


def inoue(time_s):
    t = (time_s - np.datetime64("2007-01-01", "s").astype(float)) / (30.4375 * DAY)
    return 382 + 0.16 * t + 3 * np.cos(2 * np.pi * (t - 3) / 12) + np.cos(4 * np.pi * (t - 5) / 12)


def test_fit_recovers_the_papers_form_in_any_order_and_skips_missing_columns():
    times = T2010 + np.random.default_rng(0).uniform(0, 900, 30) * DAY
    values = inoue(times)
    values[3] = np.nan
    curve = fit(times, values)
    between = T2010 + np.arange(0, 900, 11) * DAY
    assert curve.at(between) == pytest.approx(inoue(between), abs=1e-8)
    assert curve.coefficients[:2] == pytest.approx((382, 0.16))
    assert fit(times[::-1], values[::-1]) == curve


@pytest.mark.parametrize(
    "days",
    [
        [],
        np.linspace(0, 900, 11),
        np.linspace(0, 330, 100),
        np.add.outer(365.25 * np.arange(10), np.linspace(0, 90, 200)).ravel(),
        np.repeat([0, 150, 400], 10),
    ],
    ids=["none", "too few", "under a year", "one season", "three days"],
)
def test_data_that_cannot_determine_the_curve_give_none(days):
    times = T2010 + np.array(days) * DAY
    assert fit(times, inoue(times)) is None


def test_thirteen_monthly_profiles_cover_their_year_and_the_margin():
    times = T2010 + np.linspace(0, 366, 13) * DAY
    covered = fit(times, inoue(times)).covers(T2010 + np.array([-31, -30, 100, 396, 397]) * DAY, 30)
    assert covered.tolist() == [False, True, True, True, False]


@pytest.mark.slow
def test_the_standard_error_under_one_fitted_curve_matches_the_scatter():
    day_s = 1.3e9 + 86400 * np.arange(0, 900, 30)
    biases, errors = [], []
    for seed in range(150):
        random = np.random.default_rng(seed)
        flights_ppm = 400 + random.normal(0, 0.8, day_s.size).repeat(2)  # an ascent and a descent
        curves = {b"X": site_curve.fit(day_s.repeat(2), flights_ppm)}
        seen_ppm = 401 + random.normal(0, 1.5, day_s.size * 4)
        pairs = make_pairs(
            seen_ppm.size,
            rule="fitted-curve",
            site="X",
            reference=1,
            time=day_s.repeat(4),
            raw_ppm=seen_ppm,
        )
        sums = moments.finish_moments(
            moments.sum_pairs(pairs), curves, margin_days=1, max_days_apart=7
        )
        table = Tables(sums, departures_of(pairs)).statistics()
        biases.append(table["bias_ppm"][0])
        errors.append(table["standard_error_ppm"][0])
    assert np.mean(biases) == pytest.approx(1, abs=0.06)
    assert np.mean(errors) == pytest.approx(np.std(biases), rel=0.15)

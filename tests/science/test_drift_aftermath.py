"""Series that slope, and series after a new baseline."""

import numpy as np
import pytest

from co2watch.science.drift.aftermath import Monthly, judge_after, shift_since
from tests.monthly_bias import STABLE, START

THRESHOLD = 6.2
ONSET = START + 24


def series(seed, n, shape, noise_ppm=0.3):
    """`shape` gives the bias from the years since the onset, which are zero before it."""
    index, random = np.arange(n), np.random.default_rng(seed)
    bias_ppm = shape(np.maximum(index - 23, 0) / 12) + random.normal(0, noise_ppm, n)
    bias_ppm += 0.4 * np.sin(2 * np.pi * index / 12 + seed)
    return Monthly(START + index, bias_ppm, np.ones(n), 0.2)


def after(monthly, baseline=ONSET):
    return judge_after(monthly, ONSET, baseline, THRESHOLD)


@pytest.mark.parametrize("n_months", [18, 24, 36])
def test_a_series_that_falls_from_its_first_month_is_never_stable(n_months):
    for seed in range(8):
        falling = series(seed, 24 + n_months, lambda years: -2 * years).take(slice(24, None))
        assert falling.judged(THRESHOLD).state in ("sloping", "alarm")


def test_few_stable_series_are_called_sloping():
    states = [verdict.state for verdict in STABLE.verdicts(60, 1, np.inf)]
    assert states.count("sloping") <= 2


@pytest.mark.parametrize("noise_ppm", [0.3, 0.8])
@pytest.mark.parametrize("n_months", [24, 36, 60])
def test_a_drift_that_goes_on_past_its_baseline_warns_and_raises_no_alarm(n_months, noise_ppm):
    for seed in range(6):
        verdict, going_on = after(series(seed, 24 + n_months, lambda years: -2 * years, noise_ppm))
        assert (verdict.state, verdict.change) == ("sloping", None)
        assert going_on.slope_ppm_per_year == pytest.approx(-2, abs=0.8)


@pytest.mark.parametrize("years_more", [0.5, 1, 2])
def test_a_drift_that_levels_off_after_its_baseline_raises_no_alarm(years_more):
    for seed in range(4):
        verdict, _ = after(series(seed, 72, lambda years: -2 * np.minimum(years, years_more)))
        assert verdict.change is None


def test_the_warning_comes_long_before_a_verdict():
    verdict, going_on = after(series(0, 58, lambda years: -2 * years), ONSET + 24)
    assert verdict.state == "too-few"
    assert going_on.slope_ppm_per_year < -1


def test_an_accepted_step_is_stable_and_gives_no_warning():
    for seed in range(10):
        verdict, going_on = after(series(seed, 60, lambda years: 2.0 * (years > 0)))
        assert (verdict.change, going_on) == (None, None)


@pytest.mark.parametrize("slope", [0, -2])
@pytest.mark.parametrize("step_ppm", [-3, 3])
def test_a_later_step_alarms_whether_or_not_the_change_goes_on(slope, step_ppm):
    def shape(years):
        return -2.0 * (years > 0) + slope * years + step_ppm * (years > 3)

    for seed in range(4):
        verdict, _ = after(series(seed, 68, shape))
        assert (verdict.change.kind, verdict.change.onset) == ("step", ONSET + 36)
        assert verdict.change.size_ppm * step_ppm > 0


def test_a_series_that_comes_back_is_another_change():
    verdict, going_on = after(series(0, 72, lambda years: (6 - years) * (years > 0)))
    assert (going_on, verdict.state) == (None, "alarm")


def test_a_shift_is_measured_at_a_known_onset():
    stepped = series(0, 32, lambda years: 1.0 * (years > 0))
    shift_ppm, error_ppm = shift_since(stepped, ONSET, ONSET + 7, gradual=False)
    assert abs(shift_ppm - 1) < 2 * error_ppm < 0.6
    assert shift_since(stepped, START + 2, ONSET, gradual=False) is None

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from co2watch.science.drift import noise, scan
from co2watch.science.drift.verdict import (
    MIN_MONTHS,
    SINGLE_THRESHOLD,
    State,
    judge,
    threshold_for,
)
from tests.monthly_bias import (
    AWKWARD,
    DRIFT,
    STABLE,
    START,
    STEP,
    Case,
    alarm_percent,
    first_alarms,
    gosat_bend_ppm,
    uneven_series,
)

QUICK = settings(max_examples=20, deadline=None, derandomize=True)
INDEX = np.arange(120)
MONTHS = START + INDEX


def noisy(sigma_ppm=0.3, seed=0):
    return sigma_ppm * np.random.default_rng(seed).normal(size=INDEX.size)


def alone(bias_ppm, months=MONTHS, **options):
    return judge(months, bias_ppm, SINGLE_THRESHOLD, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "count", "most"), [(STABLE, 300, 10), (AWKWARD, 200, 15)])
def test_stable_series_seldom_alarm_in_ten_years(case, count, most):
    verdicts = case.verdicts(count, 1, SINGLE_THRESHOLD)
    assert alarm_percent(first_alarms(verdicts)) <= most
    assert 0.91 <= np.mean([v.slope_low <= 0 <= v.slope_high for v in verdicts]) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(("case", "most"), [(STEP, 15), (DRIFT, 52)])
def test_changes_are_caught_in_time(case, most):
    verdicts = replace(case, watched=most).verdicts(200, 1, SINGLE_THRESHOLD)
    assert case.median_delay(first_alarms(verdicts)) <= most


def slow_score(series):
    """The last month's score, from each model's whole covariance matrix and every onset."""
    month, y, spread, *_ = series
    n = y.size
    lag = abs(month[:, None] - month)
    angle = 2 * np.pi * month / 12
    annual, semiannual = (np.cos(k * (angle[:, None] - angle)) for k in (1, 2))

    def evidence(covariance, column=None, size=0.0):
        if column is not None:
            covariance = covariance + size**2 * np.outer(column, column)
        inverse = np.linalg.inv(covariance)
        centred = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
        squares = y @ centred @ y
        value = (np.linalg.det(covariance) * inverse.sum() * squares ** (n - 1)) ** -0.5
        if column is None:
            return value
        mean, variance = size * column @ centred @ y, 1 - size**2 * column @ centred @ column
        return value * (mean**2 * (n - 1) / squares + variance)

    stable = changed = 0.0
    for rho, chances in zip(*noise.USUAL, strict=True):
        for season, chance in zip(noise.SEASON_SIZES, chances * [0.5, 0.45, 0.05], strict=True):
            matrix = rho**lag * np.outer(spread, spread) + season**2 * (annual + 0.16 * semiannual)
            stable += chance * evidence(matrix)
            for onset in range(scan.LEAST_BEFORE, n - 1):
                ramp = np.maximum(month - month[onset - 1], 0) / 12
                for shape, column in ((scan.STEP, np.sign(ramp)), (scan.DRIFT, ramp)):
                    weight = chance * scan.onset_weight(shape, onset, n - 1)
                    changed += weight * evidence(matrix, column, shape.size)
    return np.log(changed / stable)


def test_running_sums_agree_with_whole_covariance_matrices(monkeypatch):
    rng = np.random.default_rng(3)
    months, bias = replace(AWKWARD, watched=20, step_ppm=1.5).draw(rng)
    series = noise.Series(months.astype(int), bias, rng.uniform(0.7, 1.5, bias.size), 0.0)
    expected = slow_score(series)
    assert scan.scan(series, 17).score[-1] == pytest.approx(
        expected, abs=1
    )  # one onset stands for a run
    monkeypatch.setattr(scan, "_AGE_RATIO", 1.0)  # try every onset
    assert scan.scan(series, 17).score[-1] == pytest.approx(expected, abs=1e-8)


@QUICK
@given(st.integers(0, 999), st.integers(1, 70), st.integers(0, 69), st.floats(-50, 50))
def test_later_months_never_change_a_score(seed, length, wild, size_ppm):
    rng = np.random.default_rng(seed)
    months, bias, counts = (part[:80] for part in uneven_series(rng, lean_years=False, step_ppm=1))
    bias[wild] += size_ppm
    bias[rng.random(80) < 0.1] = np.nan
    whole = alone(bias, months, weights=counts)
    part = alone(bias[:length], months[:length], weights=counts[:length])
    np.testing.assert_allclose(part.score, whole.score[:length], atol=1e-8)


@QUICK
@given(st.floats(-1e4, 1e4), st.sampled_from([-30, -1, 0.1, 7]), st.integers(0, 11))
def test_offset_sign_unit_and_calendar_month_do_not_matter(offset_ppm, factor, shift):
    months, bias = replace(AWKWARD, watched=40, step_ppm=2).draw(np.random.default_rng(4))
    moved = alone(offset_ppm + factor * bias, months + shift)
    np.testing.assert_allclose(moved.score, alone(bias, months).score, atol=1e-6)


def test_a_step_is_described():
    cycle = np.sin(2 * np.pi * INDEX / 12)
    truth = -5 + cycle + 2 * (INDEX >= 50)
    verdict = alone(truth + noisy())
    change = verdict.change
    assert (verdict.state, change.kind, change.ended) == (State.ALARM, "step", None)
    assert change.onset_earliest == change.onset == change.onset_latest == MONTHS[50]
    assert MONTHS[50] < verdict.first_alarm <= MONTHS[54]
    assert change.size_ppm == pytest.approx(2, abs=0.15)
    assert change.size_error_ppm == pytest.approx(0.3 * np.sqrt(1 / 50 + 1 / 70), rel=0.5)
    assert np.isnan(change.slope_ppm_per_year)
    assert verdict.baseline_ppm == pytest.approx(-5, abs=0.1)
    assert verdict.noise_ppm == pytest.approx(0.3, abs=0.04)
    assert verdict.seasonal_amplitude_ppm == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(verdict.fitted_ppm, truth, atol=0.25)


def test_a_drift_is_described():
    change = alone(-0.4 * np.maximum(INDEX - 47, 0) / 12 + noisy()).change
    assert change.kind == "drift"
    assert change.onset_earliest <= MONTHS[48] <= change.onset_latest < change.onset_earliest + 20
    assert change.slope_ppm_per_year == pytest.approx(-0.4, abs=0.05)
    assert change.size_ppm == pytest.approx(-2.4, abs=0.2)


def test_an_excursion_keeps_its_alarm_and_its_size():
    change = alone(3.0 * ((INDEX >= 40) & (INDEX < 50)) + noisy()).change
    assert (change.kind, change.onset, change.ended) == ("step", MONTHS[40], MONTHS[50])
    assert change.size_ppm == pytest.approx(3, abs=0.3)


def test_a_huge_step_is_not_taken_for_outliers():
    verdict = alone(100.0 * (INDEX >= 30) + noisy())
    assert (verdict.change.onset, verdict.outliers) == (MONTHS[30], ())
    assert verdict.first_alarm <= MONTHS[33]


def test_the_bend_of_gosat_v0221_is_a_drift():
    change = alone(gosat_bend_ppm(61) + noisy(0.2)[:61], MONTHS[:61]).change
    assert change.kind == "drift"
    assert change.size_ppm == pytest.approx(1.4, abs=0.3)


@pytest.mark.parametrize("wild", [[0], [3, 9], [17], [18], [30], [59]])
@pytest.mark.parametrize("size_ppm", [6, -1e9])
def test_a_wild_month_neither_alarms_nor_blinds(wild, size_ppm):
    bias = noisy() + 0.6 * (INDEX >= 64)
    clean = alone(bias)
    bias[wild] += size_ppm
    verdict = alone(bias)
    assert verdict.outliers == tuple(MONTHS[wild])
    assert MONTHS[64] < verdict.first_alarm <= clean.first_alarm + 2


@pytest.mark.slow
def test_counts_keep_lean_years_from_alarming():
    rng = np.random.default_rng(2)
    series = [[part[:72] for part in uneven_series(rng, lean_years=True)] for _ in range(80)]
    weighted = alarm_percent(first_alarms(alone(y, m, weights=n) for m, y, n in series))
    assert weighted <= 10 < alarm_percent(first_alarms(alone(y, m) for m, y, _ in series))


def test_series_without_noise():
    constant = alone(np.full(120, 3.3))
    assert (constant.state, constant.change, constant.slope_ppm_per_year) == (State.STABLE, None, 0)
    np.testing.assert_allclose(constant.fitted_ppm, 3.3)
    assert alone(np.cos(2 * np.pi * INDEX / 12)).state is State.STABLE
    assert alone(0.2 * INDEX / 12).slope_ppm_per_year == pytest.approx(0.2)
    assert alone(1.0 * (INDEX >= 24)).change.onset == MONTHS[24]


def test_a_change_far_below_the_noise_floor_is_ignored():
    bias = 0.05 * (INDEX >= 40) + noisy(0.01)
    assert alone(bias).state is State.ALARM
    assert alone(bias, noise_floor_ppm=0.2).state is State.STABLE


@pytest.mark.parametrize("length", [0, 1, 11, 12, MIN_MONTHS - 1, MIN_MONTHS])
def test_short_series_are_not_judged(length):
    verdict = alone(np.where(length > INDEX, noisy(), np.nan))
    assert verdict.n_months == length
    assert (verdict.state is State.TOO_FEW) == (length < MIN_MONTHS)
    assert not verdict.score[: MIN_MONTHS - 1].any()
    assert np.isnan(verdict.slope_ppm_per_year) == (length < 12)


def test_a_blank_month_is_a_gap():
    bias, kept = noisy() + (INDEX >= 60), INDEX % 5 > 0
    blank = alone(np.where(kept, bias, np.nan))
    np.testing.assert_allclose(blank.score[kept], alone(bias[kept], MONTHS[kept]).score)


def test_months_must_rise():
    with pytest.raises(ValueError, match="must rise"):
        alone(noisy(), MONTHS[::-1])


def test_slope_of_white_noise_agrees_with_least_squares():
    bias = 0.1 * INDEX / 12 + noisy(0.8, seed=5)
    verdict, peer = alone(bias), stats.linregress(INDEX / 12, bias)
    assert verdict.slope_ppm_per_year == pytest.approx(peer.slope, abs=0.003)
    assert verdict.slope_high - verdict.slope_low == pytest.approx(4 * peer.stderr, rel=0.25)


def test_autocorrelation_is_estimated():
    verdicts = Case(correlation=0.6).verdicts(20, 1, np.inf)
    assert np.mean([v.autocorrelation for v in verdicts]) == pytest.approx(0.6, abs=0.05)


def test_threshold_rises_in_steps_from_the_single_one():
    assert threshold_for(0, 5) == threshold_for(1, 5) == SINGLE_THRESHOLD
    assert threshold_for(32, 5) < threshold_for(33, 5) == threshold_for(64, 5)
    assert threshold_for(64, 5) < threshold_for(64, 50)


@pytest.mark.slow
def test_twelve_series_raise_under_one_false_alarm_in_five_years():
    case = Case(quiet=MIN_MONTHS, watched=60, correlation=0.3)
    verdicts = case.verdicts(360, 1, threshold_for(12, 5))
    assert 12 * alarm_percent(first_alarms(verdicts)) / 100 < 1

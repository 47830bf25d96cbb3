from dataclasses import replace

import numpy as np
import pytest

from co2watch.science.drift.verdict import SINGLE_THRESHOLD
from co2watch.science.drift.versions import version_step
from tests.monthly_bias import AWKWARD, START

INDEX = np.arange(60)
MONTHS = START + INDEX
CYCLE_PPM = np.sin(2 * np.pi * INDEX / 12)
NOISE_PPM = 0.2 * np.random.default_rng(0).normal(size=60)


def between(bias_ppm, old, new, step_ppm=0.0, **options):
    return version_step(
        MONTHS[old], bias_ppm[old], MONTHS[new], bias_ppm[new] + step_ppm, **options
    )


def test_paired_months_cancel_what_the_versions_share():
    shared = 10 * NOISE_PPM + CYCLE_PPM + 0.1 * INDEX
    step = between(shared, slice(40), slice(28, 60), 0.6, noise_floor_ppm=0.1)
    assert step.overlap
    assert step.size_ppm == pytest.approx(0.6)
    assert step.score > SINGLE_THRESHOLD


def test_a_paired_difference_below_the_floor_does_not_alarm():
    assert between(NOISE_PPM, slice(40), slice(28, 60), 0.05, noise_floor_ppm=0.2).score == 0


@pytest.mark.parametrize("old", [slice(36), slice(39)])
def test_a_step_is_found_beside_a_cycle_and_a_drift(old):
    step = between(NOISE_PPM + CYCLE_PPM + 0.05 * INDEX, old, slice(36, 48), -1.5)
    assert not step.overlap
    assert step.size_ppm == pytest.approx(-1.5, abs=2 * step.error_ppm)
    assert step.error_ppm < 0.25
    assert step.score > SINGLE_THRESHOLD


def test_the_sign_holds_when_the_new_version_covers_the_earlier_months():
    assert between(NOISE_PPM, slice(30, 60), slice(30), 2).size_ppm == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("onset", [0, 24, 36])
def test_a_drift_through_the_change_is_not_a_step(onset):
    bias = NOISE_PPM + CYCLE_PPM + 0.3 * np.maximum(INDEX - onset, 0) / 12
    assert between(bias, slice(36), slice(36, 51)).score < SINGLE_THRESHOLD


def test_a_wild_first_month_is_not_a_step():
    step = between(NOISE_PPM + 40 * (INDEX == 36), slice(36), slice(36, 44))
    assert abs(step.size_ppm) < 0.5


def test_too_few_months_give_nothing():
    assert between(NOISE_PPM, slice(36), slice(36, 41)) is None
    assert between(NOISE_PPM, slice(5), slice(5, 41)) is None
    assert between(NOISE_PPM, slice(8), slice(3, 41)) is None
    assert between(NOISE_PPM, slice(0), slice(0)) is None


def test_short_versions_seldom_alarm_and_their_errors_hold():
    steps = []
    for months, bias in replace(AWKWARD, quiet=12, watched=12).sample(200, 1):
        old = months < START + 12
        steps.append(version_step(months[old], bias[old], months[~old], bias[~old]))
    steps = [step for step in steps if step]
    assert np.mean([step.score >= SINGLE_THRESHOLD for step in steps]) <= 0.01
    assert np.mean([abs(step.size_ppm) <= 2 * step.error_ppm for step in steps]) >= 0.9

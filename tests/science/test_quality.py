from dataclasses import replace

import numpy as np
import pytest

from co2watch.science import quality
from co2watch.science.quality import Enough
from co2watch.science.times import YEAR_S
from tests.pair_tables import T0

SITES_PPM = np.array([-0.9, -0.3, 0.2, 1.0])
WMO = [0.6, 1, 1.6], [0.6, 1, 1.6], [0.1, 0.15, 0.2]


def overpasses(years, site, bias_ppm, n=1, sd_ppm=np.nan):
    columns = {
        "time_s": T0 + years * YEAR_S,
        "site": site,
        "bias_ppm": bias_ppm,
        "n": n,
        "sd_ppm": sd_ppm,
    }
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def test_a_site_that_begins_late_does_not_take_the_drift_for_its_own_bias():
    years, site = np.arange(0.01, 8, 0.02), np.arange(400) % 4
    kept = (site != 3) | (years > 6)
    years, site = years[kept], site[kept]
    summer_ppm = 0.8 * np.isin((years % 1 * 12).astype(int), (5, 6, 7))
    found = quality.assess(
        overpasses(years, site, SITES_PPM[site] + 0.25 * years + summer_ppm), Enough()
    )
    assert found.drift_ppm_per_year == pytest.approx(0.25, abs=0.005)
    assert found.site_scatter_ppm == pytest.approx(SITES_PPM.std(ddof=1), abs=0.01)
    assert found.season_scatter_ppm == pytest.approx(np.std([0, 0, 0.8, 0], ddof=1), abs=0.02)
    assert found.relative_accuracy_ppm == pytest.approx(np.hypot(0.804, 0.4), abs=0.02)
    assert found.year_to_year_ppm == pytest.approx(7 * 0.25, abs=0.03)
    assert found.offset_ppm == pytest.approx(0.25 * years.mean() + 0.2, abs=0.02)


def test_precision_is_the_scatter_of_single_pairs_about_their_sites_means():
    random, site = np.random.default_rng(0), np.arange(12) % 3
    values = [
        random.normal(SITES_PPM[one], 1.5, n) for one, n in zip(site, range(2, 14), strict=True)
    ]
    columns = (
        [function(one) for one in values]
        for function in (np.mean, len, lambda v: np.std(v, ddof=1))
    )
    by_site = [np.concatenate(values[one::3]) for one in range(3)]
    expected = np.sqrt(sum(one.size * one.var() for one in by_site) / (sum(map(len, values)) - 3))
    found = quality.assess(overpasses(np.arange(12) / 12, site, *columns), Enough())
    assert found.precision_ppm == pytest.approx(expected)


def test_the_drifts_interval_holds_the_truth_though_neighbouring_overpasses_share_errors():
    random, held, noises = np.random.default_rng(0), [], []
    for _ in range(300):
        years, site = np.sort(random.uniform(0, 5, 200)), random.integers(0, 4, 200)
        error_ppm = random.normal(0, 1, 200) + random.normal(0, 0.5, 60)[(12 * years).astype(int)]
        found = quality.assess(overpasses(years, site, 0.1 * years + error_ppm), Enough())
        held.append(found.drift_low_ppm_per_year < 0.1 < found.drift_high_ppm_per_year)
        noises.append((found.relative_accuracy_ppm**2, found.accuracy_noise_ppm**2))
    assert 0.90 <= np.mean(held) <= 0.98
    found_ppm, stated_ppm = np.sqrt(np.mean(noises, axis=0))  # no site or season has a bias
    assert stated_ppm == pytest.approx(found_ppm, rel=0.2)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_few_overpasses_give_no_accuracy_no_drift_and_no_verdict(n):
    found = quality.assess(
        overpasses(np.arange(n) * 1.0, np.arange(n), np.arange(n), 9, 1.0), Enough()
    )
    assert np.isnan([found.relative_accuracy_ppm, found.drift_ppm_per_year]).all()
    assert quality.verdicts(found, Enough(), *WMO) == ("too-few-data",) * 3


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((0.25, 0.45, 0.1, -0.009, 0.018), ("goal", "breakthrough", "threshold")),
        ((0.9, 1.0, 0.1, -0.3, -0.021), ("not-met",) * 3),
        ((0.8, 0.9, 0.8, -0.01, 0.3), ("threshold", "too-few-data", "too-few-data")),
    ],
)
def test_a_verdict_is_given_only_where_the_data_decide_it(figures, expected):
    names = ("precision_ppm", "relative_accuracy_ppm", "accuracy_noise_ppm")
    names += ("drift_low_ppm_per_year", "drift_high_ppm_per_year")
    found = quality.assess(overpasses(np.arange(20.0), 0, np.arange(20.0)), Enough())
    found = replace(found, **dict(zip(names, figures, strict=True)))
    assert quality.verdicts(found, Enough(), *WMO) == expected

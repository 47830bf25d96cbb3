import numpy as np
import pytest
from scipy import stats

from tests.pair_tables import DAY, T0, make_pairs, row, select, table_of

TRIALS = 200

# Errors in ppm of a profile, of a sounding and of a day; profiles in each campaign.
CASES = {
    "profile errors": (1, 1, 0, 1),
    "shared soundings": (0, 2, 0, 5),
    "both": (0.7, 2, 0, 5),
    "both, and daily errors": (0.7, 2, 1, 5),
}


def scatter_and_errors(rule, profile_ppm, sounding_ppm, day_ppm, profiles):
    """Fly eight campaigns of five days with uneven coverage. Each trial is a layer of the table."""
    rng = np.random.default_rng(0)
    days = (10 * np.arange(8)[:, None] + np.arange(5)).ravel()
    day = np.repeat(days, rng.geometric(0.4, days.size))
    flown = np.repeat(10 * np.arange(8), profiles) + rng.integers(0, 5, 8 * profiles)
    i, j = np.nonzero(np.abs(day[:, None] - flown) <= 3)
    error = rng.normal(0, sounding_ppm, (TRIALS, day.size))
    error += rng.normal(0, day_ppm, (TRIALS, 80))[:, day]
    pairs = make_pairs(
        (TRIALS, i.size),
        rule=rule,
        layer=np.arange(TRIALS)[:, None],
        time=T0 + day[i] * DAY,
        reference=j,
        reference_time=T0 + flown[j] * DAY,
        raw_ppm=400 + error[:, i],
        reference_ppm=400 + rng.normal(0, profile_ppm, (TRIALS, flown.size))[:, j],
    )
    rows = select(table_of(pairs.ravel()))
    ours, naive = rows["standard_error_ppm"] ** 2, rows["sd_ppm"] ** 2 / rows["n"]
    return rows["bias_ppm"].std(), ours.mean() ** 0.5, naive.mean() ** 0.5


@pytest.mark.parametrize("rule", ["radius", "averaged-box"])
@pytest.mark.parametrize("case", CASES)
def test_standard_error_matches_the_scatter_over_trials(rule, case):
    scatter, ours, naive = scatter_and_errors(rule, *CASES[case])
    assert ours / scatter == pytest.approx(1, abs=0.25)
    if (rule, case) != ("averaged-box", "profile errors"):  # where the means are independent
        assert naive / scatter < 0.75


def test_independent_pairs_have_the_textbook_error():
    values = np.random.default_rng(0).normal(400, 2, 9)
    times = dict.fromkeys(("time", "reference_time"), T0 + np.arange(9) * DAY)
    result = row(table_of(make_pairs(9, reference=np.arange(9), raw_ppm=values, **times)))
    assert result["standard_error_ppm"] == pytest.approx(values.std(ddof=1) / 3)
    assert result["overpass_standard_error_ppm"] == pytest.approx(values.std(ddof=1) / 3)
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert [result["bias_low_ppm"], result["bias_high_ppm"]] == pytest.approx(
        np.subtract(interval, 400)
    )


def test_one_overpass_has_no_standard_error_though_it_meets_two_profiles_440_km_apart():
    pairs = make_pairs(
        4, reference=[1, 1, 2, 2], site=["A", "A", "B", "B"], raw_ppm=[398, 400, 402, 404]
    )
    pairs["reference_latitude"] = [40, 40, 44, 44]
    result = row(table_of(pairs))
    assert (result["n_references"], result["n_overpasses"]) == (2, 1)
    assert np.isnan([result["standard_error_ppm"], result["bias_low_ppm"]]).all()
    assert "one overpass" in result["notes"]


def test_one_day_allows_for_an_ascent_and_a_descent_that_meet_the_same_soundings():
    rng, sites, soundings = np.random.default_rng(0), np.arange(3), 8
    site, leg, sounding = (index.ravel() for index in np.indices((sites.size, 2, soundings)))
    pairs = make_pairs(
        (2 * TRIALS, site.size),
        layer=np.arange(2 * TRIALS)[:, None],
        site=site.astype("S"),
        reference_latitude=30 * site,
        reference=2 * site + leg,
        raw_ppm=rng.normal(400, 2, (2 * TRIALS, sites.size, soundings))[:, site, sounding],
    )
    rows = select(table_of(pairs.ravel()))
    ours = (rows["standard_error_ppm"] ** 2).mean() ** 0.5
    assert ours == pytest.approx(2 / np.sqrt(sites.size * soundings), rel=0.1)


def test_one_reference_gives_no_standard_error():
    result = row(table_of(make_pairs(3, time=T0 + np.arange(3) * DAY, raw_ppm=[398, 400, 403])))
    assert np.isnan(result["standard_error_ppm"])
    assert "one place and day" in result["notes"]

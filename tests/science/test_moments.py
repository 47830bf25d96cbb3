import numpy as np
import pandas as pd
import pytest

from co2watch.science import moments
from co2watch.science.pairs import Flag
from co2watch.science.site_curve import Curve
from co2watch.science.statistics import Tables
from tests.pair_tables import DAY, T0, make_pairs, row, table_of


def finish_both(pairs, curves):
    """Finish the moments of two granules, stored as bytes, and the pairs themselves."""
    stored = b"".join(moments.sum_pairs(part).tobytes() for part in (pairs[::2], pairs[1::2]))
    joined = np.frombuffer(stored, moments.MOMENT)
    departures = np.concatenate([moments.departures_of(pairs[first::2]) for first in (0, 1)])
    apart = moments.references_apart(joined, 7)
    finished = moments.finish_moments(joined, curves, margin_days=10, max_days_apart=7)
    return (
        pd.DataFrame(Tables(finished, departures).statistics()),
        moments.finish_pairs(pairs, curves, apart, margin_days=10),
    )


def test_pairs_of_one_day_share_a_row_but_not_across_hours_of_a_fitted_curve():
    times = T0 + np.array([0, 60, 7200, DAY])
    assert moments.sum_pairs(make_pairs(4, time=times))["n"].tolist() == [3, 1]
    fitted = make_pairs(4, time=times, rule="fitted-curve")
    assert moments.sum_pairs(fitted)["n"].tolist() == [2, 1, 1]


def test_curves_fill_in_moments_and_pairs_alike():
    days = np.random.default_rng(0).uniform(0, 30, 3000)
    site = np.resize(["NRT", "NRT", "LEF"], days.size)
    truth = 390 + 0.2 * (1096 + days) / 30.4375
    pairs = make_pairs(days.size, rule="fitted-curve", time=T0 + days * DAY, site=site)
    pairs["reference"], pairs["raw_ppm"] = site == "LEF", truth - 1.5
    pairs["reference_ppm"] = pairs["unsmoothed_ppm"] = pairs["reference_time"] = np.nan
    curve = Curve((390, 0.2, 0, 0, 0, 0), T0 - 400 * DAY, T0 + 10 * DAY)
    table, finished = finish_both(pairs, {b"NRT": curve})

    used = (site == "NRT") & (days < 20)
    assert np.array_equal(finished["flags"], np.where(used, 0, Flag.OUTSIDE_FIT))
    assert finished["reference_ppm"][used] == pytest.approx(truth[used], abs=1e-9)
    assert np.isnan(pairs["reference_ppm"]).all()
    for result in (row(table), row(table_of(finished))):
        assert (result["n"], result["n_excluded"]) == (used.sum(), (~used).sum())
        assert [result["bias_ppm"], result["bias_unsmoothed_ppm"]] == pytest.approx([-1.5, -1.5])
        assert result["median_ppm"] == pytest.approx(-1.5, abs=1e-3)
        assert [result["slope"], result["sd_ppm"]] == pytest.approx([1, 0], abs=1e-4)
        assert result["standard_error_ppm"] == pytest.approx(0, abs=1e-9)  # an exact curve


def test_mean_time_of_all_granules_decides_whether_an_averaged_box_counts():
    days = np.array([-14, 14, 6, 10, -7, -7, 6, 10])
    pairs = make_pairs(8, time=T0 + days * DAY, reference=[1, 1, 2, 2, 3, 3, 2, 2])
    pairs["rule"][:6] = "averaged-box"
    table, finished = finish_both(pairs, {})
    assert np.flatnonzero(finished["flags"] == Flag.TIMES_APART).tolist() == [2, 3]
    result = row(table, rule="averaged-box")
    assert (result["n"], result["n_soundings"], result["n_excluded"]) == (2, 4, 2)


def test_export_averages_only_the_averaging_rules_and_across_the_date_line():
    pairs = make_pairs(
        5,
        rule=["temperature"] * 3 + ["radius"] * 2,
        layer=[1, 1, 2, 1, 1],
        longitude=[179, -177, 0, 0, 0],
        time=T0 + np.arange(5) * 10,
        raw_ppm=[398, 402, 390, 391, 392],
        gain=["H", "M", "H", "H", "H"],
        flags=[Flag.NO_KERNEL, Flag.UNCORRECTED, 0, 0, 0],
        observation_error_ppm=[3, 4, 1, 1, 1],
    )
    means, counts = moments.average_pairs(pairs)
    assert counts.tolist() == [1, 1, 2, 1]
    assert means["raw_ppm"].tolist() == [391, 392, 400, 390]
    names = ["longitude", "time", "gain", "flags", "observation_error_ppm"]
    assert means[2][names].item() == (
        -179,
        T0 + 5,
        b"mixed",
        Flag.NO_KERNEL | Flag.UNCORRECTED,
        2.5,
    )


def test_no_match_means_no_row():
    table, finished = finish_both(make_pairs(0), {})
    assert len(table) == finished.size == moments.average_pairs(finished)[0].size == 0

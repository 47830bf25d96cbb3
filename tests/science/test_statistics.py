import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import median_abs_deviation

from co2watch.science.moments import departures_of, sum_pairs
from co2watch.science.pairs import Flag
from co2watch.science.statistics import LABELS, WORDS, Tables
from tests.pair_tables import DAY, T0, make_pairs, row, select, table_of, tables_of

# Inoue et al. (2013), Table 4a, 5-degree boxes: number, mean and standard deviation by site.
INOUE = """NRT 40 -0.266 2.448, LHR 3 -3.173 1.733, YVR 6 -1.039 2.232, MXP 2 -0.182 1.943,
ICN 1 0.331 0, NGO 11 0.366 2.817, KIX 4 -1.299 2.781, TPE 1 4.705 0, BKK 4 -3.832 4.028,
SYD 9 -1.863 1.922, DND 1 -0.779 0, LEF 5 -2.886 1.963, NHA 7 0.061 1.852, WBI 10 -1.417 2.301,
THD 1 -1.978 0, BNE 2 -3.198 0.754, CAR 9 -2.500 2.667, HIL 11 -1.465 1.644, AAO 20 -0.331 2.267,
SGP 16 -2.656 1.876, SCA 7 -0.090 1.192, TGC 5 -0.924 2.517, SGM 2 3.630 3.739"""


def standardised(values):
    return (values - values.mean()) / values.std(ddof=1) if values.size > 1 else values * 0


def random_pairs(seed, n=200):
    rng = np.random.default_rng(seed)
    reference = rng.integers(0, 12, n)
    reference_time = T0 + rng.uniform(-45, 15, 12)[reference] * DAY
    x = 395 + reference + rng.normal(0, 0.2, n)
    return make_pairs(
        n,
        rule=rng.choice(["radius", "temperature"], n),
        reference=reference.astype(np.uint64) + 2**63,
        reference_time=reference_time,
        time=reference_time + rng.uniform(-3, 3, n) * DAY,
        site=np.array(["NRT", "a site with a long name"])[reference % 2],
        surface=rng.choice(["land", "ocean"], n),
        gain=rng.choice(["H", "M"], n),
        reference_ppm=x,
        unsmoothed_ppm=x + rng.normal(0.3, 0.1, n),
        raw_ppm=x + rng.normal(-2, 2, n),
        corrected_ppm=x + rng.normal(0, 2, n),
        flags=rng.choice([0, 0, 0, Flag.NO_KERNEL, Flag.UNCERTAIN_COLUMN], n),
    )


def test_sites_of_inoues_table_4_pool_to_its_total():
    parts = []
    for site, n, mean, sd in map(str.split, INOUE.split(",")):
        values = 400 + float(mean) + float(sd) * standardised(np.arange(float(n)))
        parts.append(make_pairs(int(n), site=site, raw_ppm=values))
    result = row(table_of(np.concatenate(parts)))
    assert result["n"] == 177
    assert [result["bias_ppm"], result["sd_ppm"]] == pytest.approx([-1.006, 2.510], abs=5e-4)


def test_corrected_correlation_is_that_of_kulawiks_table_4():
    """HIPPO-1, surface: variability 1.67, predicted error 0.58 and c 0.90 give c0 0.95."""
    phase = np.arange(20) * np.pi / 10
    x, noise = standardised(np.cos(phase)), standardised(np.sin(phase))
    columns = {"reference_ppm": 390 + 1.67 * x, "raw_ppm": 389 + 0.9 * x + 0.19**0.5 * noise}
    means = make_pairs(20, rule="averaged-box", reference=np.arange(20), **columns)
    means["observation_error_ppm"], means["smoothing_error_ppm"] = 0.58 * 10, 3
    result = row(table_of(np.repeat(means, 100)))
    assert [result["correlation"], result["predicted_error_ppm"]] == pytest.approx([0.9, 0.58])
    assert result["corrected_correlation"] == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(("rule", "expected"), [("radius", 73**0.5), ("level-flight", 5)])
def test_smoothing_error_counts_without_a_kernel_and_does_not_average_down(rule, expected):
    pairs = make_pairs(4, rule=rule, flags=Flag.NO_KERNEL, smoothing_error_ppm=3)
    pairs["observation_error_ppm"] = [8, 8, 8, np.nan]
    assert row(table_of(pairs))["predicted_error_ppm"] == pytest.approx(expected)
    pairs["observation_error_ppm"] = np.nan
    assert np.isnan(row(table_of(pairs))["predicted_error_ppm"])


@pytest.mark.slow
@settings(max_examples=3)
@given(st.integers(0, 1000))
def test_rows_agree_with_a_plain_computation_from_the_pairs(seed):
    pairs = random_pairs(seed)
    used = pairs[pairs["flags"] != Flag.UNCERTAIN_COLUMN]
    averaged = used["rule"] == b"temperature"
    when = pd.to_datetime(np.where(averaged, used["reference_time"], used["time"]), unit="s")
    labels = {name: used[name].astype(str) for name in ("rule", *LABELS[:4])} | {
        "month": np.array(when.strftime("%Y-%m")),
        "season": np.where(when.month == 11, "SON", "DJF"),
    }
    for result in table_of(pairs).to_dict("records"):
        # A year is that of the season, if there is one.
        labels["year"] = np.array(
            when.year + (when.month == 12) * (result["season"] != "all")
        ).astype(str)
        chosen = [labels[name] == result[name] for name in labels if result[name] != "all"]
        own = used[np.all(chosen, axis=0)]
        data = np.stack(
            [own[f"{name}_ppm"] for name in (result["values"], "reference", "unsmoothed")]
        )
        references = np.unique(own["reference"])
        if result["rule"] == "temperature":
            data = np.array([data[:, own["reference"] == key].mean(axis=1) for key in references]).T
        y, x, unsmoothed = data
        expected = {"n": y.size, "n_soundings": own.size, "n_references": references.size}
        expected |= {"bias_ppm": np.mean(y - x), "bias_unsmoothed_ppm": np.mean(y - unsmoothed)}
        expected["sd_ppm"] = np.std(y - x, ddof=1) if y.size > 1 else np.nan
        expected["median_ppm"] = np.median(y - x)
        mad_ppm = median_abs_deviation(y - x, scale="normal")
        expected["scaled_mad_ppm"] = mad_ppm if y.size > 1 else np.nan
        days = own["time"] // DAY  # all at one place
        differences = own[f"{result['values']}_ppm"] - own["reference_ppm"]
        passes = [differences[days == day].mean() for day in np.unique(days)]
        expected |= {"n_overpasses": len(passes), "overpass_bias_ppm": np.mean(passes)}
        expected["overpass_sd_ppm"] = np.std(passes, ddof=1) if len(passes) > 1 else np.nan
        line = [np.nan] * 3
        if references.size >= 5:
            line = [*np.polyfit(x, y, 1), np.corrcoef(x, y)[0, 1]]
        expected |= dict(zip(("slope", "intercept_ppm", "correlation"), line, strict=True))
        assert {name: result[name] for name in expected} == pytest.approx(
            expected, nan_ok=True, rel=1e-6, abs=2e-5
        )


def test_table_has_each_grouping_once_with_surfaces_apart_only_if_known():
    def groupings(pairs):
        table = table_of(pairs)
        assert not table.duplicated(["rule", "values", *LABELS]).any()
        return {" ".join(n for n in LABELS if r[n] != "all") for r in table.to_dict("records")}

    pooled = {"", "site", "gain", "band", "season", "month", "year"}
    pooled |= {"band season", "band season year", "band month"}
    assert groupings(make_pairs(2)) == pooled
    assert groupings(random_pairs(0)) == pooled | {f"surface {by}".strip() for by in pooled}


def test_layers_and_simulated_pairs_are_never_pooled():
    pairs = make_pairs(3, layer=[5, 6, 6], flags=[0, 0, Flag.SIMULATED], raw_ppm=[399, 398, 397])
    pairs["pressure_hpa"] = [500, 430, 430]
    found = select(table_of(pairs))[["layer", "simulated", "pressure_hpa", "bias_ppm"]]
    assert found.to_numpy().tolist() == [
        [5, False, 500, -1],
        [6, False, 430, -2],
        [6, True, 430, -3],
    ]


def test_excluded_pairs_leave_rows_that_say_why_and_no_figures():
    table = table_of(make_pairs(3, flags=Flag.UNCERTAIN_COLUMN | Flag.NO_KERNEL))
    assert table["site"].tolist() == ["all", "NRT"] * 2
    assert table.select_dtypes(float).isna().all(axis=None)
    result = row(table)
    assert (result["n"], result["n_excluded"]) == (0, 3)
    assert result["notes"].startswith("3 pairs excluded")
    assert result["notes"].endswith("validation.max_uncertainty_ppm")


def test_notes_count_the_pairs_of_each_flag():
    assert set(WORDS) == set(Flag)
    flags = [Flag.NO_KERNEL, Flag.NO_KERNEL | Flag.UNCORRECTED, 0]
    notes = row(table_of(make_pairs(3, flags=flags)))["notes"].split("; ")
    assert notes[:2] == ["1 pair left uncorrected", "2 pairs compared without a kernel"]


def test_order_of_granules_changes_no_bit():
    pairs = random_pairs(1, 3000)

    def in_order(starts):
        parts = [(sum_pairs(pairs[start::5]), departures_of(pairs[start::5])) for start in starts]
        tables = Tables(*map(np.concatenate, zip(*parts, strict=True)))
        return pd.DataFrame(tables.statistics()), pd.DataFrame(tables.by_overpass())

    for one, other in zip(in_order(range(5)), in_order([3, 0, 4, 2, 1]), strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    pd.testing.assert_frame_equal(in_order(range(5))[0], table_of(pairs), rtol=1e-7, atol=2e-6)


@pytest.mark.parametrize(("references", "has_line"), [(2, False), (4, False), (5, True)])
def test_a_line_needs_five_references_however_many_soundings_they_meet(references, has_line):
    reference = np.arange(500) % references
    noise = np.random.default_rng(0).normal(0, 2, 500)
    pairs = make_pairs(500, reference=reference, reference_ppm=400 + 0.1 * reference)
    pairs["raw_ppm"], pairs["observation_error_ppm"] = 400 + reference + noise, 2
    result = row(table_of(pairs))
    assert [np.isfinite(result[name]) for name in ("slope", "correlation")] == [has_line] * 2
    assert np.isnan(result["corrected_correlation"])  # which would be 8 with five


def test_the_median_and_its_scatter_ignore_an_outlier():
    result = row(table_of(make_pairs(5, raw_ppm=[399, 400, 401, 402, 450])))
    assert result["bias_ppm"] == pytest.approx(10.4)
    assert [result["median_ppm"], result["scaled_mad_ppm"]] == pytest.approx([1, 1.4826], abs=1e-5)


def test_an_overpass_has_its_own_row_under_the_site_with_most_of_its_pairs():
    pairs = make_pairs(6, site=["A", "B", "B", "A", "C", "A"], reference=[1, 2, 2, 3, 4, 1])
    pairs["reference_latitude"], pairs["corrected_ppm"] = (
        [40, 44, 44, 40, -30, 40],
        [401, 402, 406, 399, 405, 420],
    )
    pairs["time"][3] += DAY
    pairs["flags"][5] = Flag.IMPOSSIBLE
    table = pd.DataFrame(tables_of(pairs).by_overpass()).set_index("overpass")
    assert table[["n", "n_references", "bias_ppm", "median_ppm"]].round(4).T.to_dict("list") == {
        "2010-01-01 B": [3, 2, 3, 2],
        "2010-01-01 C": [1, 1, 5, 5],
        "2010-01-02 A": [1, 1, -1, -1],
    }
    assert table.loc["2010-01-01 B", "sd_ppm"] == pytest.approx(np.std([1, 2, 6], ddof=1))

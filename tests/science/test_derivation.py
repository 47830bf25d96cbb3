from collections import defaultdict
from statistics import mean, stdev

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.science import derivation
from co2watch.science.grouping import group_by
from co2watch.science.pairs import PAIR


def pairs_within(reference_days, sounding_days, window_days):
    near = np.abs(np.subtract.outer(reference_days, sounding_days)) <= window_days
    reference, sounding = np.nonzero(near)
    pairs = np.zeros(reference.size, PAIR)
    pairs["reference"], pairs["sounding"] = 2**63 + reference.astype(np.uint64), sounding
    pairs["reference_time"] = 86400 * np.asarray(reference_days)[reference]
    pairs["time"] = 86400 * np.asarray(sounding_days)[sounding]
    return pairs


def split(pairs, min_references=3):
    cells = group_by((pairs["time"] // 86400 // 90).astype(int))
    sounding, visit = (
        pairs["sounding"].astype(np.int64),
        (pairs["reference_time"] // 86400).astype(int),
    )
    return derivation.hold_out(pairs, sounding, visit, cells, min_references)


@given(st.integers(0), st.integers(5, 60), st.floats(1, 20))
def test_held_out_pairs_share_nothing_with_fitted_ones_in_any_order(seed, n, window_days):
    random = np.random.default_rng(seed)
    pairs = pairs_within(random.integers(0, 270, n), np.arange(0, 270, 0.5), window_days)
    fitted, held_out = split(pairs)
    for key in ("reference", "sounding"):
        assert not set(pairs[key][fitted]) & set(pairs[key][held_out])
    assert set(pairs["sounding"][fitted | held_out]) == set(pairs["sounding"])
    order = random.permutation(pairs.size)
    assert np.array_equal(split(pairs[order]), [fitted[order], held_out[order]])


def test_daily_flights_whose_soundings_all_overlap_still_give_a_third():
    pairs = pairs_within(np.arange(90), np.arange(0, 89.9, 0.25), 3)
    counts = [len(set(pairs["reference"][part])) for part in split(pairs)]
    assert counts == [60, 30]


def test_an_ascent_and_its_descent_stay_together():
    days = 5 + 8 * np.arange(6)
    pairs = pairs_within(np.concatenate([days + 0.5, days + 0.55]), days + 0.5, 3)
    fitted, held_out = split(pairs)
    assert (fitted.sum(), held_out.sum()) == (8, 4)


@pytest.mark.parametrize(("n", "expected"), [(1, 0), (2, 1), (3, 0), (4, 1), (5, 2), (9, 3)])
def test_each_cell_holds_out_what_it_can_spare(n, expected):
    days = np.concatenate([start + 5 + 8 * np.arange(n) for start in (0, 90, 180)])
    pairs = pairs_within(days, days, 1)
    held_days = pairs["time"][split(pairs).held_out] / 86400
    assert np.bincount((held_days // 90).astype(int), minlength=3).tolist() == [expected] * 3


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 4), st.floats(-9, 9)), min_size=1))
def test_each_visit_has_one_weight(rows):
    cell, reference, values = (np.array(column) for column in zip(*rows, strict=True))
    found = derivation.visit_means(values, reference, group_by(cell))
    plain = defaultdict(lambda: defaultdict(list))
    for key, own, value in rows:
        plain[key][own].append(value)
    for position, key in enumerate(sorted(plain)):
        means = [mean(own) for own in plain[key].values()]
        error = stdev(means) / len(means) ** 0.5 if len(means) > 1 else np.nan
        expected = pytest.approx([mean(means), error, len(means)], abs=1e-9, nan_ok=True)
        assert [column[position] for column in found] == expected


def test_a_polynomial_is_not_pulled_by_a_reference_with_many_soundings():
    days = np.linspace(0, 1800, 12)
    values = -1.76 + 2.3e-3 * days - 7.83e-7 * days**2 + np.eye(12)[3]
    rows = np.repeat(np.arange(12), np.where(np.arange(12) == 3, 500, 1))
    found, _ = derivation.fit_polynomial_ppm(days[rows], values[rows], rows, 2)
    assert found == pytest.approx(np.polyfit(days, values, 2)[::-1])


def test_a_constant_has_the_error_of_its_visits_however_often_each_is_repeated():
    values = np.random.default_rng(0).normal(0, 1, 9)
    rows = np.repeat(np.arange(9), np.arange(1, 10))
    [mean_ppm], error_ppm = derivation.fit_polynomial_ppm(1.0 * rows, values[rows], rows, 0)
    assert [mean_ppm, error_ppm] == pytest.approx([mean(values), stdev(values) / 3])

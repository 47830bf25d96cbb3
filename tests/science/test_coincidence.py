import math
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.science import coincidence
from co2watch.science.coincidence import Points
from co2watch.science.geometry import distance_km

T0 = 1_469_577_600.0  # 2016-07-27

# Coarse grids, so that places are shared and points fall on the limits.
point = st.tuples(
    st.integers(-16, 16).map(lambda step: T0 + step * 3 * 3600),
    st.sampled_from([-90.0, -88.0, -2.0, 0.0, 0.0, 3.0, 85.0, 89.0, 90.0]),
    st.sampled_from([-180.0, -178.0, -135.0, -2.0, 0.0, 3.0, 45.0, 177.0, 180.0]),
)
rows = st.lists(point, max_size=20)
seeds = st.integers(0, 2**16)
quick = settings(max_examples=60)


def points(rows):
    return Points(*np.array(rows, float).reshape(-1, 3).T)


def listed(matches):
    return list(zip(*(index.tolist() for index in matches), strict=True))


def plain(soundings, references, test):
    return [
        (i, j)
        for j, r in enumerate(references)
        for i, s in enumerate(soundings)
        if test(i, j, s, r)
    ]


def apart(a, b):
    return min(abs(a - b), 360 - abs(a - b))


def arc_km(s, r):
    def vector(latitude, longitude):
        phi, lam = math.radians(latitude), math.radians(longitude)
        return math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)

    return 2 * 6371 * math.asin(min(math.dist(vector(*s[1:]), vector(*r[1:])) / 2, 1))


@quick
@given(rows, rows, st.sampled_from([1, 300, 700, 25_000]), st.sampled_from([0, 24, 72]))
def test_radius_agrees_with_a_plain_loop(soundings, references, km, hours):
    def test(i, j, s, r):
        return arc_km(s, r) <= km and abs(s[0] - r[0]) <= hours * 3600

    found = coincidence.within_radius(points(soundings), points(references), km, hours)
    assert listed(found) == plain(soundings, references, test)


@quick
@given(rows, rows, seeds)
def test_box_agrees_with_a_plain_loop(soundings, references, seed):
    rng, n = np.random.default_rng(seed), len(references)
    height, width = rng.choice([2, 5, 90], n), rng.choice([2, 5, 180], n)
    start, end = T0 + rng.choice([-np.inf, -86400, 0], n), T0 + rng.choice([-21600, 0, np.inf], n)

    def test(i, j, s, r):
        inside = abs(s[1] - r[1]) <= height[j] and apart(s[2], r[2]) <= width[j]
        return inside and start[j] <= s[0] < end[j]

    found = coincidence.in_box(points(soundings), points(references), height, width, start, end)
    assert listed(found) == plain(soundings, references, test)


@quick
@given(rows, rows, seeds, st.sampled_from([5, 180]))
def test_same_day_box_agrees_with_a_plain_loop(soundings, references, seed, degrees):
    rng, n = np.random.default_rng(seed), len(references)
    group, preferred = rng.integers(0, 2, n), rng.random(n) < 0.3

    def reaches(s, r):
        one, other = (
            datetime.fromtimestamp(p[0], UTC) + timedelta(hours=r[2] / 15) for p in (s, r)
        )
        return one.date() == other.date() and max(abs(s[1] - r[1]), apart(s[2], r[2])) <= degrees

    def test(i, j, s, r):
        km = {
            k: float(distance_km(s[1], s[2], other[1], other[2]))
            for k, other in enumerate(references)
            if reaches(s, other)
        }
        km = {k: away for k, away in km.items() if preferred[k]} or km
        rivals = [
            (min(km[m] for m in km if group[m] == group[k]), abs(s[0] - references[k][0]), k)
            for k in km
        ]
        return bool(rivals) and min(rivals)[2] == j

    found = coincidence.same_day_box(
        points(soundings), points(references), degrees, group, preferred
    )
    assert listed(found) == plain(soundings, references, test)


@quick
@given(rows, rows, seeds)
def test_temperature_rule_agrees_with_a_plain_loop(soundings, references, seed):
    rng = np.random.default_rng(seed)
    ours, theirs = (rng.choice([250, 251.9, 252, np.nan], len(p)) for p in (soundings, references))

    def test(i, j, s, r):
        terms = (s[1] - r[1]) / 10, apart(s[2], r[2]) / 30, (ours[i] - theirs[j]) / 2
        return sum(term**2 for term in terms) < 1 and abs(s[0] - r[0]) <= 86400

    scales = {"latitude_scale": 10, "longitude_scale": 30, "temperature_scale": 2}
    found = coincidence.similar_temperature(
        points(soundings), points(references), ours, theirs, days=1, **scales
    )
    assert listed(found) == plain(soundings, references, test)


def test_overpass_across_the_date_line_is_on_the_sites_day():
    site = points([(T0 + 3600, -17, 179)])  # about 13:00 local time
    soundings = points([(T0 + days * 86400, -17, -179) for days in (-1, 0, 1)])
    assert listed(coincidence.same_day_box(soundings, site, 5, [0], [True])) == [(1, 0)]


def test_float_noise_in_time_does_not_move_a_sounding_across_a_limit():
    here = points([(T0, 0, 0)])
    soundings = points([(T0 + s, 0, 0) for s in (-0.01, -1e-4, 3600 - 1e-4, 3600 + 1e-4, 3600.01)])
    assert coincidence.within_radius(soundings, here, 1, 1)[0].tolist() == [0, 1, 2, 3]
    assert coincidence.in_box(soundings, here, 1, 1, T0, T0 + 3600)[0].tolist() == [1]


def test_large_granule_is_matched_in_little_memory():
    rng = np.random.default_rng(0)
    soundings, references = (
        Points(T0 + rng.uniform(0, 86400, n), rng.uniform(20, 50, n), rng.uniform(-180, 180, n))
        for n in (200_000, 200)
    )
    tracemalloc.start()
    i, j = coincidence.in_box(soundings, references, 2, 2, -np.inf, np.inf)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    for k in (0, 99, 199):  # from different batches
        east = np.abs(soundings.longitude - references.longitude[k])
        north = np.abs(soundings.latitude - references.latitude[k])
        expected = np.flatnonzero((north <= 2) & (np.minimum(east, 360 - east) <= 2))
        assert np.array_equal(i[j == k], expected)

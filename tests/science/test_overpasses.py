import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.science import overpasses
from co2watch.science.geometry import distance_km
from co2watch.science.moments import sum_pairs
from tests.pair_tables import DAY, T0, make_pairs


@settings(max_examples=30)
@given(st.integers(0), st.integers(1, 25))
def test_places_of_one_day_are_linked_as_a_plain_search_links_them(seed, n):
    random = np.random.default_rng(seed)
    north, east, day = (
        random.uniform(20, 50, n),
        random.uniform(-15, 15, n),
        random.integers(0, 3, n),
    )
    pairs = make_pairs(
        n, reference=np.arange(n), site=np.arange(n).astype("S"), time=T0 + (day + 0.5) * DAY
    )
    pairs["reference_latitude"], pairs["reference_longitude"] = north, east
    joined = (distance_km(north[:, None], east[:, None], north, east) <= 1000) & (
        day[:, None] == day
    )
    for _ in range(n):
        joined = joined @ joined
    found = overpasses.overpasses(sum_pairs(pairs), 1000).of_row
    assert np.array_equal(found[:, None] == found, joined)


def test_an_overpass_across_midnight_utc_is_one_and_each_pair_can_name_it():
    pairs = make_pairs(
        3, site="HNL", reference_longitude=-157.9, time=T0 + np.array([-60, 60, DAY])
    )
    sums = sum_pairs(pairs)
    assert sums.size == 3
    names = overpasses.Names(sums, 1000).of_pairs(pairs)
    assert names == ["2009-12-31 HNL", "2009-12-31 HNL", "2010-01-01 HNL"]

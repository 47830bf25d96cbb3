"""Orbits and regional subsets of one day."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.science.same_data import Places, share_a_sounding
from tests.deliveries import (
    day_file,
    some_soundings,
    standings,
    tables,
    tables_of,
)
from tests.harness import ingest

SPLITS = {
    "orbits": lambda day: day["time"].dt.hour < 9,
    "regions": lambda day: day["latitude"] < 20,
    "every other sounding": lambda day: np.arange(day.sizes["sounding"]) % 2 == 0,
}


@pytest.mark.parametrize("split", SPLITS)
def test_all_parts_of_a_day_count(store, tmp_path, split):
    whole, chosen = day_file(tmp_path), SPLITS[split]
    name = "part.h5" if split == "every other sounding" else whole.name
    first = some_soundings(whole, tmp_path / "a" / name, chosen)
    second = some_soundings(whole, tmp_path / "b" / name, lambda day: ~chosen(day))
    ingest(store, first, second)
    assert tables(store) == tables_of(tmp_path / "whole", whole)


def test_one_shared_sounding_makes_issues_and_a_newer_version_displaces_only_its_own(
    store, tmp_path
):
    whole, number = day_file(tmp_path), np.arange(250)

    def part(name, chosen, **options):
        return some_soundings(whole, tmp_path / f"{name}.h5", lambda _: chosen, **options)

    ingest(store, part("a", number <= 100, produced="2023-07-01"), part("c", number > 200))
    ingest(store, part("b", (number >= 100) & (number <= 200), produced="2023-07-02"))
    assert standings(store) == ["superseded", "counts", "counts"]
    ingest(store, part("newer", number > 220, version="V03.06"))
    assert standings(store) == ["superseded", "older-version", "counts", "counts"]


_SOUNDINGS = st.lists(
    st.tuples(st.integers(0, 6), st.integers(0, 3), st.sampled_from([-179.75, 0, 179.75])),
    min_size=1,
    max_size=8,
)


@given(_SOUNDINGS, _SOUNDINGS)
def test_sharing_agrees_with_comparing_every_two_soundings(one, other):
    expected = any(
        abs(a[0] - b[0]) <= 1 and a[1] == b[1] and abs(a[2] - b[2]) in (0, 359.5)
        for a in one
        for b in other
    )
    places = (Places(*np.array(sorted(each), float).T) for each in (one, other))
    assert share_a_sounding(*places, seconds=1, degrees=0.6) == expected

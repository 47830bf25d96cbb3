from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.base.netcdf import decode_times


@pytest.mark.parametrize(
    ("value", "units", "calendar", "expected"),
    [
        (59.5, "days since 2020-01-01", "", "2020-02-29T12"),
        (59.5, "days since 2020-01-01", "noleap", "2020-03-01T12"),
        (45, "days since 2021-01-01", "360_day", "2021-02-15"),
        (359, "days since 2021-01-01", "360_day", "2021-12-30"),
        (17_067_072, "hours since 1-1-1 00:00:0.0", "standard", "1948-01-01"),
        (1, "Hours since 2020-01-01 09:00:00 +09:00", "Gregorian", "2020-01-01T01"),
        (90.25, "s since 2020-01-01T00:00:00Z", "", "2020-01-01T00:01:30.25"),
        (13.5, "months since 2020-01-01", "", "2021-02-15"),
    ],
)
def test_times_are_decoded_in_their_calendar(value, units, calendar, expected):
    time, missing = decode_times(np.array([value, np.nan]), units, calendar)
    assert time == np.datetime64(expected)
    assert np.isnat(missing)


@given(st.lists(st.integers(0, 2 * 10**9), min_size=1, max_size=5))
def test_unix_times_match_the_standard_library(seconds):
    times = decode_times(np.array(seconds, float), "seconds since 1970-01-01")
    assert times.tolist() == [datetime.fromtimestamp(s, UTC).replace(tzinfo=None) for s in seconds]


def test_the_days_of_a_360_day_year_stay_distinct_and_in_their_months():
    times = decode_times(np.arange(360.0), "days since 2021-01-01", "360_day")
    assert np.unique(times).size == 360
    assert np.unique(times.astype("datetime64[M]"), return_counts=True)[1].tolist() == [30] * 12


@pytest.mark.parametrize(
    ("value", "units", "calendar", "cause"),
    [
        (1, "days", "", "not ones like"),
        (1, "days since launch", "", "cannot be read"),
        (1, "days since 2020-01-01", "martian", "martian"),
        (1e30, "days since 2020-01-01", "", "impossible"),
    ],
)
def test_unreadable_times_are_refused(value, units, calendar, cause):
    with pytest.raises(InputError, match=cause):
        decode_times(np.array([value], float), units, calendar)

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.science import legs
from co2watch.science.legs import cut
from co2watch.science.samples import average_repeats
from tests.flights import hippo, samples


def flown(plan, step_s, noise_m=0.0):
    """Samples along straight lines between (minute, metres)."""
    minutes, metres = np.transpose(plan)
    time_s = np.arange(0, minutes[-1] * 60 + 1, step_s)
    noise = np.random.default_rng(0).normal(0, noise_m, time_s.size)
    return samples(np.interp(time_s / 60, minutes, metres) + noise, time_s=time_s)


def outline(track, **options):
    return [leg.reason or leg.kind for leg in cut(track, **options)]


def test_repeated_times_are_averaged_and_counted():
    track = samples(
        [900, 500, 500, 700, 500],
        [410, 400, 402, 390, 407],
        time_s=[3600, 1800, 1799.999999, 1800, 1800],
        temperature_k=[np.nan, 280, np.nan, 270, 282],
        longitude=[0, 179.9, -179.9, 0, 179.9],
    )
    averaged = average_repeats(track)
    assert averaged.co2_ppm.tolist() == [403, 390, 410]
    assert averaged.n_repeats.tolist() == [3, 1, 1]
    assert averaged.temperature_k == pytest.approx([281, 270, np.nan], nan_ok=True)
    assert abs(averaged.longitude[0]) > 179


def test_averages_of_averages_keep_their_weights():
    averaged = average_repeats(samples([5, 5], [400, 404], time_s=0, n_repeats=[3, 1]))
    assert (averaged.co2_ppm.tolist(), averaged.n_repeats.tolist()) == ([401], [4])


@pytest.mark.parametrize("step_s", [1, 5, 60])
def test_stairs_are_one_ascent_and_the_boundary_layer_leg_is_level(step_s):
    plan = [(0, 300), (5, 1800), (13, 1800), (18, 3300), (28, 3300), (38, 7000), (80, 7000)]
    track = flown([*plan, (95, 400), (110, 520), (130, 400), (140, 4000)], step_s, noise_m=5)
    assert outline(track) == ["ascent", "level", "descent", "level", "ascent"]
    ends_minute = [track.time_s[leg.indices[-1]] / 60 for leg in cut(track)]
    assert ends_minute == pytest.approx([38, 80, 95, 130, 140], abs=1.5)


def test_airliner_flights_are_parted_and_a_step_at_cruise_is_no_profile():
    one = flown(
        [(0, 600), (20, 10_000), (140, 10_000), (144, 10_600), (300, 10_600), (325, 600)], 20
    )
    time_s = np.concatenate([one.time_s + day * 86400 for day in range(30)])
    flight = ["ascent", "level", legs.TOO_SHALLOW, "level", "descent"]
    assert outline(samples(np.tile(one.altitude_m, 30), time_s=time_s)) == flight * 30


def test_twelve_flasks_ten_minutes_apart_are_one_profile():
    heights_m = [8000, 7000, 6000, 5000, 4000, 3200, 2400, 1800, 1300, 900, 600, 550]
    (leg,) = cut(samples(heights_m, time_s=np.arange(12) * 600))
    assert (leg.kind, leg.reason, leg.indices.size) == ("descent", None, 12)


def test_unusable_profiles_say_why():
    assert outline(samples([500, 3000, 6000])) == [legs.TOO_FEW]
    assert outline(samples([500, 3000, 6000]), min_samples=3) == ["ascent"]
    assert outline(samples(np.arange(0, 1500, 100))) == [legs.TOO_SHALLOW]
    assert outline(samples([])) == []


def test_the_files_own_profile_numbers_win():
    up = np.linspace(0, 5000, 10)
    track = samples(
        np.r_[up, up[::-1], up], profile_number=np.repeat([7, 8, -1, 9], [5, 5, 10, 10])
    )
    assert outline(track) == ["ascent", "ascent", legs.UNNUMBERED, "ascent"]


def test_a_profile_number_used_again_the_next_day_is_another_profile():
    up, time_s = np.linspace(0, 5000, 10), np.r_[0:10, 86400:86410]
    assert outline(samples(np.r_[up, up], time_s=time_s, profile_number=1)) == ["ascent"] * 2


@given(
    st.lists(
        st.tuples(st.sampled_from([0, 1, 60, 600, 9000]), st.sampled_from([0, 30, -30, 900, -900]))
    )
)
def test_legs_cover_any_track_and_never_cross_a_gap(moves):
    time_s, altitude_m = np.cumsum(np.reshape(moves, (-1, 2)), axis=0).T
    found = cut(samples(altitude_m, time_s=time_s))
    assert {index for leg in found for index in leg.indices} == set(range(len(moves)))
    assert sum(leg.indices.size - 1 for leg in found) == np.sum(np.diff(time_s) <= 3600)
    for leg in found:
        assert (np.diff(time_s[leg.indices]) <= 3600).all()
        climb_m = altitude_m[leg.indices[-1]] - altitude_m[leg.indices[0]]
        assert leg.kind == "level" or (climb_m > 0) == (leg.kind == "ascent")


def test_the_c130_underflight_gives_five_profiles(real_data):
    path = real_data / "aircraft/ACTAMERICA-mrg05-c130_merge_20160727_R3.ict"
    n_header = int(path.read_text("latin-1").split(",")[0])
    rows = pd.read_csv(path, skiprows=n_header - 1, skipinitialspace=True, encoding="latin-1")
    rows = rows[(rows.filter(regex="^CO2_").iloc[:, 0] > 0) & (rows.GPS_ALT > -1)]
    track = samples(rows.GPS_ALT * 1e3, time_s=rows.iloc[:, 0])
    assert Counter(outline(track)) == {"ascent": 2, "descent": 3, "level": 3}


def test_hippo_flasks_are_cut_at_the_bottom_of_a_dip(real_data):
    flasks = hippo(real_data, "medusa", "2009-11-15")
    dip = flasks.take(flasks.time_s % 86400 < 4500)
    for track in (dip, samples(dip.altitude_m, time_s=dip.time_s)):
        profiles = [leg for leg in cut(track) if leg.kind != "level" and not leg.reason]
        assert [leg.kind for leg in profiles] == ["descent", "ascent"]
        assert dip.altitude_m[profiles[0].indices[-1]] == 191

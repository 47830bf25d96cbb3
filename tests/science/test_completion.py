from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.data.tables import climate
from co2watch.formats.registry import read_file
from co2watch.science import atmosphere
from co2watch.science.completion import complete
from co2watch.science.geometry import distance_km
from co2watch.science.smoothing import smooth, smooth_column
from co2watch.science.stratosphere import shifted_to
from co2watch.science.towers import tower_values
from co2watch.science.tropopause import lapse_rate_tropopause_m
from co2watch.science.whole_profile import with_prior
from co2watch.simulate import swir, truth
from tests.flights import hippo, samples, seconds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning:co2watch")

HEIGHTS_M = np.arange(1000.0, 8001, 50)
EDGES_HPA = np.linspace(truth.SURFACE_HPA, 0, 21)
MIDDLES_HPA = (EDGES_HPA[:-1] + EDGES_HPA[1:]) / 2


def sloping(**options):
    """From 410 ppm at 1 km to 403 ppm at 8 km."""
    return complete(samples(HEIGHTS_M, 411 - HEIGHTS_M / 1e3), climate(), **options)


def at_m(whole, altitude_m):
    return whole.at(atmosphere.pressure_hpa(altitude_m))


def simulated(time, latitude, longitude):
    height_m = np.arange(300.0, 11_001, 50)
    ppm = truth.co2_ppm(time, latitude, longitude, atmosphere.pressure_hpa(height_m))
    return samples(height_m, ppm, time_s=seconds(time), latitude=latitude)


@pytest.mark.parametrize(
    ("sampler", "day", "place", "count", "published_ppm"),
    [
        ("pfp", "2009-01-30", (36.604, -97.486), 9, 387.8),
        ("medusa", "2009-11-15", (-34.406, 150.879), 13, 386.5),
    ],
    ids=["Lamont", "Wollongong"],
)
def test_hippo_flasks_give_tccons_published_column(
    real_data, sampler, day, place, count, published_ppm
):
    flasks = hippo(real_data, sampler, day)
    near = flasks.take(distance_km(flasks.latitude, flasks.longitude, *place) < 400)
    assert len(near) == count
    assert complete(near, climate()).xco2_ppm == pytest.approx(published_ppm, abs=1)


def column_errors_ppm(option, latitudes=(-60, -35, 0, 20, 36, 50, 70)):
    """Completed minus true XCO2, for simulated flights that end at 11 km."""
    errors_ppm = []
    for time in ("2010-01-15", "2016-04-15", "2020-07-15", "2023-10-15"):
        for latitude in latitudes:
            # Model and prior have the right shape, and a level that is 3 ppm off.
            model_ppm = truth.co2_ppm(time, latitude, 140, MIDDLES_HPA) + 3
            flight, model = simulated(time, latitude, 140), (MIDDLES_HPA, model_ppm)
            whole = complete(flight, climate(), stratosphere=option, model=model)
            layers_ppm = with_prior(whole.layer_means(EDGES_HPA), *model, whole)
            xco2_ppm = layers_ppm.mean() if option == "prior" else whole.xco2_ppm
            errors_ppm.append(xco2_ppm - truth.xco2_ppm(time, latitude, 140))
    return np.array(errors_ppm)


@pytest.mark.parametrize("option", ["age", "model", "prior"])
def test_a_profile_that_ends_at_11_km_gives_the_simulated_column_within_1_ppm(option):
    assert np.abs(column_errors_ppm(option)).max() < 1


@pytest.mark.parametrize("option", ["model", "prior"])
def test_the_true_gradient_gives_the_true_column_where_the_flight_passes_the_tropopause(option):
    assert np.abs(column_errors_ppm(option, latitudes=(60, 70))).max() < 0.05


def test_holding_the_top_sample_misses_the_stratospheres_lag():
    errors_ppm = column_errors_ppm("top")
    assert (errors_ppm > column_errors_ppm("model")).all()
    assert errors_ppm.mean() == pytest.approx(1, abs=0.3)


def test_the_column_kernel_changes_xco2_by_under_04_ppm(tmp_path):
    """Inoue et al. (2013) found this of GOSAT's real kernels."""
    changes_ppm = []
    for month in (1, 4, 7, 10):
        granule = read_file(swir.write_l2(tmp_path, date(2020, month, 15), n=25))
        names = ("time", "latitude", "longitude", "prior", "column_kernel", "pressure_weight")
        for *place, prior, kernel, weights in zip(*(granule[n].values for n in names), strict=True):
            whole = complete(simulated(*place), climate())
            layers_ppm = whole.layer_means(np.linspace(truth.SURFACE_HPA, 0, swir.N_LAYERS + 1))
            changes_ppm.append(smooth_column(layers_ppm, prior, kernel, weights) - whole.xco2_ppm)
    assert 0.01 < np.abs(changes_ppm).max() < 0.4


@given(
    st.lists(
        st.tuples(st.floats(-400, 30_000), st.floats(380, 450), st.floats(0.9, 1.1)), min_size=1
    ),
    st.sampled_from([None, np.nan, -20.0, 2500.0]),
)
def test_a_profile_shorter_than_the_kernel_is_completed_never_nan(rows, ground_m):
    height_m, ppm, ratio = np.transpose(rows)
    flight = samples(height_m, ppm, pressure_hpa=atmosphere.pressure_hpa(height_m) * ratio)
    whole = complete(flight, climate(), ground_m=ground_m)
    layers_ppm = whole.layer_means(np.linspace(1165.91, 0, 29)[None])
    seen_ppm = smooth(layers_ppm, np.full((1, 28), 400.0), np.full((1, 28, 28), 1 / 28))
    values_ppm = np.r_[layers_ppm[0], seen_ppm[0], whole.at([0, 2000]), whole.xco2_ppm]
    assert ((values_ppm > 379.99) & (values_ppm < 450.01)).all()
    assert 0 < whole.uncertainty_ppm < 15


def test_the_lowest_and_the_top_sample_are_held():
    whole = sloping(stratosphere="top")
    assert at_m(whole, [0, 4000, 12_000, 40_000]) == pytest.approx([410, 407, 403, 403], abs=0.03)
    assert (whole.bottom_hpa, whole.top_hpa) == pytest.approx((898.7, 356.0), abs=0.1)
    assert whole.join_hpa == whole.tropopause_hpa < 200
    assert not any([whole.ground_known, whole.tower_used, whole.tropopause_measured])


def test_xco2_is_weighted_by_mass_above_the_ground():
    for ground_m in (0, 1000):
        pressure_hpa = np.linspace(atmosphere.pressure_hpa(ground_m), 1e-3, 100_000)
        plain_ppm = np.mean(np.clip(411 - atmosphere.altitude_m(pressure_hpa) / 1e3, 403, 410))
        whole = sloping(stratosphere="top", ground_m=ground_m)
        assert whole.xco2_ppm == pytest.approx(plain_ppm, abs=0.03)


def test_tower_inlets_below_the_flight_are_used():
    whole = sloping(ground_m=200, tower=[(650, 415), (250, 425), (1200, 999)])
    assert at_m(whole, [250, 450, 650, 1250]) == pytest.approx([425, 420, 415, 409.75], abs=0.05)
    assert whole.bottom_hpa == pytest.approx(atmosphere.pressure_hpa(250), abs=0.1)
    assert whole.tower_used


def test_ramp_runs_to_an_upper_value_only_if_that_is_above_the_flight():
    whole = sloping(upper=(256.0, 399.0), stratosphere="top")
    assert whole.at([400, 306, 200, 10]) == pytest.approx([403.81, 401, 399, 399], abs=0.03)
    assert whole.upper_used
    assert sloping(upper=(500.0, 399.0)).xco2_ppm == sloping().xco2_ppm


def test_stratosphere_lags_the_chosen_record():
    noaa, inoue = sloping(), sloping(record="inoue")
    # At 30 km and 40 N the air is about four years old, and 2016 had 403 ppm.
    assert at_m(noaa, 30_000) == pytest.approx(403.1, abs=1.2)
    assert at_m(inoue, 30_000) == pytest.approx(381.2 + 10 * 1.9, abs=1.2)
    assert at_m(noaa, 10_000) == at_m(inoue, 10_000) == pytest.approx(403)


def test_samples_in_the_stratosphere_stay_as_measured_and_show_the_tropopause():
    height_m = np.arange(25.0, 20_000, 50)
    flight = samples(
        height_m, 410 - height_m / 1e3, temperature_k=atmosphere.temperature_k(height_m)
    )
    whole = complete(flight, climate())
    assert whole.tropopause_measured
    assert whole.tropopause_hpa == pytest.approx(226.3, abs=4)
    assert whole.temperature_500_k == pytest.approx(251.9, abs=0.1)
    assert at_m(whole, 19_000) == pytest.approx(391, abs=0.01)
    assert whole.join_hpa == whole.top_hpa
    assert np.isnan(complete(flight.take(height_m < 4000), climate()).temperature_500_k)


@pytest.mark.parametrize(
    ("height_m", "found_m"),
    [
        (np.arange(0.0, 14_000, 100), 11_000),
        (np.arange(0.0, 12_500, 100), None),  # lacks the 2 km above
        (np.arange(12_000.0, 20_000, 100), None),  # starts above it
        (np.array([3000.0, 9000, 13_000, 17_000]), None),  # too coarse
    ],
)
def test_wmo_rule_passes_over_a_thin_inversion_and_needs_enough_levels(height_m, found_m):
    inversion_k = np.interp(height_m, [6000, 6300], [0, 4])
    temperature_k = atmosphere.temperature_k(height_m) + inversion_k
    assert lapse_rate_tropopause_m(height_m, temperature_k) == found_m


def test_uncertainty_has_four_parts_by_share_of_the_air():
    whole = sloping()
    shares = -np.diff([1013.25, 845.6, 356.0, whole.tropopause_hpa, 0]) / 1013.25
    expected_ppm = shares * [2.89, 0.4, 1.73, 1.73]
    assert whole.uncertainty_parts_ppm == pytest.approx(expected_ppm, abs=0.01)
    assert whole.uncertainty_ppm == pytest.approx(np.sqrt(np.sum(expected_ppm**2)), abs=0.01)


def test_a_column_without_its_boundary_layer_or_most_of_its_height_is_uncertain():
    def uncertainty_ppm(height_m, **options):
        return complete(samples(height_m), climate(), **options).uncertainty_ppm

    high = np.arange(2000, 10_000, 100)
    assert uncertainty_ppm(high, tower=[(30, 410)]) < 1 < uncertainty_ppm(high)
    assert uncertainty_ppm(high, ground_m=1700) < 1
    assert uncertainty_ppm(np.arange(100, 2200, 100)) > 1
    assert uncertainty_ppm([100, 200, 300, 9900, 10_000]) > 1


def test_layer_means_agree_with_fine_sampling_and_fill_below_the_ground():
    whole = sloping(ground_m=900)
    edges_hpa = np.array([[1100, 950, 700, 300, 20, 0], [np.nan, 800, 800, 400, 100, 1.0]])
    fine_hpa = np.linspace(edges_hpa[:, :-1], edges_hpa[:, 1:], 5000)
    means_ppm = whole.layer_means(edges_hpa)
    assert means_ppm == pytest.approx(whole.at(fine_hpa).mean(axis=0), abs=0.01, nan_ok=True)
    assert np.isnan(means_ppm).sum() == 1
    assert means_ppm[0, 0] == whole.co2_ppm[0]


def test_each_soundings_prior_is_shifted_to_join():
    whole = sloping(stratosphere="prior")
    pressure_hpa = np.array([[np.nan, 300, 100, 10], [900, 250, 50, 5]])
    prior_ppm = 380 + pressure_hpa * [[0.01], [0.03]]
    values_ppm = with_prior(whole.at(pressure_hpa), pressure_hpa, prior_ppm, whole)
    expected_ppm = 403 + (pressure_hpa[:, 2:] - whole.join_hpa) * [[0.01], [0.03]]
    assert values_ppm[:, 2:] == pytest.approx(expected_ppm)
    np.testing.assert_array_equal(values_ppm[:, :2], whole.at(pressure_hpa[:, :2]))


def test_profiles_are_shifted_through_a_cruise_sample():
    pressure_hpa = np.array([[900, 300, 200], [np.nan, 250, 100], [np.nan, 200, 100.0]])
    profile_ppm = np.array([[410, 404, 400], [np.nan, 401, 390], [np.nan, 399, 395]])
    shift_ppm = shifted_to(pressure_hpa, profile_ppm, 250.0, 405.0) - profile_ppm
    assert shift_ppm[:, 1:] == pytest.approx(np.array([[3, 3], [4, 4], [6, 6]]))


def test_each_inlet_gives_its_ten_minute_mean_else_its_nearest_hour():
    rows = [(-600, 0, 30, 410), (300, 0, 30, 412), (900, 0, 30, 500)]
    rows += [(-3000, 1, 120, 500), (1800, 1, 120, 405), (3700, 2, 400, 500)]
    assert tower_values(0.0, *np.transpose(rows)) == [(30, 411), (120, 405)]


@pytest.mark.parametrize("option", ["model", "guess"])
def test_a_stratosphere_that_cannot_be_made_is_refused(option):
    with pytest.raises(ValueError, match="stratosphere"):
        sloping(stratosphere=option)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.science.climatology import box_means, deviations_from_box_means

LATITUDE, LONGITUDE = np.arange(-87.5, 90, 5), np.arange(15.0, 360, 30)
YEAR = np.arange("2020-01", "2021-01", dtype="datetime64[M]")


def deviations(times, latitude, longitude, xco2_ppm):
    return deviations_from_box_means(times, box_means(latitude, longitude, xco2_ppm))


def noise(seed=0):
    return np.random.default_rng(seed).normal(410, 2, (12, LATITUDE.size, LONGITUDE.size))


def test_deviations_match_a_cell_by_cell_calculation():
    field = noise()
    field[:, 20, 3] = np.nan
    north, east = np.meshgrid(LATITUDE, (LONGITUDE + 180) % 360, indexing="ij")
    weights = np.cos(np.radians(north))
    expected = np.empty((12, 18, 6))
    for month, band, sector in np.ndindex(expected.shape):
        inside = ((north + 90) // 10 == band) & (east // 60 == sector) & ~np.isnan(field[month])
        box = np.average(field[month][inside], weights=weights[inside])
        pole = np.average(field[month][north < -80], weights=weights[north < -80])
        expected[month, band, sector] = box - pole
    np.testing.assert_allclose(deviations(YEAR, LATITUDE, LONGITUDE, field), expected, atol=1e-10)


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_order_along_each_axis_does_not_matter(seed):
    field, random = noise(seed), np.random.default_rng(seed)
    t, y, x = (random.permutation(size) for size in field.shape)
    shuffled = deviations(YEAR[t], LATITUDE[y], LONGITUDE[x], field[np.ix_(t, y, x)])
    np.testing.assert_allclose(shuffled, deviations(YEAR, LATITUDE, LONGITUDE, field), atol=1e-10)


def test_years_count_equally_whatever_their_grid_and_time_step():
    def means(latitude, base, northern_excess):
        field = base + northern_excess * (latitude > 0)[:, None] * np.ones((12, 1, LONGITUDE.size))
        return box_means(latitude, LONGITUDE, field)

    coarse, fine = means(LATITUDE, 400, 1), means(np.arange(-89.0, 90, 2), 403, 3)
    later = (YEAR + 12).astype("datetime64[D]")
    times = np.concatenate([YEAR.astype("datetime64[D]"), later, later + 10, later + 20])
    table = deviations_from_box_means(times, np.concatenate([coarse, fine, fine, fine]))
    np.testing.assert_allclose(table[:, 9:], 2)
    np.testing.assert_allclose(table[:, :9], 0, atol=1e-10)


def test_missing_months_are_named():
    with pytest.raises(ValueError, match=r"no field for November, December$"):
        deviations(YEAR[:10], LATITUDE, LONGITUDE, noise()[:10])


def test_an_empty_box_is_named():
    field = noise()
    field[2, 18:20, :2] = np.nan
    with pytest.raises(ValueError, match=r"1 of 108 .* latitude 5, longitude 30 \(March\)"):
        deviations(YEAR, LATITUDE, LONGITUDE, field)


def test_a_missing_polar_band_is_not_blamed_on_other_boxes():
    with pytest.raises(ValueError, match=r"6 of 108 .* latitude -85"):
        deviations(YEAR, LATITUDE[2:], LONGITUDE, noise()[:, 2:])


def test_a_transposed_field_is_refused():
    with pytest.raises(ValueError, match="36 latitudes"):
        box_means(LATITUDE, LONGITUDE, noise().transpose(0, 2, 1))

"""What air and aircraft can do, as the last check on samples of any format."""

import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.registry import read_file
from co2watch.science import atmosphere
from tests.formats.in_situ_files import lines, netcdf, read

N = 40


def climb(step_s=20):
    """From 200 m to 6,050 m."""
    n = np.arange(N)
    return {
        "time": 1469638800.0 + step_s * n,
        "lat": 40 + n / 100,
        "lon": -96 + n / 100,
        "alt_m": 200 + 150.0 * n,
        "co2": 400 + n / 10,
    }


def read_columns(tmp_path, columns, **options):
    rows = zip(*(np.broadcast_to(v, columns["co2"].shape) for v in columns.values()), strict=True)
    return read(tmp_path, lines([columns, *rows]), **options)


def changed(name, rows, values, flight=None):
    flight = flight or climb()
    flight[name][rows] = values
    return flight


@pytest.mark.parametrize(
    ("rows", "ppm"),
    [([20], 450), ([20], 350), ([39], 470), ([3], 650), ([0], 800), ([20, 22], 500)],
)
def test_lone_spike_is_dropped(tmp_path, rows, ppm):
    samples = read_columns(tmp_path, changed("co2", rows, ppm))
    np.testing.assert_array_equal(samples.co2, np.delete(climb()["co2"], rows))
    assert samples.rejected == {"a lone spike": len(rows)}
    assert read_columns(tmp_path, changed("co2", rows, ppm), spike_ppm=0).rejected == {}


@pytest.mark.parametrize(
    ("rows", "ppm"),
    [
        ([20, 21, 22], [440, 490, 430]),
        ([20, 21], 460),
        (range(6), 520),
        ([0], 500),
        ([3], 455),
        (range(30, N), 370),
    ],
)
def test_plume_or_polluted_layer_is_kept(tmp_path, rows, ppm):
    assert read_columns(tmp_path, changed("co2", list(rows), ppm)).rejected == {}


@pytest.mark.parametrize("rows", [[10], [10, 11, 12, 13], [10, 12, 14], [1], [0], [39]])
def test_position_out_of_reach_is_interpolated(tmp_path, rows):
    samples = read_columns(tmp_path, changed("lat", rows, 0))
    np.testing.assert_allclose(samples.latitude, climb()["lat"], atol=0.011)


def test_receiver_that_froze_and_caught_up_is_no_fault(tmp_path):
    flight = climb() | {"lat": 40 + np.arange(N) / 20, "lon": -96}
    assert read_columns(tmp_path, changed("lat", slice(10, 30), 40.5, flight)).rejected == {}


def test_height_out_of_reach_comes_from_the_pressure_or_costs_its_row(tmp_path):
    hpa = atmosphere.pressure_hpa(climb()["alt_m"])
    faulty = changed("alt_m", [30, 31], 0)
    assert read_columns(tmp_path, faulty).sizes["sample"] == N - 2
    mended = read_columns(tmp_path, faulty | {"p_hPa": hpa})
    np.testing.assert_allclose(mended.altitude, climb()["alt_m"])


@pytest.mark.parametrize(
    ("flight", "cause"),
    [
        (changed("lon", slice(20, None), 96), "that speed"),
        (changed("lat", slice(None, None, 2), 10), "that speed"),
        (climb(0.1), "that rate of climb"),
        (climb() | {"p_hPa": atmosphere.pressure_hpa(climb()["alt_m"])[::-1]}, "disagree"),
        (climb() | {"p_hPa": atmosphere.pressure_hpa(climb()["alt_m"] * 0.3048)}, "disagree"),
        (climb() | {"elevation_m": climb()["alt_m"] - 2}, "never 30 m above the ground"),
        (climb() | {"lat": 72, "lon": -38, "alt_m": 3200, "depth": np.arange(N)}, "firn"),
    ],
)
def test_what_no_aircraft_or_tower_measures_is_refused(tmp_path, flight, cause):
    with pytest.raises(InputError, match=cause):
        read_columns(tmp_path, flight)


@pytest.mark.parametrize("hpa", [186.6, 1013])
def test_regulated_pressure_is_an_analysers(tmp_path, hpa):
    samples = read_columns(tmp_path, climb() | {"pressure_hPa": hpa + np.arange(N) % 2 / 10})
    assert samples.pressure_derived.all()


def test_cell_pressure_alone_is_no_cruise(tmp_path):
    flight = climb() | {"Pressure (torr)": 140}
    del flight["alt_m"]
    with pytest.raises(InputError, match="analyser's cell"):
        read_columns(tmp_path, flight)


def test_profile_may_have_one_time_for_all_its_samples(tmp_path):
    assert read_columns(tmp_path, climb(0)).sizes["sample"] == N


def test_two_aircraft_of_an_obspack_fleet_get_a_track_each(tmp_path):
    one, other = climb(), climb() | {"lat": climb()["lat"] - 20, "time": climb()["time"] + 5}
    units = {"time": "seconds since 1970-01-01", "alt_m": "m", "co2": "ppm"}
    names = {"alt_m": "altitude", "co2": "value"}
    variables = {
        names.get(key, key): ("obs", np.append(one[key], other[key]), {"units": units.get(key, "")})
        for key in one
    }
    path = netcdf(tmp_path / "a", variables, dataset_name="co2_con_aircraft-insitu_42_allvalid")
    samples = read_file(path)
    np.testing.assert_array_equal(samples.track, samples.latitude < 30)

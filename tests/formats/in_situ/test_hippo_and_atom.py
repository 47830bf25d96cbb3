import numpy as np

from co2watch.formats.registry import read_file
from tests.formats.in_situ_files import CLIMB, assert_is_the_climb, hippo, netcdf, read


def test_merge_table_counts_seconds_from_the_day_of_the_year(tmp_path):
    samples = read(tmp_path, hippo())
    assert_is_the_climb(samples)
    assert samples.format == "hippo-table"
    assert samples.profile_number.values.tolist() == [-1, 1, 2, 3, 4]


def test_same_flight_number_in_another_campaign_is_another_track(tmp_path):
    samples = read(tmp_path, hippo().replace("577.3 1 2", "577.3 2 2"))
    assert samples.track.values.tolist() == [0, 0, 0, 0, 1]


def test_atom_netcdf_takes_navigation_from_its_own_group(tmp_path):
    seconds, latitude, longitude, pressure, altitude, ppm = np.transpose(CLIMB)
    variables = {
        "time": ("time", seconds + 208 * 86400, {"units": "seconds since 2016-01-01 00:00:00"}),
        "RF": ("time", [1, 1, 1, 2, 2], {}),
        "AMS/P": ("time", pressure / 2, {"units": "hPa"}),
        "MMS/G_LAT": ("time", latitude, {}),
        "MMS/G_LONG": ("time", longitude, {}),
        "MMS/G_ALT": ("time", altitude, {"units": "m"}),
        "MMS/P": ("time", pressure, {"units": "hPa"}),
        "NOAA-Picarro/CO2_NOAA": ("time", ppm + 1, {"units": "ppm"}),
        "CO2.X": ("time", ppm, {"units": "ppm"}),
    }
    samples = read_file(netcdf(tmp_path / "a", variables))
    assert_is_the_climb(samples)
    assert samples.track.values.tolist() == [0, 0, 0, 1, 1]

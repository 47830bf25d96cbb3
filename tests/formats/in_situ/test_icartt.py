import re

import numpy as np
import pytest

from co2watch.errors import IncompleteError, InputError
from tests.formats.in_situ_files import CLIMB, VARIABLES, assert_is_the_climb, clocks, icartt, read


def changed(index, values):
    return [
        (*row[:index], value, *row[index + 1 :]) for row, value in zip(CLIMB, values, strict=True)
    ]


def test_header_gives_the_identity(tmp_path):
    samples = read(tmp_path, icartt(comments=["DATA_INFO: CO2 is on the WMO X2007 scale"]))
    assert_is_the_climb(samples)
    assert (samples.format, samples.product, samples.slot) == ("icartt", "aircraft", "")
    assert (samples.version, samples.platform, samples.scale) == ("R1", "Test aircraft", "X2007")
    assert not samples.simulated
    assert read(tmp_path, icartt(comments=["OTHER_COMMENTS: co2watch_simulated"])).simulated


def test_revisions_of_one_date_sort_in_order(tmp_path):
    texts = [icartt().replace("REVISION: R1", f"REVISION: {r}") for r in ("RA", "R0", "R3", "R22")]
    stamps = [read(tmp_path, text).produced for text in texts]
    assert stamps == sorted(set(stamps))
    assert stamps[0].startswith("2018-08-24")


def test_fills_and_detection_codes_are_told_before_scaling(tmp_path):
    rows = changed(5, [39125, -9999, -8888, -7777, 40425])
    samples = read(tmp_path, icartt(rows, scales=[1, 1, 1, 1, 0.01]))
    np.testing.assert_allclose(samples.co2, [391.25, 404.25])
    assert samples.rejected == {"no CO2 value": 1, "CO2 beyond the detection limits": 2}


def test_feet_and_eastward_longitudes_are_converted(tmp_path):
    rows = [(t, lat, lon + 360, p, z / 0.3048, ppm) for t, lat, lon, p, z, ppm in CLIMB]
    variables = [variable.replace("Altitude, m", "Altitude, ft") for variable in VARIABLES]
    assert_is_the_climb(read(tmp_path, icartt(rows, variables)))


@pytest.mark.parametrize(
    "seconds", [(86280, 86340, 86400, 86460, 86520), (86280, 86340, 0, 60, 120)]
)
def test_times_go_on_past_midnight(tmp_path, seconds):
    samples = read(tmp_path, icartt(changed(0, seconds)))
    assert clocks(samples)[1:4] == ["07-27T23:59:00", "07-28T00:00:00", "07-28T00:01:00"]


def test_start_of_a_regular_interval_moves_to_its_middle(tmp_path):
    assert clocks(read(tmp_path, icartt(time="Time_Start, s", interval=60)))[0] == "07-27T17:00:30"
    assert clocks(read(tmp_path, icartt(time="UTC, s", interval=60)))[0] == "07-27T17:00:00"


def test_start_and_stop_give_the_middle(tmp_path):
    rows = [(*row, row[0] + 20) for row in CLIMB]
    text = icartt(rows, [*VARIABLES, "Time_Stop, s"], time="Time_Start, s")
    assert clocks(read(tmp_path, text))[0] == "07-27T17:00:10"


def test_level_legs_are_between_profiles(tmp_path):
    rows = [(*row, number) for row, number in zip(CLIMB, (0, 7, 7, -1, 7.5), strict=True)]
    samples = read(tmp_path, icartt(rows, [*VARIABLES, "prof.no, none"]))
    assert samples.profile_number.values.tolist() == [-1, 7, 7, -1, -1]


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";")),
    "tabs": lambda text: text.replace(", ", "\t"),
    "upper case": str.upper,
    "lower case": str.lower,
    "title rows": lambda text: f"Flight 7, as sent\n\n{text}",
    "blank rows": lambda text: text.replace("\n", "\n\n"),
    "spreadsheet padding": lambda text: text.replace("\n", ",,,\n"),
    "a last line of NUL": lambda text: text + "\0\n",
    "version 2": lambda text: text.replace("1001", "1001, V02_2016"),
}


@pytest.mark.parametrize("how", SAVED)
def test_file_saved_another_way_reads_the_same(tmp_path, how):
    samples = read(tmp_path, SAVED[how](icartt()))
    assert_is_the_climb(samples)
    assert (samples.format, samples.version, samples.rejected) == ("icartt", "R1", {})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("24, 1001", "999999999, 1001", "declares 999999999 header lines"),
        ("24, 1001", "25, 1001", "declares 25 header lines, but its counts give 24"),
        ("24, 1001", "24, 2110", "format index 2110"),
        ("\n5\n1, 1", "\n500000000\n1, 1", "declares 5e.08 variables"),
        ("1, 1, 1, 1, 1", "1, 1, 1", "line 11 should hold 5 scale factors"),
        ("2016, 07, 27", "2016, 27, 07", "not a year, month and day"),
        ("UTC, Latitude, Longitude", "UTC, Longitude, Latitude", "has longitude where"),
        ("CO2, ppm", "CO2, mg/m3", "unknown units 'mg/m3'.*reading.units"),
    ],
)
def test_header_at_odds_with_itself_is_refused(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, icartt().replace(old, new))


@pytest.mark.parametrize("end", ["Pressure, hPa", "GPS_Altitude, CO2\n", "61440, 41.24"])
def test_cut_file_is_incomplete(tmp_path, end):
    with pytest.raises(IncompleteError):
        read(tmp_path, icartt()[: icartt().index(end) + len(end)])

import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.registry import read_file
from tests.formats import in_situ_files as files
from tests.formats.in_situ_files import CLIMB, assert_is_the_climb, clocks, netcdf, read, trajectory

PPM, HOURS = {"units": "ppm"}, {"units": "hours since 2016-07-27"}


def test_icos_tower_stands_where_its_header_says_and_keeps_utc(tmp_path):
    tower = read(tmp_path, files.icos_atc())
    assert (tower.format, tower.kind, tower.scale) == ("icos-atc", "tower", "X2019")
    assert tower.co2.values.tolist() == [401.5, 402.5, 404.5, 406.5]
    assert [float(tower[n][0]) for n in ("latitude", "longitude", "altitude")] == [50.1, -10.2, 300]
    assert clocks(tower)[0] == "07-27T00:30:00"
    with pytest.raises(InputError, match="its gas is CH4"):
        read(tmp_path, files.icos_atc().replace("PARAMETER: CO2", "PARAMETER: CH4"))


def test_wdcgg_follows_its_flag_its_second_clock_and_its_zone(tmp_path):
    tower = read(tmp_path, files.wdcgg())
    assert (tower.format, tower.co2.values.tolist()) == ("wdcgg", [401.5, 402.5, 404.5])
    assert clocks(tower)[0] == "07-27T00:10:00"
    assert clocks(read(tmp_path, files.wdcgg(dataset_time_zone="UTC+09:00")))[0] == "07-26T15:10:00"


def test_old_wdcgg_layout_is_read_unless_it_holds_monthly_means(tmp_path):
    tower = read(tmp_path, files.old_wdcgg())
    assert (clocks(tower)[0], float(tower.altitude[0])) == ("07-27T00:30:00", 75)
    with pytest.raises(InputError, match="monthly means"):
        read(tmp_path, files.old_wdcgg("monthly"))


def test_picarro_log_gives_dry_co2_at_its_epoch_time(tmp_path):
    flight = read(tmp_path, files.picarro())
    assert flight.co2.values.tolist() == [row[5] for row in CLIMB]
    assert (clocks(flight)[0], bool(flight.pressure_derived.all())) == ("07-27T17:00:00", True)
    with pytest.raises(InputError, match=r"wet.*reading\.co2_columns"):
        read(tmp_path, files.picarro().replace("CO2_dry", "CH4"))


def test_picarro_valve_that_moved_may_have_let_in_calibration_gas(tmp_path):
    text = files.picarro((0, 0, 2, 0, 0))
    with pytest.raises(InputError, match=r"solenoid_valves.*reading\.good_flags"):
        read(tmp_path, text)
    assert read(tmp_path, text, good_flags=["0"]).rejected == {"a rejecting flag": 1}


def test_proffast_output_is_a_ground_column_without_a_kernel(tmp_path):
    columns = read(tmp_path, files.proffast().replace("402.5", "0.0"))
    assert (columns.kind, columns.rejected) == ("ground-column", {"no CO2 value": 1})
    assert columns.xco2.values.tolist() == [401.5, 403.5, 404.5, 405.5]
    assert "no kernel" in columns.notes[0]


def test_proffasts_own_table_is_dated_by_julian_date(tmp_path):
    text = "JulianDate latdeg londeg XCO2\n2457597.25 41.0 263.5 401.5\n"
    columns = read(tmp_path, text)
    assert (clocks(columns), float(columns.longitude[0])) == (["07-27T18:00:00"], -96.5)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_trajectory_is_known_by_its_standard_names(tmp_path, form):
    assert_is_the_climb(read_file(trajectory(tmp_path / "a", form=form)))


def test_values_within_a_second_are_averaged(tmp_path):
    fast = np.array([row[5] for row in CLIMB])[:, None] + [-1, 1, np.nan]
    assert_is_the_climb(read_file(trajectory(tmp_path / "a", {"co2": ("obs sps3", fast, PPM)})))


def test_flag_is_read_by_its_declared_meanings(tmp_path):
    meanings = {"flag_values": [0, 2, 3], "flag_meanings": "good limited erroneous"}
    changes = {
        "co2": ("obs", [row[5] for row in CLIMB], PPM | {"ancillary_variables": "state"}),
        "state": ("obs", [0, 3, 0, 2, 0], meanings),
    }
    assert read_file(trajectory(tmp_path / "a", changes)).rejected == {"a rejecting flag": 2}


def test_root_attributes_give_the_unit_and_the_place(tmp_path):
    clock = HOURS | {"label": "left", "sampling_period_seconds": "3600"}
    variables = {"time": ("time", [0, 1], clock), "co2": ("time", [4.01e-4, 4.02e-4], {})}
    site = {"station_latitude": "52.5", "station_longitude": 1.1, "station_height_masl": 50.0}
    tower = read_file(netcdf(tmp_path / "a", variables, units="mol mol-1", inlet="185m", **site))
    assert (tower.kind, float(tower.altitude[0]), clocks(tower)[0]) == (
        "tower",
        235,
        "07-27T00:30:00",
    )
    np.testing.assert_allclose(tower.co2, [401, 402])


STATIONS = {
    "orthogonal": {
        "time": ("time", [0, 1], HOURS),
        "co2": ("time station", [[401.0, 411], [402, 412]], PPM),
    },
    "contiguous": {
        "time": ("obs", [0, 1, 0, 1], HOURS),
        "co2": ("obs", [401.0, 402, 411, 412], PPM),
        "row_size": ("station", [2, 2], {"sample_dimension": "obs"}),
    },
    "indexed": {
        "time": ("obs", [0, 0, 1, 1], HOURS),
        "co2": ("obs", [411.0, 401, 402, 412], PPM),
        "which": ("obs", [1, 0, 0, 1], {"instance_dimension": "station"}),
    },
}


@pytest.mark.parametrize("layout", STATIONS)
def test_each_station_of_a_file_keeps_its_own_samples(tmp_path, layout):
    places = {
        "lat": ("station", [10.0, 50.0], {}),
        "lon": ("station", [20.0, 60.0], {}),
        "alt": ("station", [100.0, 200.0], {"units": "m"}),
    }
    towers = read_file(netcdf(tmp_path / "a", STATIONS[layout] | places))
    assert (towers.kind, len(set(towers.track.values))) == ("tower", 2)
    found = sorted(zip(towers.co2.values, towers.latitude.values, strict=True))
    assert found == [(401, 10), (402, 10), (411, 50), (412, 50)]


def test_retrieved_profiles_are_no_samples(tmp_path):
    with pytest.raises(InputError, match="retrievals, not in-situ"):
        read_file(trajectory(tmp_path / "a", {"co2_avk": ("obs level", np.ones((5, 3)), {})}))

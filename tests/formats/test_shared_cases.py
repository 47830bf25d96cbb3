"""Small inputs that release ccf4264 got wrong, against the results given with them."""

import pytest

from co2watch.errors import InputError, UsageError
from co2watch.formats.base.source import Source
from co2watch.formats.base.summary import summarise
from co2watch.formats.own.bias_series import read_bias_series
from co2watch.formats.own.coefficient_set import read_set
from co2watch.formats.registry import read_file
from co2watch.settings import load_settings

SIX = {"count": 6, "co2_mean_ppm": 403.5}
AT_FIVE = SIX | {"time": ("07-27T17:00", "07-27T17:10")}
READ = {
    **dict.fromkeys(
        [
            *("wet_beats_CO2dry.csv", "background_beats_CO2obs.csv", "zone_in_comment.csv"),
            *("xlsx_side_note_drops_row.xlsx", "xlsx_two_word_name.xlsx", "tab_two_word_name.txt"),
            *("xlsx_serial_dates.xlsx", "caribic_ames.na", "ames_mean_and_stddev.na"),
            *("icartt_names_with_suffix.ict", "icartt_v2_standard_names.ict"),
            *("raf_netcdf.nc", "cf_trajectory.nc", "picarro_gps.dat"),
        ],
        AT_FIVE,
    ),
    "tab_columns_shift.txt": SIX | {"altitude": (500, 5500)},
    "xlsx_columns_shift.xlsx": SIX | {"altitude": (500, 5500)},
    "fill_999.99.csv": {"count": 5, "co2_mean_ppm": 403.6},
    "midnight_flight_date.csv": SIX | {"time": ("07-27T23:54", "07-28T00:04")},
    "gps_0_0.csv": SIX | {"latitude": (40.85, 40.9)},
    "east_west_column.csv": SIX | {"longitude": (-96.75, -96.7)},
    "valid_false.csv": {"count": 4, "co2_mean_ppm": 402.5},
    "cell_pressure.csv": SIX | {"pressure": (505, 955)},
    "xlsx_clock_past_midnight.xlsx": SIX | {"time": ("07-27T23:53", "07-28T00:03")},
    "icos_atc.CO2": {"count": 4, "co2_mean_ppm": 403.25, "altitude": (300, 300)},
    "ames_days_from_reference.na": SIX | {"time": ("07-27T00:30", "07-27T05:30")},
    "harp_tower.nc": SIX | {"kind": "tower"},
    "model_ap_bp_psurf.nc": {"count": 9, "co2_mean_ppm": 404.0},
    "date_6_28_17.csv": SIX | {"time_start": "2017-06-28T17:00:00Z"},
    "global_without_decimal.csv": SIX | {"kind": "series"},
    "wdcgg.txt": {"count": 4, "co2_mean_ppm": 402.5, "kind": "tower", "latitude": (-69, -69)},
    "proffast.csv": SIX | {"kind": "ground-column"},
}
REFUSED = {
    "validity_flag.csv": "flags of unknown meaning",
    "firn_as_tower.nc": "below the ground.*firn",
    "ground_samples_as_flight.csv": "is no flight",
    **dict.fromkeys(
        ["decimal_hours_as_seconds.csv", "hhmm_as_seconds.csv", "hhmmss_as_seconds.csv"], "no unit"
    ),
    "zone_in_column.csv": "local time",
    "icos_all_N.csv": "no valid CO2 sample",
    "icos_obspack_N_K.nc": "no valid CO2 sample",
    "lowest_layer_as_column.nc": "CO2 at a single level",
    "geoschem_no_surface_pressure.nc": "need PS, the surface pressure.*add",
    "soundings_as_csv.csv": "satellite soundings.*not read from CSV",
    "station_series.csv": "one station, where the global one is needed",
    "icartt_without_navigation.ict": "no position or height; deliver the merge",
}
SETTINGS = {
    "settings_site_twice.toml": "AAA is given twice",
    "settings_rules_unknown_product.toml": r"no product OCO-2 \(did you mean oco2",
    "settings_windows_path.toml": "backslash",
}


@pytest.fixture
def cases(real_data):
    return real_data.parent / "cases"


@pytest.mark.parametrize("name", READ)
def test_case_is_read_rightly(cases, name):
    data = read_file(cases / name)
    summary = summarise(data)
    for key, expected in READ[name].items():
        if key == "time":
            assert (summary["time_start"][5:16], summary["time_end"][5:16]) == expected
        elif key in summary:
            assert summary[key] == pytest.approx(expected, abs=1e-3)
        else:
            assert (data[key].min(), data[key].max()) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", REFUSED)
def test_case_is_refused_by_cause(cases, name):
    with pytest.raises(InputError, match=REFUSED[name]):
        read_file(cases / name)


@pytest.mark.parametrize("name", SETTINGS)
def test_slip_in_the_settings_is_named(cases, tmp_path, name):
    (tmp_path / "co2watch.toml").write_bytes((cases / name).read_bytes())
    with pytest.raises(UsageError, match=SETTINGS[name]):
        load_settings(tmp_path)


def test_name_of_a_set_is_explained_in_words(cases):
    with pytest.raises(InputError, match="only letters, digits, dots, hyphens and underscores"):
        read_set(cases / "set_name_with_space.toml")


@pytest.mark.parametrize(
    ("name", "n_months", "mean_ppm"),
    [("drift_without_series_column.csv", 3, 0.2), ("drift_series_letter_case.csv", 4, 0.25)],
)
def test_table_of_bias_is_one_series(cases, name, n_months, mean_ppm):
    with Source(cases / name) as source:
        (series,), notes = read_bias_series(source)
    assert (series.months.size, series.bias_ppm.mean()) == (n_months, pytest.approx(mean_ppm))
    assert "one series" in notes[0]

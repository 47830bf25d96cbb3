"""Tables as people keep them: their structure, their values, their columns and their clocks."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from co2watch.errors import InputError
from tests.formats.in_situ_files import (
    CLIMB,
    NAMES,
    TIMES,
    VARIABLES,
    ames,
    assert_is_the_climb,
    clocks,
    csv,
    icartt,
    lines,
    read,
)

PPM = [row[5] for row in CLIMB]
REST = NAMES.removeprefix("time")


def beside(name, cells, names=NAMES):
    """Return the climb with one more column."""
    return csv(f"{names},{name}", lambda t, *v: (f"{t}Z", *v, cells[TIMES.index(t)]))


def timed(name, spell):
    return csv(name + REST, lambda time, *values: (spell(time), *values))


def workbook(tmp_path, rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    return (tmp_path / "book.xlsx").read_bytes()


def icartt_with(*variables, extra=()):
    return icartt([(*row, *extra) for row in CLIMB], list(variables))


CLEAN = {
    "names of two words": beside("Cabin temperature,remark", ["20,thin cloud"] * 5).replace(
        ",", "\t"
    ),
    "tabs after commas": csv().replace(",", ",\t"),
    "note past an empty cell": csv().replace("398.75", "398.75,,mean,403"),
    "note next to the first row": csv().replace("391.25", "391.25,take-off"),
    "comment after a row": csv().replace("398.75", "398.75 # checked"),
    "note beside the names": csv(NAMES + ",,mean CO2").replace("391.25", "391.25,,400"),
    "remark on one row": csv(NAMES + ",remark").replace("398.75", "398.75,thin, high cloud"),
    "hemisphere beside": csv(
        "time,lat,,lon,,p_hPa,alt_m,co2", lambda t, y, x, *v: (t, y, "N", -x, "West", *v)
    ),
    "both hemispheres": beside("hemisphere", ["NW"] * 5).replace(",-", ","),
    "hemisphere and sign": beside("E/W", "WWWWW"),
    "wind is no hemisphere": beside("wind_dir", "SSSSS"),
    "another gas's flag": beside("ch4_flag", "01234"),
    "wet beside dry": beside("CO2", [380] * 5, NAMES.replace("co2_ppm", "CO2 (dry)")),
    "LGR's dry": beside("[CO2]_ppm", [380] * 5, NAMES.replace("co2_ppm", "[CO2]d_ppm")),
    "background": beside("co2_bkg", [380] * 5, NAMES.replace("co2_ppm", "co2Measured")),
    "words run together": beside("CO2", [380] * 5, NAMES.replace("co2_ppm", "xCO2dryair")),
    "local flight": "# Date: 27 July, local flight\n" + timed("time", str),
    "model": beside("CO2 (model)", [380] * 5),
    "deviation": beside("CO2_1sigma", [0.1] * 5, NAMES.replace("co2_ppm", "mean CO2")),
    "cell pressure by name": beside("Pressure (cell) [hPa]", [186] * 5),
    "investigators' suffixes": icartt_with(
        *("Latitude_ABC, deg", "Longitude_ABC, deg", "Pressure_ABC, hPa", "GPS_Altitude_ABC, m"),
        *("CO2_ppm_DEF, ppm", "Pressure_Cabin_ABC, hPa", "Altitude_AGL_ABC, m"),
        extra=(900, 100),
    ),
    "standard names": icartt_with(
        "Y, deg, Platform_Latitude_InSitu_None",
        "X, deg, Platform_Longitude_InSitu_None",
        "PS1, hPa, Met_StaticPressure_InSitu_None",
        "ZZ, m, Platform_AltitudeMSL_InSitu_None",
        "C1, ppm, Gas_CO2_InSitu_S_DMF",
        "C1_unc, ppm, Gas_CO2_InSitu_S_DMF",
        "Pressure, hPa, Met_CabinPressure_InSitu_None",
        extra=(0.1, 900),
    ),
    "described in Ames": ames()
    .replace("Latitude deg N", "a; latitude; [deg]")
    .replace("pressure / hPa", "pstatic; static pressure; [mbar]")
    .replace("Carbon dioxide mixing ratio (ppmv)", "CO2; in dry air; [ppm]"),
    "hhmm": timed("date,UTC (hhmm)", lambda t: f"{t:%Y%m%d,%H%M}"),
    "hhmmss by name": timed("date,time_hhmmss", lambda t: f"{t:%Y%m%d,%H%M%S}"),
    "decimal hours": timed("date,UTC_hours", lambda t: f"{t:%Y%m%d},{17 + t.minute / 60}"),
    "digits": timed("time", lambda t: f"{t:%Y%m%d%H%M%S}"),
    "serial date": timed("time", lambda t: 42578 + (17 * 60 + t.minute) / 1440),
    "serial date and time": timed("date,time", lambda t: f"42578,{(17 * 60 + t.minute) / 1440}"),
    "short year": timed("time", lambda t: f"7/27/16 {t:%H:%M}"),
    "UTC beside local": timed("date,time,UTC", lambda t: f"{t:%F},12:{t:%M,%H:%M}"),
    "offset in a comment": "# Time zone: GMT-5\n" + timed("time", lambda t: t - timedelta(hours=5)),
    "place under the table": timed("time", lambda t: t + timedelta(hours=9)) + "# tz=Asia/Tokyo\n",
    "offset in a column": timed("time,utc_offset", lambda t: f"{t + timedelta(hours=5.5)},5.5"),
    "zone of the site": "# Times are UTC; local time is UTC+9\n" + timed("time", str),
    "zone of the export": "# Exported 2016-07-28 10:00 JST\n" + timed("time", str),
}


@pytest.mark.parametrize("how", CLEAN)
def test_table_is_read_as_the_clean_one(tmp_path, how):
    samples = read(tmp_path, CLEAN[how])
    assert_is_the_climb(samples)
    assert samples.rejected == {}


REFUSED = {
    "only wet": (csv(NAMES.replace("co2_", "co2_wet_")), "wet.*co2_columns"),
    "only a background": (csv(NAMES.replace("co2_", "co2_bg_")), "background.*co2_columns"),
    "two instruments": (beside("CO2_flask_dry", [400] * 5), "several CO2.*co2_columns"),
    "unknown suffix": (beside("CO2insitu", [400] * 5), "several CO2"),
    "offset in words": ("# 9 hours ahead of UTC\n" + timed("time", str), "time_zone"),
    "city": (timed("Time (Tokyo)", str), "time_zone"),
    "two altitudes": (beside("G_ALT (m)", [9000] * 5), "could each be the altitude"),
    "letters far away": (beside("x", "WWWWW"), "hemisphere.*east_west"),
    "east but negative": (beside("EW", "EEEEE"), "contradict"),
    "codes": (beside("CO2_QC", "00130"), "unknown meaning.*good_flags"),
    "one code": (beside("quality", "33333"), "unknown meaning"),
    "valid flag": (beside("valid_flag", "00100"), "unknown meaning"),
    "all bad": (beside("qc", ["bad"] * 5), "no valid CO2"),
    "all false": (beside("valid", "00000"), "no valid CO2"),
    "ICARTT's flag": (
        icartt([(*r, n % 2) for n, r in enumerate(CLIMB)], [*VARIABLES, "CO2_flag, none"]),
        "unknown meaning",
    ),
    "hours or seconds": (timed("date,UTC", lambda t: f"20160727,17.{t.minute}"), "reading.units"),
    "hhmm or seconds": (timed("date,UTC", lambda t: f"20160727,{t:%H%M}"), "reading.units"),
    "abbreviation": ("All times CEST\n" + timed("time", str), "local time.*time_zone"),
    "local": ("# local time\n" + timed("time", str), "local time.*time_zone"),
    "zone of a place": ("# Local time is UTC+9\n" + timed("time", str), "time_zone"),
    "column of zones": (timed("time,", lambda t: f"{t},EST"), "local time.*time_zone"),
    "twelve hours": (
        timed("time", lambda t: f"{t + timedelta(minutes=-242):%F %I:%M}"),
        "restarts after 12 hours",
    ),
    "soundings": (csv(NAMES.replace("co2_ppm", "xco2")), "soundings are not read"),
}


@pytest.mark.parametrize("how", REFUSED)
def test_guess_that_could_change_a_figure_is_a_refusal(tmp_path, how):
    with pytest.raises(InputError, match=REFUSED[how][1]):
        read(tmp_path, REFUSED[how][0])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("valid", "TRUE", "FALSE"),
        ("isValid", 1, 0),
        ("Use", "y", "n"),
        ("rejected", "no", "yes"),
        ("outlier", "", "x"),
        ("CO2_ok", 1, 0),
        ("QA status", "Pass", "Fail"),
        ("data_quality", "good", "questionable"),
        ("sample type", "air", "cal 2"),
        ("qc_flag", "U", "K"),
        ("checked", "good", "bad"),
        ("instrument_status", "ok", "fault"),
        ("remark", "standard climb", "calibration gas"),
    ],
)
def test_flag_rejects_under_any_usual_name(tmp_path, name, good, bad):
    samples = read(tmp_path, beside(name, [good, bad, good, good, good]))
    assert (samples.rejected, 398.75 in samples.co2) == ({"a rejecting flag": 1}, False)


def test_every_flag_applies_and_a_setting_can_leave_them_out(tmp_path):
    text = beside("valid,qc", ["1,ok", "0,ok", "1,bad", "1,ok", "1,ok"])
    assert read(tmp_path, text).rejected == {"a rejecting flag": 2}
    assert_is_the_climb(read(tmp_path, text, columns={"flag": ""}))


@pytest.mark.parametrize("fill", [999, 999.9, 999.99, 9999, 99999.99, 888.8, -99])
def test_fill_is_no_co2(tmp_path, fill):
    text = csv().replace("398.75", str(fill)).replace("402.25", str(fill))
    assert read(tmp_path, text).rejected == {"no CO2 value": 2}


def test_fill_can_be_declared_in_a_comment_or_a_setting(tmp_path):
    text = csv().replace("398.75", "555").replace("402.25", "555")
    assert read(tmp_path, "# missing values: 555\n" + text).rejected == {"no CO2 value": 2}
    assert read(tmp_path, text, fill_values=[555]).rejected == {"no CO2 value": 2}


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("746.8", "999.9", "pressure"),
        ("954.6", "999.9", "pressure"),
        ("1500.5", "999", "altitude"),
        ("2500.5", "9999", "altitude"),
        ("4500.5", "99999", "altitude"),
        ("41.02", "99.99", "latitude"),
        ("41.02,-96.51", "0,0", "latitude"),
        ("-96.51", "96.51", "longitude"),
    ],
)
def test_fill_or_dropout_in_the_navigation_costs_no_sample(tmp_path, old, new, name):
    samples = read(tmp_path, csv().replace(old, new))
    assert samples.co2.values.tolist() == PPM
    np.testing.assert_allclose(samples[name], read(tmp_path, csv())[name], rtol=1e-3)


def test_height_of_999_is_kept_where_the_aircraft_was(tmp_path):
    samples = read(tmp_path, csv().replace("845.6,1500.5", "898.9,999"))
    assert (float(samples.altitude[1]), bool(samples.altitude_derived.any())) == (999, False)


LATE = [time + timedelta(hours=6, minutes=58) for time in TIMES]
MIDNIGHTS = {
    "restarts": ("date,time", lambda t: f"2016-07-27,{t:%T}"),
    "restarts in one cell": ("time", lambda t: f"2016-07-27 {t:%T}"),
    "restarts in parts": ("year,doy,hour,minute", lambda t: f"2016,209,{t:%H,%M}"),
    "runs on": ("date,hour,minute", lambda t: f"2016-07-27,{t.hour or 24},{t.minute}"),
    "runs on with the date": ("date,time", lambda t: f"{t:%F},{t.hour or 24}:{t:%M}"),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("how", MIDNIGHTS)
def test_flight_goes_on_past_midnight(tmp_path, how, step):
    name, spell = MIDNIGHTS[how]
    rows = [(spell(time), *row[1:]) for time, row in zip(LATE, CLIMB, strict=True)]
    samples = read(tmp_path, f"{name}{REST}\n" + lines(rows[::step]))
    np.testing.assert_array_equal(samples.time, np.array(LATE, "datetime64[ns]"))


def test_inlets_listed_in_turn_stay_on_their_day(tmp_path):
    rows = [(f"2016-07-27 {h:02}:00", 45, 9, z, 400) for z in (100, 200) for h in range(24)]
    tower = read(tmp_path, "time,lat,lon,alt_m,co2\n" + lines(rows))
    assert clocks(tower)[-1] == "07-27T23:00:00"


@pytest.mark.parametrize("epoch", [None, datetime.fromisoformat("1904-01-01")])
def test_workbooks_clock_runs_past_24_hours_beside_notes(tmp_path, epoch):
    start = TIMES[0].replace(hour=0)
    rows = [[start, t - start, *row[1:]] for t, row in zip(LATE, CLIMB, strict=True)]
    rows[1] += [403.5, "the mean"]
    names = ["Date", "Time", "Lat", "Lon", "Static pressure (hPa)", "GPS altitude (m)", "CO2 dry"]
    samples = read(tmp_path, workbook(tmp_path, [names, *rows], epoch))
    np.testing.assert_array_equal(samples.time, np.array(LATE, "datetime64[ns]"))


def test_stray_delimiter_is_no_side_note(tmp_path):
    assert read(tmp_path, csv().replace("845.6", "845,6")).rejected == {"wrong number of values": 1}


def test_time_zone_setting_settles_an_abbreviation(tmp_path):
    text = timed("time,tz", lambda t: f"{t + timedelta(hours=9)},JST")
    assert_is_the_climb(read(tmp_path, text, time_zone="UTC+9"))

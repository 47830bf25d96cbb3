import re
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.options import ReadOptions
from tests.formats import in_situ_files
from tests.formats.in_situ_files import NAMES, assert_is_the_climb, clocks, csv, lines, read

REST = NAMES.removeprefix("time")


def with_times(name, spell):
    return csv(name + REST, lambda time, *values: (spell(time), *values))


def european(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": european,
    "thousands marks": lambda text: re.sub(r";(\d)(500,5)", r";\1.\2", european(text)),
    "upper case": str.upper,
    "lower case": str.lower,
    "title rows": lambda text: f"CO2 by time and altitude,,\nMade 2016-07-28\n,,\n{text}",
    "blank rows": lambda text: text.replace("\n", "\n\n,,,,,\n"),
    "commented names": lambda text: f"# flight 7\n# {text}",
    "spaces": lambda text: text.replace(",", "   "),
    "names as words": lambda text: text.replace("pressure_hPa", "Pressure H Pa"),
    "hemispheres": lambda text: re.sub(r",-(96\.\d+)", r"N,\1 W", text),
    "westward longitude": lambda text: text.replace("lon", "Lon (deg W)").replace(",-", ","),
    "row of units": lambda text: text.replace(
        NAMES, "time,lat,lon,p,alt,co2\nUTC,deg,deg,mb,m,ppm"
    ),
    "rows backwards": lambda text: lines(zip([NAMES, *text.split()[:0:-1]])),
}


@pytest.mark.parametrize("how", SAVED)
def test_file_saved_another_way_reads_the_same(tmp_path, how):
    samples = read(tmp_path, SAVED[how](csv()))
    assert_is_the_climb(samples)
    assert (samples.format, samples.rejected) == ("csv", {})


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        ("time", lambda t: f"{t + timedelta(hours=9)}+09:00"),
        ("time", lambda t: f"{t:%d.%m.%Y %H:%M}"),
        ("time", lambda t: f"{t:%m/%d/%Y %I:%M:%S %p}"),
        ("time", lambda t: f"{t:%d-%b-%Y %H:%M} UTC"),
        ("time", lambda t: f"{t:%Y%m%dT%H%M%SZ}"),
        ("time", lambda t: 1469638800 + 60 * t.minute),
        ("time (UTC-5)", lambda t: t - timedelta(hours=5)),
        ("time (minutes since 2016-07-27 17:00)", lambda t: t.minute),
        ("datetime", lambda t: 42578 + (17 * 60 + t.minute) / 1440),
        ("date,time", lambda t: f"{t:%Y%m%d,%H:%M}"),
        ("date,time (hhmmss)", lambda t: f"{t:%Y-%m-%d,%H%M%S}"),
        ("year,month,day,hour,minute", lambda t: f"{t:%Y,%m,%d,%H,%M}"),
        ("decimal_year", lambda t: 2016 + (208 + (17 * 60 + t.minute) / 1440) / 366),
    ],
)
def test_spellings_of_time_agree(tmp_path, name, spell):
    assert_is_the_climb(read(tmp_path, with_times(name, spell)))


@pytest.mark.parametrize(
    ("text", "cause", "options", "first"),
    [
        (
            with_times("time", lambda t: f"{t:01/02/%Y %H:%M}"),
            "ambiguous date.*reading.date_order",
            {"date_order": "day-first"},
            "02-01T17",
        ),
        (
            with_times("time", lambda t: f"{t:01/02/%y %H:%M}"),
            "ambiguous date.*reading.date_order",
            {"date_order": "month-first"},
            "01-02T17",
        ),
        (
            with_times("time (JST)", str),
            "local time.*reading.time_zone",
            {"time_zone": "Asia/Tokyo"},
            "07-27T08",
        ),
        (
            with_times("when", str),
            "no time column.*reading.columns",
            {"columns": {"time": "when"}},
            "07-27T17",
        ),
        (
            with_times("time", lambda t: t.minute),
            "without a unit.*reading.units",
            {"units": {"time": "hours since 2016-07-27"}},
            "07-27T00",
        ),
        (
            csv("time,lat,lon,x,alt,co2"),
            "alt has no unit.*reading.units",
            {"units": {"ALT": "ft"}},
            "07-27T17",
        ),
        (
            csv().replace("co2_ppm", "conc"),
            "no CO2 column.*reading.co2_columns",
            {"co2_columns": ["conc"]},
            "07-27T17",
        ),
        (
            csv(NAMES + ",flag", lambda t, *v: (t, *v, int(t.minute < 2))),
            "unknown meaning.*reading.good_flags",
            {"good_flags": ["0"]},
            "07-27T17:02",
        ),
    ],
    ids=lambda value: value[-18:] if isinstance(value, str) and "reading" in value else "",
)
def test_ambiguity_is_refused_until_the_named_setting_resolves_it(
    tmp_path, text, cause, options, first
):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
    assert clocks(read(tmp_path, text, **options))[0].startswith(first)


def test_unknown_time_zone_is_not_a_setting():
    with pytest.raises(ValueError, match="not a time zone"):
        ReadOptions(time_zone="Mars/Olympus")


@pytest.mark.parametrize(("metres", "hpa"), [(1, 1), (1000, 0.01), (0.3048, 1)])
def test_missing_units_are_inferred_where_only_one_fits(tmp_path, metres, hpa):
    text = csv(
        "time,lat,lon,pressure,altitude,co2",
        lambda t, y, x, p, z, c: (t, y, x, p / hpa, z / metres, c),
    )
    samples = read(tmp_path, text)
    assert_is_the_climb(samples)
    assert sum("has no unit" in note for note in samples.notes) == 3


def test_pressure_or_altitude_is_derived_row_by_row(tmp_path):
    samples = read(tmp_path, csv().replace("845.6,1500.5", ",5000").replace("746.8,2500.5", "500,"))
    assert samples.pressure[1] == pytest.approx(540.2, abs=0.4)  # US Standard Atmosphere, 1976
    assert samples.altitude[2] == pytest.approx(5574, abs=6)
    assert np.flatnonzero(samples.pressure_derived).tolist() == [1]
    assert np.flatnonzero(samples.altitude_derived).tolist() == [2]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("398.75", "39875", "impossible CO2"),
        ("398.75", "#VALUE!", "unreadable CO2"),
        ("398.75", "-9999", "no CO2 value"),
        ("40.91", "409.1", "impossible latitude"),
        ("845.6", "8456", "impossible pressure"),
        ("845.6,1500.5", ",", "neither pressure nor altitude"),
        ("845.6,", "", "wrong number of values"),
        ("2016-07-27T17:01", "2916-07-27T17:01", "impossible time"),
        ("2016-07-27T17:01", "2016-02-30T17:01", "no readable time"),
        ("17:01:00Z,40.91,-96.62", "23:01:00Z,,", "no position"),
    ],
)
def test_one_faulty_row_is_rejected_by_reason(tmp_path, old, new, reason):
    samples = read(tmp_path, csv().replace(old, new))
    assert samples.rejected == {reason: 1}
    assert samples.co2.values.tolist() == [391.25, 402.25, 403.75, 404.25]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (csv().replace("co2_ppm", "co2_ppb"), "impossible: 5 of 5 CO2.*line 2"),
        (csv().replace("lat,lon", "lon,lat"), "impossible: 5 of 5 latitude"),
        (csv().replace("co2_ppm", "ch4_ppb"), "no CO2 column"),
        (csv().replace("Z,", " EST,"), "line 2.*not a time"),
        (csv().replace("gps_alt_m", "co2_ppm"), "two different columns named co2_ppm"),
        (csv() + csv().replace("lat,lon", "lon,lat"), "line 7 starts a second table"),
        (with_times("date", lambda t: t.date()), "without a time of day"),
        ("time;lat;lon;alt_m;co2\n2016-07-27 17:00;40.850;-96.750;1,500;400\n", "decimal mark"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_table_that_is_wrong_throughout_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_cut_in_a_row_or_in_a_value_of_fixed_width_is_incomplete(tmp_path):
    for text in (csv()[:-20], (csv() + csv().removeprefix(NAMES + "\n") * 50)[:-2]):
        with pytest.raises(IncompleteError):
            read(tmp_path, text)
    assert_is_the_climb(read(tmp_path, csv().rstrip()))


def test_position_is_interpolated_across_the_date_line_within_its_flight(tmp_path):
    rows = [("A", 0, 10, 179.8), ("B", 1, 50, 20), ("A", 3, "", ""), ("A", 4, 10.4, -179.8)]
    text = "flight,time,lat,lon,p_hPa,co2\n" + lines(
        (f, f"2016-07-27 17:0{m}", y, x, 500, 400) for f, m, y, x in rows
    )
    samples = read(tmp_path, text)
    assert (samples.latitude[2], samples.longitude[2]) == pytest.approx((10.3, -179.9))
    assert samples.track.values.tolist() == [0, 1, 0, 0]


def test_samples_at_one_place_are_a_towers_unless_they_climb(tmp_path):
    assert read(tmp_path, csv(row=lambda t, y, x, p, z, c: (t, 45, 9, 960, 500, c))).kind == "tower"
    assert read(tmp_path, csv(row=lambda t, y, x, p, z, c: (t, 45, 9, p, z, c))).kind == "aircraft"


def test_comment_marks_a_simulation(tmp_path):
    assert read(tmp_path, "# co2watch_simulated\n" + csv()).simulated
    assert not read(tmp_path, csv()).simulated


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(["csv", "icartt", "ames", "obspack_text", "event", "old_event", "hippo"])
    | st.sampled_from(["icos_atc", "wdcgg", "old_wdcgg", "picarro"]),
    st.data(),
)
def test_edited_text_is_read_or_refused_by_cause(tmp_path, form, data):
    text = getattr(in_situ_files, form)()
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.sampled_from([0, 1, 5, 40, len(text)]))
    patch = data.draw(st.sampled_from(["", "\n", ",", " ", '"', "e99", "-", "nan", "#", "9" * 30]))
    cause = ""
    try:
        samples = read(tmp_path, text[:start] + patch + text[end:])
        assert np.isfinite(
            samples.co2 + samples.pressure + samples.altitude + samples.latitude
        ).all()
    except InputError as error:
        cause = error.cause
    assert "damaged and cannot be read" not in cause  # the words for an unforeseen exception

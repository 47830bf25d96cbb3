"""One flight, written under random mixes of the forms that people's tables take."""

import io
import random
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import openpyxl

from co2watch.errors import InputError
from co2watch.science import atmosphere
from tests.formats.in_situ_files import read

N = 24
STEP = np.arange(N)
LATITUDE, LONGITUDE = -33.9 + STEP / 50, -70.8 + STEP / 40
ALTITUDE_M, PPM = 520.0 + 240 * STEP, 401.25 + STEP / 4
HPA = atmosphere.pressure_hpa(ALTITUDE_M).round(2)
SERIAL_ZERO = datetime.fromisoformat("1899-12-30")
CAUSES = ("reading.units", "reading.time_zone", "reading.good_flags", "reading.co2_columns")


def time_columns(pick, times):
    """Return the columns, and the lines above them."""
    ahead = pick([0, 0, 0, 9, -4])
    local = [time + timedelta(hours=ahead) for time in times]
    midnight = local[0].replace(hour=0, minute=0)
    run_on = [int((time - midnight).total_seconds()) // 60 for time in local]
    minutes = pick([run_on, [minute % 1440 for minute in run_on]])
    date = {pick(["date", "Flight date"]): [f"{midnight:%Y-%m-%d}"] * N}
    bare = "time" if ahead else pick(["time", "UTC"])
    columns = pick(
        [
            {"Date/Time": [str(time) for time in local]},
            {"timestamp": [f"{time:%d.%m.%Y %H:%M}" for time in local]},
            {"time": [(time - SERIAL_ZERO) / timedelta(days=1) for time in local]},
            date | {"time": [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]},
            date | {"hour": [m // 60 for m in minutes], "minute": [m % 60 for m in minutes]},
            date | {pick(["time (h)", bare]): [minute / 60 for minute in minutes]},
            date | {pick(["time_hhmm", bare]): [m // 60 * 100 + m % 60 for m in minutes]},
            date | {pick(["time (s)", bare]): [minute * 60 for minute in minutes]},
        ]
    )
    if not ahead:
        return columns, []
    zone = pick(
        {9: ["UTC+9", "+09:00", "Asia/Tokyo", "JST"], -4: ["GMT-4", "-04:00", "EDT"]}[ahead]
    )
    return pick([(columns | {"time zone": [zone] * N}, []), (columns, [f"# Times are in {zone}"])])


def place_columns(pick, dropout):
    north, east = (list(values.round(4)) for values in (LATITUDE, LONGITUDE))
    north[dropout], east[dropout] = pick(
        [(north[dropout], east[dropout]), (0, 0), (-999.9, -999.9), ("", ""), (-3.0, east[dropout])]
    )
    lat, lon = pick([("lat", "lon"), ("GPS Latitude", "GPS Longitude"), ("Lat_PIA", "Lon_PIA")])
    unsigned = [[v if v in ("", -999.9) else abs(v) for v in values] for values in (north, east)]
    columns = pick(
        [
            {lat: north, lon: east},
            {lat: unsigned[0], "N/S": ["S"] * N, lon: unsigned[1], "E/W": ["W"] * N},
        ]
    )
    columns |= pick([{"alt_m": list(ALTITUDE_M)}, {"GPS altitude (ft)": list(ALTITUDE_M / 0.3048)}])
    hpa = [999.9 if n == dropout else value for n, value in enumerate(HPA)]
    return columns | pick(
        [{}, {"p (hPa)": list(HPA)}, {"p_hPa": hpa}, {"Pressure (torr)": [140] * N}]
    )


def co2_columns(pick, spoilt):
    """Return the columns, with the sample `spoilt` marked as wrong in one way or another."""
    ppm, marks = list(PPM), {}
    ppm[spoilt] = pick([999, 999.99, 9999, -999.9, "", 700, 410, 410])
    if ppm[spoilt] == 410:
        name, good, bad = pick(
            [("valid", "TRUE", "FALSE"), ("Flag", "O", "N"), ("bad", 0, 1), ("CO2 QC", 0, 3)]
        )
        marks = {name: [bad if n == spoilt else good for n in range(N)]}
    name, rival = pick(
        [
            ("co2_ppm", "co2_sd"),
            ("CO2dry", "CO2"),
            ("CO2 (ppm)", "CO2 wet (ppm)"),
            ("CO2obs", "CO2_background"),
            ("CO2_mean", "CO2_stddev"),
            ("CO2_PIA", "CO2_PIB"),
        ]
    )
    return (
        pick([{name: ppm}, {name: ppm, rival: [395.5] * N}, {rival: [395.5] * N, name: ppm}])
        | marks
    )


def saved(pick, columns, above):
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    rows[pick(range(N))] += pick([[], ["", "mean", 403.5]])
    rows = [*([line] for line in above), list(columns), *rows[:: pick([1, 1, -1])]]
    if (delimiter := pick([",", ",", "\t", "\t", ";", ";", "xlsx"])) == "xlsx":
        book, stream = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(stream)
        return stream.getvalue()
    mark = pick(".,") if delimiter == ";" else "."
    spell = lambda cell: cell if isinstance(cell, str) else str(cell).replace(".", mark)  # noqa: E731
    return "".join(delimiter.join(map(spell, row)) + "\n" for row in rows)


def outcome(tmp_path, seed):
    chance = random.Random(seed)
    pick = chance.choice
    start = datetime.fromisoformat(
        f"2016-07-27T{pick(['17:00', '23:48', '14:50', '03:45', '00:20'])}"
    )
    times = [start + timedelta(minutes=n) for n in range(N)]
    spoilt, dropout = chance.sample(range(1, N - 1), 2)
    clock, above = time_columns(pick, times)
    other = pick([{}, {"Cabin temperature": [20] * N}, {"remark": ["thin cloud"] * N}])
    groups = [clock, place_columns(pick, dropout), co2_columns(pick, spoilt), other]
    chance.shuffle(groups)
    content = saved(pick, {name: cells for group in groups for name, cells in group.items()}, above)
    try:
        samples = read(tmp_path, content)
    except InputError as error:
        return next((cause for cause in CAUSES if cause in error.cause), f"{seed}: {error.cause}")
    expected = {"co2": PPM, "latitude": LATITUDE, "longitude": LONGITUDE, "altitude": ALTITUDE_M}
    for name, values in (expected | {"pressure": HPA}).items():
        np.testing.assert_allclose(
            samples[name], np.delete(values, spoilt), 1e-4, err_msg=str(seed)
        )
    clean = np.delete(np.array(times, "datetime64[ns]"), spoilt)
    np.testing.assert_array_equal(samples.time, clean, str(seed))
    return "read"


def test_flight_is_read_as_the_clean_one_or_refused_by_cause(tmp_path):
    outcomes = Counter(outcome(tmp_path, seed) for seed in range(200))
    assert set(outcomes) == {"read", *CAUSES}
    assert outcomes["read"] > 100

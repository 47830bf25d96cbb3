"""One short climb, written in the true layout of each in-situ format."""

from datetime import datetime, timedelta

import netCDF4
import numpy as np
import openpyxl

from co2watch.formats.base.options import ReadOptions
from co2watch.formats.registry import read_file

MIDNIGHT = datetime.fromisoformat("2016-07-27")
# Seconds after midnight, latitude, longitude, hPa, metres, ppm.
CLIMB = [
    (61200, 40.85, -96.75, 954.6, 500.5, 391.25),
    (61260, 40.91, -96.62, 845.6, 1500.5, 398.75),
    (61320, 41.02, -96.51, 746.8, 2500.5, 402.25),
    (61380, 41.13, -96.43, 657.6, 3500.5, 403.75),
    (61440, 41.24, -96.34, 577.3, 4500.5, 404.25),
]
TIMES = [MIDNIGHT + timedelta(seconds=row[0]) for row in CLIMB]
NAMES = "time,lat,lon,pressure_hPa,gps_alt_m,co2_ppm"
VARIABLES = ["Latitude, deg", "Longitude, deg", "Pressure, hPa", "GPS_Altitude, m", "CO2, ppm"]


def read(tmp_path, content, **options):
    path = tmp_path / "file"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(path, options=ReadOptions(**options))


def assert_is_the_climb(samples):
    assert samples.kind == "aircraft"
    np.testing.assert_array_equal(samples.time, np.array(TIMES, "datetime64[ns]"))
    for index, name in enumerate(["latitude", "longitude", "pressure", "altitude", "co2"], 1):
        np.testing.assert_allclose(samples[name], [row[index] for row in CLIMB], rtol=1e-6)


def clocks(samples):
    return [str(time)[5:19] for time in samples.time.values]


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def csv(names=NAMES, row=lambda time, *values: (f"{time.isoformat()}Z", *values)):
    return f"{names}\n" + lines(row(t, *values[1:]) for t, values in zip(TIMES, CLIMB, strict=True))


def icartt(rows=CLIMB, variables=VARIABLES, *, time="UTC, s", scales=None, interval=0, comments=()):
    comments = [
        "PLATFORM: Test aircraft",
        "ULOD_FLAG: -7777",
        "LLOD_FLAG: -8888",
        *comments,
        "REVISION: R1",
        ", ".join(variable.split(",")[0] for variable in (time, *variables)),
    ]
    header = [
        *("Doe, Jane", "Institute", "Analyser", "Campaign", "1, 1", "2016, 07, 27, 2018, 08, 24"),
        *(interval, time, len(variables)),
        ", ".join(map(str, scales or [1] * len(variables))),
        ", ".join(["-9999"] * len(variables)),
        *(*variables, 0, len(comments), *comments),
    ]
    return lines([(len(header) + 1, 1001), *zip(header), *rows], ", ")


def ames(rows=CLIMB):
    header = [
        *("Jane Doe", "Institute", "AirCore", "Campaign", "1 1", "2016 07 27 2018 08 24", 0),
        *("Time in UT seconds from 0000 hours", 5, "1 1 1 1 1", "99999 99999 99999 99999 99999"),
        *("Latitude deg N", "Longitude deg E", "pressure / hPa", "Altitude (m)"),
        *("Carbon dioxide mixing ratio (ppmv)", 0, 1, "time lat. lon. p.mbar. height.m. co2.ppm."),
    ]
    return lines([(len(header) + 1, 1001), *zip(header), *rows], " ")


def noaa_text(name, attributes, names, rows):
    entries = {"dataset_name": name, "dataset_parameter": name.split("_")[0], **attributes}
    header = [f"# {key} : {value}" for key, value in entries.items()]
    return lines([(f"# header_lines : {len(header) + 2}",), *zip(header), (names,), *rows], " ")


def obspack_text(gas="co2"):
    attributes = {
        "dataset_project": "aircraft-pfp",
        "dataset_calibration_scale": "WMO CO2 X2007",
        "time:comment": "Values are reported at the middle of the averaging interval.",
        "value:_FillValue": "-1e+34",
        "value:units": "mol mol-1",
        "pressure:units": "hPa",
    }
    rows = [(1469577600 + row[0], *row[1:5], f"{row[5] * 1e-6:.5e}", "...") for row in CLIMB]
    names = "time latitude longitude pressure altitude value qcflag"
    return noaa_text(f"{gas}_tst_aircraft-pfp_1_allvalid", attributes, names, rows)


def event(samples=((0, 400.5, 30, "..."), (1, 401.5, 30, "..."))):
    """Each sample is an hour, ppm, an inlet's height and a flag."""
    attributes = {
        "dataset_project": "surface-pfp",
        "site_code": "TST",
        "value:units": "micromol mol-1",
    }
    names = "site_code datetime value latitude longitude altitude elevation intake_height qcflag"
    rows = [
        ("TST", f"2016-07-27T{hour:02}:00:00Z", ppm, 45.9, -90.3, 472.0 + inlet, 472.0, inlet, flag)
        for hour, ppm, inlet, flag in samples
    ]
    return noaa_text("co2_tst_surface-pfp_1_ccgg_event", attributes, names, rows)


def old_event(gas="co2"):
    fields = (
        "sample_site_code sample_year sample_month sample_day sample_hour sample_minute "
        "sample_seconds parameter_formula analysis_value analysis_flag analysis_year "
        "sample_latitude sample_longitude sample_altitude"
    )
    rows = [
        ("TST", 2016, 7, 27, 17, n, 0, gas, row[5], "..P", 2017, *row[1:3], row[4])
        for n, row in enumerate(CLIMB)
    ]
    rows.append(("TST", 2016, 7, 27, 18, 0, 0, gas, "-999.990", "*..", 2017, 41, -96, 5000))
    return f"# number_of_header_lines: 3\n#\n# data_fields: {fields}\n" + lines(rows, " ")


def hippo():
    rows = [
        (2016, 209, *row[:3], row[4], row[3], 1, 2, n, row[5], "NA") for n, row in enumerate(CLIMB)
    ]
    return "Year DOY UTC GGLAT GGLON GGALT PSXC H.no flt n.prof CO2.X CO2_OMS\n" + lines(rows, " ")


def icos_atc(flags="OONOKU"):
    header = [
        *("TITLE: CO2", "HEADER LINES: 11", "STATION CODE: TST", "LATITUDE: 50.1 N"),
        *("LONGITUDE: 10.2 W", "ALTITUDE: 100 m asl", "PARAMETER: CO2", "TIME INTERVAL: hourly"),
        *("TIME ZONE: UTC +1", "MEASUREMENT SCALE: WMO-CO2-X2019"),
    ]
    names = "#Site;SamplingHeight;Year;Month;Day;Hour;Minute;co2;Stdev;Flag;co2-WithoutSpikes\n"
    rows = [("TST", 200, 2016, 7, 27, n, 0, 401.5 + n, 0.1, f, 400) for n, f in enumerate(flags)]
    return "".join(f"# {line}\n" for line in header) + names + lines(rows, ";")


def wdcgg(**attributes):
    clock = "year month day hour minute second"
    names = f"# site_gaw_id {clock} {clock} value latitude longitude altitude ORG_QCflag QCflag"
    rows = [
        ("TST", 2016, 7, 27, n, 0, 0, 2016, 7, 27, n, 20, 0, 401.5 + n, -69, 39.5, 14, "x", flag)
        for n, flag in enumerate((1, 2, 3, 1))
    ]
    stated = {"dataset_project": "surface-insitu", "value:units": "ppm", **attributes}
    return noaa_text("co2_tst_surface-insitu_1_hourly", stated, names, rows)


def old_wdcgg(interval="hourly"):
    header = [
        *("TITLE: CO2", "HEADER LINES: 11", "STATION NAME: Test", "LATITUDE: -37.8"),
        *("LONGITUDE: 77.5", "ALTITUDE: 55", "SAMPLING HEIGHTS: 20", f"TIME INTERVAL: {interval}"),
        *("MEASUREMENT UNIT: ppm", "TIME ZONE: Local time UTC+5", "DATE TIME DATE TIME CO2 ND F"),
    ]
    rows = [(f"2016-07-27 {n:02}:00 9999-99-99 99:99", 401.5 + n, 9, -9999) for n in (5, 6, 7)]
    return "".join(f"C{n:02} {line}\n" for n, line in enumerate(header, 1)) + lines(rows, " ")


def picarro(valves=(0,) * 5):
    """Its DATE and TIME are five hours behind UTC."""
    names = "DATE TIME EPOCH_TIME CavityPressure solenoid_valves CO2 CO2_dry"
    rows = [
        (t - timedelta(hours=5), 1469577600 + s, 140, valve, c - 6, c, y, x, z)
        for t, (s, y, x, _, z, c), valve in zip(TIMES, CLIMB, valves, strict=True)
    ]
    return f"{names} GPS_ABS_LAT GPS_ABS_LONG GPS_ALTITUDE\n" + lines(rows, "   ")


def proffast():
    rows = [(t, 998.5, 41.0, -96.5, 150, 401.5 + n, 8.6e25) for n, t in enumerate(TIMES)]
    return "UTC, gndP, latdeg, londeg, altim, XCO2, CO2\n" + lines(rows, ", ")


def trajectory(path, changes=(), form="NETCDF4", **attributes):
    seconds, latitude, longitude, pressure, altitude, ppm = np.transpose(CLIMB)
    variables = {
        "t": ("obs", seconds, {"units": "seconds since 2016-07-27", "standard_name": "time"}),
        "y": ("obs", latitude, {"standard_name": "latitude"}),
        "x": ("obs", longitude, {"standard_name": "longitude"}),
        "pa": ("obs", 100 * pressure, {"units": "Pa", "standard_name": "air_pressure"}),
        "z": ("obs", altitude, {"units": "m", "standard_name": "altitude"}),
        "co2": ("obs", ppm, {"units": "ppm"}),
        **dict(changes),
    }
    return netcdf(path, {k: v for k, v in variables.items() if v}, form, **attributes)


def xlsx(path, sheets=("Flight",)):
    book = openpyxl.Workbook()
    book.active.append(["Measured by the institute"])
    for title in sheets:
        sheet = book.create_sheet(title)
        sheet.append(["Time (UTC)", "Lat", "Lon", "Pressure (hPa)", "Altitude (m)", "CO2 (ppm)"])
        for time, row in zip(TIMES, CLIMB, strict=True):
            sheet.append([time, *row[1:]])
    book.save(path)
    return path


def netcdf(path, variables, form="NETCDF4", **attributes):
    """Each variable is its dimensions, its values and its attributes."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, own) in variables.items():
            values, own = np.asarray(values), dict(own)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            dtype = "i4" if values.dtype.kind == "i" else values.dtype
            fill = own.pop("_FillValue", None)
            variable = file.createVariable(name, dtype, dimensions.split(), fill_value=fill)
            variable.setncatts(own)
            variable[...] = values
    return path


def obspack_netcdf(path, at="middle", changes=(), form="NETCDF4", **attributes):
    seconds, latitude, longitude, pressure, altitude, ppm = np.transpose(CLIMB)
    comment = f"Time-averaged values are reported at the {at} of the averaging interval."
    since = "seconds since 1970-01-01T00:00:00Z"
    variables = {
        "time": ("obs", seconds.astype(int) + 1469577600, {"units": since, "comment": comment}),
        "time_interval": ("obs", [10] * 5, {"units": "seconds"}),
        "value": ("obs", ppm * 1e-6, {"units": "mol mol-1", "_FillValue": -1e34}),
        "latitude": ("obs", latitude, {"units": "degrees_north"}),
        "longitude": ("obs", longitude, {"units": "degrees_east"}),
        "pressure": ("obs", pressure, {"units": "hPa"}),
        "altitude": ("obs", altitude, {"units": "m"}),
        **dict(changes),
    }
    usual = {"dataset_parameter": "co2", "dataset_project": "aircraft-insitu"}
    return netcdf(path, {k: v for k, v in variables.items() if v}, form, **usual | attributes)

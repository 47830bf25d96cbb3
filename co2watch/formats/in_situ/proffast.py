"""XCO2 from COCCON's portable spectrometers, as PROFFAST and PROFFASTpylot tabulate it."""

from __future__ import annotations

import numpy as np
import xarray as xr

from co2watch.errors import InputError
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.schema import LAYOUTS, Kind, build
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import find_delimiter, first_lines
from co2watch.formats.in_situ import sample_units
from co2watch.formats.in_situ.sample_times import sample_times_s
from co2watch.formats.tabular.delimited import Rows, filled_cells
from co2watch.formats.tabular.sample_table import Column, Facts, Heading, is_among
from co2watch.formats.tabular.screening import Screen
from co2watch.science.arrays import Array
from co2watch.science.times import DAY_S, to_times

NAME = "proffast"
VERSION = 1

_TITLE_LINES = 50
_JULIAN_DATE_OF_1970 = 2_440_587.5
_FILLS = (0.0, 999.0, 999.9, 999.99, 9999.0)


def recognise(source: Source) -> bool:
    """Claim a table by PROFFAST's spelling of the position, beside a column mean."""
    return _names_line(source) is not None


def read(source: Source) -> xr.Dataset:
    """Return the valid columns in order of time. The output has neither a prior nor a kernel."""
    facts = Facts(NAME, utc=True, simulated=is_marked(source))
    columns = _columns(source, facts)
    screen = Screen(columns["xco2"].cells.size, facts)
    xco2 = screen.numbers("CO2", columns["xco2"])
    xco2[is_among(xco2, _FILLS)] = np.nan
    screen.reject("no CO2 value", np.isnan(xco2))
    limits = LAYOUTS[Kind.GROUND_COLUMN]["xco2"].limits or (0, 0)
    xco2 = sample_units.co2_ppm(columns["xco2"], xco2, [])
    arrays = {"xco2": screen.within("XCO2", columns["xco2"], xco2, limits)}
    for role, name, most in (("latitude", "latdeg", 90), ("longitude", "londeg", 360)):
        degrees = screen.numbers(role, columns[name])
        arrays[role] = screen.within(role, columns[name], degrees, (-most, most))
    arrays["longitude"] -= 360 * np.floor((arrays["longitude"] + 180) / 360)
    screen.reject("no position", np.isnan(arrays["latitude"] + arrays["longitude"]))
    time_s = _time_s(source, columns, facts)
    screen.reject("no readable time", ~(abs(time_s) < 1e10))
    screen.require_some()
    facts.notes.append(
        "PROFFAST's output has no kernel or prior, so its pairs have no common prior"
    )
    rows = np.flatnonzero(screen.kept)
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    kept = {name: values[rows] for name, values in arrays.items()}
    return build(facts.identity(Kind.GROUND_COLUMN), {"time": to_times(time_s[rows]), **kept})


def _names_line(source: Source) -> tuple[int, str, list[str]] | None:
    for number, line in enumerate(first_lines(source.head, _TITLE_LINES), 1):
        if "latdeg" in (bare := line.lower().lstrip("# ")):
            names = filled_cells(bare, delimiter := "|" if "|" in bare else find_delimiter([bare]))
            if {"latdeg", "londeg"} <= set(names) and {"xco2", "xair", "xch4"} & set(names):
                return number, delimiter, names
    return None


def _columns(source: Source, facts: Facts) -> dict[str, Column]:
    found = _names_line(source)
    assert found is not None
    number, delimiter, names = found
    if "xco2" not in names:
        raise InputError("is PROFFAST output without XCO2")
    if not (clock := next((name for name in ("utc", "juliandate") if name in names), "")):
        raise InputError("is PROFFAST output without a time: it has neither UTC nor JulianDate")
    wanted = [clock, "latdeg", "londeg", "xco2"]
    rows = Rows(source, source.text or "", number, delimiter, facts)
    cells = rows.table([Heading(name) for name in names]).load([names.index(n) for n in wanted])
    return {
        name: Column(Heading(name), values, cells.lines, cells.decimal_mark)
        for name, values in zip(wanted, cells.columns, strict=True)
    }


def _time_s(source: Source, columns: dict[str, Column], facts: Facts) -> Array:
    if "utc" not in columns:
        return np.round((columns["juliandate"].numbers().values - _JULIAN_DATE_OF_1970) * DAY_S)
    alike = np.zeros(columns["utc"].cells.size, np.int64)
    return sample_times_s({"time": columns["utc"]}, alike, source.options, facts)

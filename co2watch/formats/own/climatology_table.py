"""The gap-filling table D(month, box) as CSV: a row for each month of the year and box centre."""

from __future__ import annotations

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.text import Row, decode_text, parse_number, split_rows
from co2watch.science.arrays import Array
from co2watch.science.boxes import LATITUDES, LONGITUDES, SHAPE

_AXES = {
    "month": list(range(1, 13)),
    "latitude": LATITUDES.tolist(),
    "longitude": LONGITUDES.tolist(),
}
_COLUMNS = (*_AXES, "deviation_ppm")
_SHAPE = (12, *SHAPE)
# Real deviations are a few ppm. This catches absolute values, fill values and lost decimal marks.
_MAX_DEVIATION_PPM = 50.0


def format_table(deviation_ppm: Array, credit: str) -> str:
    """Return the text of a (12, 18, 6) table, under a comment for each line of the credit."""
    if deviation_ppm.shape != _SHAPE or not np.all(np.abs(deviation_ppm) <= _MAX_DEVIATION_PPM):
        raise ValueError(f"a table is {_SHAPE} deviations within {_MAX_DEVIATION_PPM:g} ppm of 0")
    lines = [f"# {line}".rstrip() for line in credit.splitlines()]
    lines.append(",".join(_COLUMNS))
    for index, value in np.ndenumerate(deviation_ppm):
        place = (f"{axis[i]:g}" for axis, i in zip(_AXES.values(), index, strict=True))
        lines.append(f"{','.join(place)},{value:z.4f}")
    return "\n".join(lines) + "\n"


def read_table(path: Path | str) -> Array:
    """Return the (12, 18, 6) table in a file whose rows and columns may be in any order."""
    try:
        return _table_in(Path(path).read_bytes()).copy()
    except InputError as error:
        raise InputError(error.cause, str(path)) from error
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from error


@lru_cache(maxsize=2)
def _table_in(content: bytes) -> Array:
    """Every publication reads the table, and parsing it costs more than a month's mean does."""
    return _parse(split_rows(decode_text(content)))


def _parse(rows: list[Row]) -> Array:
    start, positions = _find_header(rows)
    width = len(rows[start].cells)
    deviation_ppm = np.full(_SHAPE, np.nan)
    lines: dict[tuple[int, ...], int] = {}
    for row in rows[start + 1 :]:
        try:
            index, value = _parse_row(row.cells, positions, width)
        except ValueError as error:
            raise InputError(f"line {row.line}: {error}") from error
        if lines.setdefault(index, row.line) != row.line:
            raise InputError(f"line {row.line}: {_place(index)} is on line {lines[index]} too")
        deviation_ppm[index] = value
    missing = [index for index in np.ndindex(_SHAPE) if index not in lines]
    if missing:
        raise InputError(
            f"ends at line {rows[-1].line} without {len(missing)} of its {deviation_ppm.size} "
            f"rows; the first missing is {_place(missing[0])}"
        )
    return deviation_ppm


def _find_header(rows: list[Row]) -> tuple[int, list[int]]:
    """Return which row is the header, and where it has each column. Titles may come before it."""
    for number, row in enumerate(rows):
        names = ["_".join(cell.lower().split()) for cell in row.cells]
        if all(name in names for name in _COLUMNS):
            if repeated := [name for name in _COLUMNS if names.count(name) > 1]:
                raise InputError(f"line {row.line}: there are two columns named {repeated[0]}")
            return number, [names.index(name) for name in _COLUMNS]
    raise InputError(f"has no header line with the columns {', '.join(_COLUMNS)}")


def _parse_row(cells: list[str], positions: list[int], width: int) -> tuple[tuple[int, ...], float]:
    if len(cells) <= max(positions) or any(cells[width:]):
        raise ValueError(f"has {len(cells)} cells where the header has {width}")
    *place, value = numbers = [parse_number(cells[position]) for position in positions]
    for name, number in zip(_COLUMNS, numbers, strict=True):
        if math.isnan(number):
            raise ValueError(f"{name} has no value")
    for (name, axis), number in zip(_AXES.items(), place, strict=True):
        if number not in axis:
            raise ValueError(
                f"{name} {number:g} is not one of {axis[0]:g}, {axis[1]:g}, ... {axis[-1]:g}"
            )
    if abs(value) > _MAX_DEVIATION_PPM:
        raise ValueError(f"a deviation of {value:g} ppm is beyond {_MAX_DEVIATION_PPM:g} ppm")
    return tuple(axis.index(n) for axis, n in zip(_AXES.values(), place, strict=True)), value


def _place(index: tuple[int, ...]) -> str:
    return ", ".join(
        f"{name} {axis[i]:g}" for (name, axis), i in zip(_AXES.items(), index, strict=True)
    )

"""Write CSV that programs and spreadsheets both read as meant."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")
_NEEDS_QUOTES = re.compile(r'[",\n]')
# In texts that each follow a semicolon: whatever `cell` or the quoting might change.
_NOT_PLAIN = re.compile(r'[",\n\r]|; *[-=+@\t]')


def cell(value: object, decimals: int = 3) -> object:
    """Round numbers, leave missing ones empty, and keep text from becoming a formula."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float):
        return f"{value:z.{decimals}f}" if math.isfinite(value) else ""
    if not isinstance(value, str):
        return value
    if "\r" in value:  # the writer would leave it unquoted, and readers would start a row there
        value = value.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{value}" if value.lstrip(" ").startswith(_FORMULA_STARTS) else value


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(cell, row) for row in rows)


def csv_bytes(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    stream = io.StringIO()
    write_csv(stream, header, rows)
    return stream.getvalue().encode()


def rows_bytes(rows: Iterable[Iterable[object]]) -> bytes:
    """Return rows without a header, to be put after `csv_bytes` of one."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(map(cell, row) for row in rows)
    return stream.getvalue().encode()


def columns_bytes(columns: Mapping[str, Sequence[Any]], decimals: Mapping[str, int]) -> bytes:
    """Return what `csv_bytes` would for the same table, several times faster.

    Each column holds one type. Its numbers get three decimals, unless `decimals` names it.
    """
    by_decimals = defaultdict(list)
    for name, values in columns.items():
        if values and isinstance(values[0], float):
            by_decimals[decimals.get(name, 3)].append(name)
    cells: dict[str, list[str]] = {}
    for places, names in by_decimals.items():
        cells.update(zip(names, _numbers([columns[name] for name in names], places), strict=True))
    ordered = (cells.get(name) or _texts(values) for name, values in columns.items())
    return "\n".join([",".join(columns), *map(",".join, zip(*ordered, strict=True)), ""]).encode()


def _numbers(columns: Sequence[Sequence[float]], decimals: int) -> list[list[str]]:
    """Rounded numbers repeat, so each is written once."""
    values = np.array(columns).round(decimals) + 0.0  # which drops the sign of a zero
    finite = np.isfinite(values)
    distinct, position = np.unique(values[finite], return_inverse=True)
    words = (f"%.{decimals}f," * distinct.size % tuple(distinct.tolist())).split(",")
    index = np.full(values.shape, -1)  # the last word is empty
    index[finite] = position
    return list(np.array(words, object)[index].tolist())


def _texts(values: Sequence[Any]) -> list[str]:
    distinct = set(values)
    if all(type(one) is str for one in distinct) and not _NOT_PLAIN.search(
        ";" + ";".join(distinct)
    ):
        return list(values)
    written = {value: _quoted(str(cell(value))) for value in distinct}
    return [*map(written.__getitem__, values)]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

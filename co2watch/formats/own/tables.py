"""Write CSV that programs and spreadsheets both read as meant."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TextIO

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")
_NEEDS_QUOTES = re.compile(r'[",\n]')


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
    cells = [[name, *_column(values, decimals.get(name, 3))] for name, values in columns.items()]
    return ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode()


def _column(values: Sequence[Any], decimals: int) -> list[str]:
    if values and isinstance(values[0], float):
        text, zero = (f"%.{decimals}f," * len(values)) % tuple(values), f"{0:.{decimals}f},"
        for odd, plain in ((f"-{zero}", zero), ("nan", ""), ("-inf", ""), ("inf", "")):
            text = text.replace(odd, plain)
        return text.split(",")[:-1]
    written = {value: _quoted(str(cell(value))) for value in set(values)}
    return [*map(written.__getitem__, values)]


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

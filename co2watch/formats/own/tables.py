"""Write CSV that programs and spreadsheets both read as meant."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import TextIO

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\n")


def cell(value: object, decimals: int = 3) -> object:
    """Round numbers, leave missing ones empty, and keep text from becoming a formula."""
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

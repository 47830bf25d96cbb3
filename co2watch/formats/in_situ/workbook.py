"""Excel workbooks (.xlsx). A sheet is read as the text table that it would be saved as."""

from __future__ import annotations

import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Any

import xarray as xr

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.containers import RATIO_FLOOR_BYTES
from co2watch.formats.base.source import Source
from co2watch.formats.in_situ import plain_table
from co2watch.formats.tabular.sample_table import Facts

NAME = "xlsx"
VERSION = 2

_MOST_ROWS = 1_048_576  # Excel's own limit
_MAC_EPOCH = datetime.fromisoformat("1904-01-01")
_PLAIN = str.maketrans('\t\n\r"', "    ")


def recognise(source: Source) -> bool:
    """Claim a zip file that starts with the parts of a workbook."""
    return source.head.startswith(b"PK\x03\x04") and b"xl/" in source.head


def read(source: Source) -> xr.Dataset:
    """Return the valid CO2 samples of the one sheet that has any."""
    import openpyxl

    try:
        _check_expansion(source)
        with source.path.open("rb") as stream, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, not values
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
            facts = Facts(NAME, serial_epoch=f"{book.epoch:%Y-%m-%d}")
            sheet = _choose_sheet(source, book.worksheets, facts)
            text = "\n".join(_lines(source, sheet)) + "\n"
    except (zipfile.BadZipFile, zlib.error, SyntaxError, EOFError) as error:
        raise InputError(f"is a damaged workbook ({error})") from error
    return plain_table.read_text(source, text, facts, as_cells=True)


def _check_expansion(source: Source) -> None:
    """The zip reader stops at each part's declared size, so those sizes bound the work."""
    options = source.options
    if not zipfile.is_zipfile(source.path):
        raise IncompleteError(f"is a truncated workbook: it ends after {source.size:,} bytes")
    with zipfile.ZipFile(source.path) as archive:
        parts = archive.infolist()
    n_bytes = sum(part.file_size for part in parts)
    limits = {
        "max_file_mb": options.max_file_mb * 1e6,
        "max_unpacked_mb": options.max_unpacked_mb * 1e6,
        "max_unpack_ratio": max(options.max_unpack_ratio * source.size, RATIO_FLOOR_BYTES),
    }
    for setting, most_bytes in limits.items():
        if n_bytes > most_bytes:
            raise InputError(
                f"expands to {n_bytes / 1e6:.4g} MB, over the limit (reading.{setting})"
            )
    if len(parts) > options.max_members:
        raise InputError(f"has {len(parts):,} parts, over the limit (reading.max_members)")


def _choose_sheet(source: Source, sheets: list[Any], facts: Facts) -> Any:
    tables = []
    for sheet in sheets:
        head = list(itertools.islice(_lines(source, sheet), plain_table.HEADER_LINES))
        if plain_table.find_names(head, source.options, as_cells=True):
            tables.append(sheet)
        else:  # a sheet of notes may state the time zone
            facts.remarks += head
    named = [sheet for sheet in tables if sheet.title.lower() == source.options.sheet.lower()]
    if named or len(tables) == 1:
        return (named or tables)[0]
    if not tables:
        raise InputError("holds no CO2 samples: no sheet names columns like time, latitude and CO2")
    titles = ", ".join(sheet.title for sheet in tables)
    raise InputError(f"has samples on several sheets ({titles}); name one in reading.sheet")


def _lines(source: Source, sheet: Any) -> Iterator[str]:
    sheet.reset_dimensions()  # the declared extent may be far too large, or too small
    n_cells = n_characters = width = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_spelled(value) for value in row]
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        line = "\t".join(cells + [""] * (width - len(cells))) if cells else ""
        # Gaps and shared strings let a small file stand for a huge sheet.
        n_cells, n_characters = n_cells + len(row), n_characters + len(line)
        source.check_size(f"the sheet {sheet.title}", (n_cells,))
        if number > _MOST_ROWS:
            raise InputError(f"the sheet {sheet.title} passes Excel's limit of {_MOST_ROWS:,} rows")
        if n_characters > source.options.max_file_mb * 1e6:
            raise InputError(f"the sheet {sheet.title} is over the limit (reading.max_file_mb)")
        yield line


def _spelled(value: object) -> str:
    if isinstance(value, datetime) and value.year == _MAC_EPOCH.year:  # a clock past 24:00
        return _spelled(value - _MAC_EPOCH)
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value).translate(_PLAIN).strip()

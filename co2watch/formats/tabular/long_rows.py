"""The rows of a text too long to hold, read from the file in blocks and kept as numbers."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from co2watch.formats.base.source import Source
from co2watch.formats.base.text import decode_text, is_plain_utf8
from co2watch.formats.tabular.delimited import Rows
from co2watch.formats.tabular.sample_table import Facts

LONG_BYTES = 32_000_000
_OPENING_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 18


def opening_text(source: Source) -> str:
    """Return the whole text, or the first lines of one that `rows_of` reads in blocks."""
    return next(_blocks(source, _OPENING_BYTES)) if _is_long(source) else source.text or ""


def rows_of(source: Source, header_lines: int, delimiter: str, facts: Facts) -> Rows:
    kind = _LongRows if _is_long(source) else Rows
    return kind(source, opening_text(source), header_lines, delimiter, facts)


def _is_long(source: Source) -> bool:
    return source.size > LONG_BYTES and is_plain_utf8(source.head)


def _blocks(source: Source, n_bytes: int, skipped_lines: int = 0) -> Iterator[str]:
    with source.path.open("rb") as stream:
        for _ in range(skipped_lines):
            stream.readline()
        while data := stream.read(n_bytes):
            yield decode_text(data + stream.readline())


class _LongRows(Rows):
    """Its `text` is only the opening."""

    _FIRST_TYPE = np.float64

    def _texts(self) -> Iterator[str]:
        for block in _blocks(self.source, _BLOCK_BYTES, self.header_lines):
            yield block.removesuffix("\n")

    def _extent(self) -> tuple[int, bool]:
        n_ends, last = 0, b""
        with self.source.path.open("rb") as stream:
            while data := stream.read(_OPENING_BYTES):
                n_ends += data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")
                last = data[-1:]
        return n_ends, last == b"\n"

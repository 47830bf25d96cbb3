"""The rows of a text table, split a block at a time so that only wanted columns stay in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES, split_line
from co2watch.formats.tabular.sample_table import STRINGS, Cells, Facts, Heading, Table

_BLOCK_CHARACTERS = 1 << 18
_EVIDENCE_ROWS = 200
_EVIDENCE_COLUMNS = 40
_EITHER = re.compile(r"[+-]?\d{1,3}[.,]\d{3}")
# A number in which the mark cannot be counting thousands.
_DECIMAL = re.compile(r"[+-]?(?:(?:0|\d{4,})([.,])\d+|[\d.,]*\d([.,])(?:\d\d?|\d{4,}))")


def split_head(text: str, count: int) -> list[str]:
    """Return the first `count` lines, or all there are, without copying the rest."""
    lines: list[str] = []
    start = 0
    while len(lines) < count and start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        lines.append(text[start:end])
        start = end + 1
    return lines


def filled_cells(line: str, delimiter: str) -> list[str]:
    """Return a line's cells without the empty ones that spreadsheets pad it with."""
    cells = split_line(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


@dataclass
class Rows:
    """The part of a text that follows its header."""

    source: Source
    text: str
    header_lines: int
    delimiter: str
    facts: Facts
    # Whether a row may continue on the following lines.
    wrapped: bool = False
    _misfits: list[tuple[int, int]] = field(default_factory=list)

    def table(self, headings: list[Heading]) -> Table:
        return Table(headings, lambda wanted: self._load(headings, wanted))

    def _load(self, headings: list[Heading], wanted: list[int]) -> Cells:
        self.source.check_size("the table", (self.text.count("\n"), len(wanted)))
        self._misfits.clear()
        parts: list[list[np.ndarray]] = [[] for _ in wanted]
        numbers, mark = [], ""
        for lines, rows in self._blocks(len(headings)):
            self._check_repeated_names(headings, wanted[0], lines, rows)
            mark = mark or _decimal_mark(lines, rows)
            numbers.append(np.array(lines, np.int64))
            for part, index in zip(parts, wanted, strict=True):
                part.append(np.array([row[index].strip() for row in rows], STRINGS))
        self._account_for_misfits(sum(block.size for block in numbers), len(headings))
        columns = [np.concatenate(parts.pop(0)) for _ in wanted]
        if len(headings) - 1 in wanted:
            self._check_open_end(columns[wanted.index(len(headings) - 1)])
        return Cells(columns, np.concatenate(numbers), mark)

    def _blocks(self, width: int) -> Iterator[tuple[list[int], list[list[str]]]]:
        """Yield the rows that have `width` cells, with their lines, and record the others."""
        start = sum(len(line) + 1 for line in split_head(self.text, self.header_lines))
        number = self.header_lines
        begun: list[str] = []
        while start < len(self.text):
            end = self.text.find("\n", start + _BLOCK_CHARACTERS)
            end = len(self.text) if end < 0 else end
            lines, rows = [], []
            for cells in self._split(self.text[start:end]):
                number += 1
                if begun:
                    cells, begun = begun + cells, []
                if len(cells) > width and not "".join(cells[width:]).strip():
                    del cells[width:]
                if not cells or not (cells[0].strip() or "".join(cells).strip()):
                    continue
                if len(cells) == width:
                    lines.append(number)
                    rows.append(cells)
                elif self.wrapped and len(cells) < width:
                    begun = cells
                else:
                    self._misfits.append((number, len(cells)))
            yield lines, rows
            start = end + 1
        if begun:
            raise IncompleteError(f"is truncated: its last row has {len(begun)} of {width} values")

    def _split(self, block: str) -> list[list[str]]:
        lines = block.split("\n")
        if "#" in block:
            lines = ["" if line.lstrip(' \t"').startswith("#") else line for line in lines]
        if '"' in block:
            return [split_line(line, self.delimiter) for line in lines]
        separator = None if self.delimiter == SPACES else self.delimiter
        return [line.split(separator) for line in lines]

    def _account_for_misfits(self, n_rows: int, width: int) -> None:
        if self._misfits:
            line, count = self._misfits[-1]
            if count < width and line > self.text.count("\n") and len(self._misfits) <= n_rows + 1:
                raise IncompleteError(f"is truncated: it ends in the middle of line {line}")
            if len(self._misfits) > n_rows:
                line, count = self._misfits[0]
                raise InputError(
                    f"line {line} has {count} values where the header names {width} columns"
                )
            self.facts.rejected["wrong number of values"] = len(self._misfits)
        if not n_rows:
            raise IncompleteError("has a header but no rows")

    def _check_open_end(self, cells: np.ndarray) -> None:
        """A last line without an end is common, so only a column of fixed width shows a cut."""
        *before, last = (len(cell) for cell in cells[-_EVIDENCE_ROWS:])
        if self.text.endswith("\n") or not before or last >= before[-1]:
            return
        if before == before[-1:] * (_EVIDENCE_ROWS - 1):
            raise IncompleteError("is truncated: it ends in the middle of a value")
        self.facts.notes.append("the last line has no end, so its last value may be cut short")

    @staticmethod
    def _check_repeated_names(
        headings: list[Heading], index: int, lines: list[int], rows: list[list[str]]
    ) -> None:
        """Refuse tables that were joined end to end with their columns in another order."""
        names = [heading.name for heading in headings]
        known = set(names) - {""}
        for line, row in zip(lines, rows, strict=True):
            if row[index].strip() in known and [cell.strip() for cell in row] != names:
                raise InputError(f"line {line} starts a second table with other columns")


def _decimal_mark(lines: list[int], rows: list[list[str]]) -> str:
    """Return the mark that the first rows show to be decimal, or "" if neither or both."""
    cells = [
        (line, cell.strip())
        for line, row in zip(lines[:_EVIDENCE_ROWS], rows, strict=False)
        for cell in row[:_EVIDENCE_COLUMNS]
    ]
    marks = [found[1] or found[2] for _, cell in cells if (found := _DECIMAL.fullmatch(cell))]
    if not marks:
        doubtful = {cell[-4]: (line, cell) for line, cell in cells if _EITHER.fullmatch(cell)}
        if len(doubtful) == 2:
            (line, comma), (_, point) = doubtful[","], doubtful["."]
            raise InputError(
                f"has numbers like {point} and {comma} (line {line}), so the decimal mark is "
                "ambiguous; save it without thousands marks"
            )
    # A few cells that a person typed differently do not change the file's convention.
    return next((mark for mark in ".," if marks.count(mark) > 0.9 * len(marks)), "")

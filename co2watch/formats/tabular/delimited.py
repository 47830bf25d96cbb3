"""The rows of a text table, split a block at a time so that only wanted columns stay in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES, is_number, split_line
from co2watch.formats.tabular.co2_choice import REMARKS
from co2watch.formats.tabular.sample_table import STRINGS, Cells, Facts, Heading, Table

_BLOCK_CHARACTERS = 1 << 18
_EVIDENCE_ROWS = 200
_EVIDENCE_COLUMNS = 40
_SOME_ROWS = 40
_MOST_REMARKS = 200
_ERROR_CODES = ("#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NUM!")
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
    # The cells of the header line, with the empty ones that a spreadsheet pads it with.
    padded_width: int = 0
    _FIRST_TYPE: ClassVar[Any] = STRINGS
    _misfits: list[tuple[int, int]] = field(default_factory=list)

    def table(self, headings: list[Heading]) -> Table:
        return Table(headings, lambda wanted: self._load(headings, wanted), self.some_rows())

    def some_rows(self) -> list[list[str]]:
        """Return the cells of a few lines from throughout the table."""
        if self.wrapped:
            return []
        first, text = self._start(), self.text
        places = np.linspace(first, max(len(text) - 2, first), _SOME_ROWS).astype(int).tolist()
        starts = sorted({max(text.rfind("\n", first, place) + 1, first) for place in places})
        lines = (text[start : text.find("\n", start) % (len(text) + 1)] for start in starts)
        rows = [split_line(line, self.delimiter) for line in lines if not _is_comment(line)]
        return [
            row for row in rows if len(row) > 2 and any(map(is_number, row[:_EVIDENCE_COLUMNS]))
        ]

    def _start(self) -> int:
        return sum(len(line) + 1 for line in split_head(self.text, self.header_lines))

    def _load(self, headings: list[Heading], wanted: list[int]) -> Cells:
        n_ends, is_closed = self._extent()
        self.source.check_size("the table", (n_ends, len(wanted)))
        self._misfits.clear()
        cells = self._gather(headings, wanted, n_ends + 1)
        self._account_for_misfits(cells.columns[0].size, len(headings), n_ends)
        if len(headings) - 1 in wanted and not is_closed:
            self._check_open_end(cells.columns[wanted.index(len(headings) - 1)])
        return cells

    def _extent(self) -> tuple[int, bool]:
        """Return the number of line ends, and whether the last line has one."""
        return self.text.count("\n"), self.text.endswith("\n")

    def _gather(self, headings: list[Heading], wanted: list[int], most_rows: int) -> Cells:
        columns = [np.empty(most_rows, self._FIRST_TYPE) for _ in wanted]
        numbers, size, mark = np.empty(most_rows, np.int64), 0, ""
        for lines, rows in self._blocks(headings):
            self._check_repeated_names(headings, wanted[0], lines, rows)
            mark = mark or _decimal_mark(lines, rows)
            part = slice(size, size + len(lines))
            numbers[part], size = lines, part.stop
            for n, index in enumerate(wanted):
                columns[n] = _with_words(columns[n], part, [row[index].strip() for row in rows])
        return Cells([column[:size] for column in columns], numbers[:size], mark)

    def _texts(self) -> Iterator[str]:
        start = self._start()
        while start < len(self.text):
            end = self.text.find("\n", start + _BLOCK_CHARACTERS)
            end = len(self.text) if end < 0 else end
            yield self.text[start:end]
            start = end + 1

    def _blocks(self, headings: list[Heading]) -> Iterator[tuple[list[int], list[list[str]]]]:
        """Yield the rows that have a cell for each heading, with their lines; record the others."""
        width = len(headings)
        ends_in_remark = bool(REMARKS.fullmatch(headings[-1].name))
        whole = next((row for row in self.some_rows() if len(row) == width), [])
        number = self.header_lines
        begun: list[str] = []
        for text in self._texts():
            lines, rows = [], []
            for cells in self._split(text):
                number += 1
                if begun:
                    cells, begun = begun + cells, []
                if len(cells) > width and self._has_side_note(cells, width, whole, ends_in_remark):
                    self._remark(" ".join(cells[width:]))
                    del cells[width:]
                elif len(cells) == width - 1 and ends_in_remark and not self.wrapped:
                    cells.append("")
                if not cells or not (cells[0].strip() or "".join(cells).strip()):
                    continue
                if len(cells) == width:
                    lines.append(number)
                    rows.append(whole := cells)
                elif self.wrapped and len(cells) < width:
                    begun = cells
                else:
                    self._misfits.append((number, len(cells)))
                    self._remark(" ".join(cells))
            yield lines, rows
        if begun:
            raise IncompleteError(f"is truncated: its last row has {len(begun)} of {width} values")

    def _has_side_note(
        self, cells: list[str], width: int, whole: list[str], ends_in_remark: bool
    ) -> bool:
        """Tell a note beside a row from a stray delimiter in it, which has shifted its cells."""
        last, beyond = cells[width - 1].strip(), cells[width].strip()
        if len(cells) <= self.padded_width or not beyond:
            return True
        if ends_in_remark:
            return not is_number(last)
        # A shift would have pushed the last column's value out of the table.
        return bool(whole) and is_number(whole[-1]) and is_number(last) and not _is_value(beyond)

    def _without_comment(self, line: str) -> str:
        if _is_comment(line):
            self._remark(line)
            return ""
        row, _, comment = line.partition(" # ")
        if self.delimiter != SPACES and self.delimiter in comment:
            return line
        self._remark(comment)
        return row

    def _remark(self, text: str) -> None:
        if len(self.facts.remarks) < _MOST_REMARKS and text.strip():
            self.facts.remarks.append(text)

    def _split(self, block: str) -> list[list[str]]:
        lines = block.split("\n")
        if "#" in block:
            lines = [self._without_comment(line) if "#" in line else line for line in lines]
        if '"' in block:
            return [split_line(line, self.delimiter) for line in lines]
        separator = None if self.delimiter == SPACES else self.delimiter
        return [line.split(separator) for line in lines]

    def _account_for_misfits(self, n_rows: int, width: int, n_ends: int) -> None:
        if self._misfits:
            line, count = self._misfits[-1]
            if count < width and line > n_ends and len(self._misfits) <= n_rows + 1:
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
        *before, last = (len(str(cell)) for cell in cells[-_EVIDENCE_ROWS:])
        if not before or last >= before[-1]:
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


def _with_words(column: np.ndarray, part: slice, words: list[str]) -> np.ndarray:
    """Fill the next part of a column. One of numbers turns into text at the first other word."""
    if column.dtype.kind == "f":
        try:
            column[part] = list(map(float, words))
            return column
        except ValueError:
            numbers, column = column[: part.start], np.empty(column.size, STRINGS)
            column[: part.start] = numbers
    column[part] = words
    return column


def _is_comment(line: str) -> bool:
    """A spreadsheet's error codes, such as #N/A, are cells."""
    bare = line.lstrip(' \t"')
    return bare.startswith("#") and not bare.startswith(_ERROR_CODES)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in ("na", "nan", "n/a", "null", "-")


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

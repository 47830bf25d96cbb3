"""What every reader of in-situ samples hands on: named columns, and facts about the file."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import InputError
from co2watch.formats.base.schema import Identity, Kind
from co2watch.formats.base.text import parse_number
from co2watch.science.arrays import Array, Integers, Mask

STRINGS = np.dtypes.StringDType()

# No quantity that is read can be this low, so they are fills whether declared or not.
_USUAL_FILLS = (
    *(-999.0, -999.9, -999.99, -999.999, -9999.0, -9999.9, -9999.99, -9999.999, -32767.0, -32768.0),
    *(-99999.0, -99999.9, -99999.99, -99999.999, -999999.0, -9999999.0),
)
_HUGE_FILL = 1e30
_BLANKS = frozenset({"-", "--", "---", "\u2013", "\u2014", ".", "none", "nat"})
_CHUNK_CELLS = 50_000
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",. '"}
_ANGLE = re.compile(
    r"([NSEW+-]?)\s*([\d.,]+)\s*[\u00b0\u00ba]?"
    r"(?:\s*([\d.,]+)\s*['\u2032](?:\s*([\d.,]+)\s*(?:[\"\u2033]|'')?)?)?\s*([NSEW]?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Heading:
    """What a file says of one column. Codes are compared before `scale` applies."""

    name: str
    unit: str = ""
    scale: float = 1.0
    fills: tuple[float, ...] = ()
    detection_codes: tuple[float, ...] = ()
    description: str = ""
    # From the vocabulary of CF or of ICARTT 2.
    standard_name: str = ""
    # For a flag: the columns that it is declared to judge, and the meaning of each of its codes.
    flags: tuple[str, ...] = ()
    meanings: tuple[tuple[float, str], ...] = ()

    @property
    def label(self) -> str:
        """The name, with what tells it from others of that name."""
        return f"{self.name} ({self.description[:40]})" if self.description else self.name


class Cells(NamedTuple):
    """Some columns of a table, as strings or as numbers with NaN for fills."""

    columns: list[NDArray[Any]]
    # The line of each row. A binary file has none.
    lines: Integers | None = None
    # "." or "," where the file shows which of them is decimal.
    decimal_mark: str = ""


class Table(NamedTuple):
    """All the headings, and a way to load only the columns that are needed."""

    headings: list[Heading]
    load: Callable[[list[int]], Cells]
    # For a text, a few rows from throughout.
    some_rows: Sequence[list[str]] = ()

    def glimpse(self, index: int) -> set[str]:
        """Return the filled cells that a column has in `some_rows`."""
        cells = {row[index] for row in self.some_rows if index < len(row)}
        return {cell for cell in cells if cell.lower() not in {"", "na", "nan", *_BLANKS}}


@dataclass
class Facts:
    """What is known of a file apart from its columns. Notes and counts grow as it is read."""

    format: str
    kind: Kind | None = None
    version: str = ""
    produced: str = ""
    scale: str = ""
    platform: str = ""
    edition_of: str = ""
    edition: int = 0
    simulated: bool = False
    # The midnight that times count from, in POSIX seconds, where the header gives one.
    midnight_s: float | None = None
    # What to add to times that the header declares to be the starts of intervals.
    to_middle_s: float | Array = 0.0
    # The length of an interval, for a column that is named as its start.
    interval_s: float = 0.0
    # The format defines its times as UTC.
    utc: bool = False
    # The provider has left out invalid samples, so flags of an unknown kind can be ignored.
    screened: bool = False
    # The flags of valid samples, where the format defines them.
    good_flags: tuple[str, ...] = ()
    # Several aircraft may be in the air at once, with no column to tell them apart.
    fleet: bool = False
    # Where a spreadsheet's serial dates count from.
    serial_epoch: str = "1899-12-30"
    # Titles, comments and notes beside the table, which may state a time zone.
    remarks: list[str] = field(default_factory=list)
    # A fixed site's latitude, longitude or heights, by role, for rows that lack them.
    site: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    rejected: Counter[str] = field(default_factory=Counter)

    def identity(self, kind: Kind) -> Identity:
        return Identity(
            format=self.format,
            kind=kind.value,
            product=kind.value,
            version=self.version,
            slot="",
            produced=self.produced,
            simulated=self.simulated,
            notes=list(dict.fromkeys(self.notes)),
            rejected={reason: int(count) for reason, count in self.rejected.items() if count},
            scale=self.scale,
            platform=self.platform,
            edition_of=self.edition_of,
            edition=self.edition,
        )


class Numbers(NamedTuple):
    """A column's values, and which of its NaN were not mere fills."""

    values: Array
    unreadable: Mask
    beyond_detection: Mask


@dataclass(frozen=True)
class Column:
    """One loaded column."""

    heading: Heading
    cells: NDArray[Any]
    lines: Integers | None = None
    decimal_mark: str = ""

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def unit(self) -> str:
        return self.heading.unit

    def quote(self, row: int) -> str:
        """Return where a cell is and what it holds, for a message."""
        place = f"record {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{place} has {self.name} {str(self.cells[row])[:40]!r}"

    def is_numeric(self) -> bool:
        """Tell whether most of the filled cells, of a thousand throughout, are numbers."""
        if self.cells.dtype.kind == "f":
            return True
        filled = self.cells[np.strings.str_len(self.cells) > 0]
        values, unreadable = self._parse(filled[:: filled.size // 1000 + 1], angles=False)
        return bool(np.isfinite(values).sum() >= unreadable.sum())

    def numbers(self, *, angles: bool = False) -> Numbers:
        """Return the scaled values, or refuse a column that is mostly something else."""
        if self.cells.dtype.kind == "f":
            values, unreadable = self.cells.astype(np.float64), np.zeros(self.cells.size, bool)
        else:
            values, unreadable = self._parse(self.cells, angles)
        if unreadable.sum() > np.isfinite(values).sum():
            raise InputError(f"{self.quote(int(unreadable.argmax()))}, which is not a number")
        coded = np.isin(values, self.heading.detection_codes)
        values[coded | (values >= _HUGE_FILL) | (values <= -_HUGE_FILL)] = np.nan
        values[is_among(values, self.heading.fills + _USUAL_FILLS)] = np.nan
        values *= self.heading.scale
        return Numbers(values, unreadable, coded)

    def labels(self) -> tuple[list[str], Integers]:
        """Return the distinct cells, and for each row which of them it holds."""
        if self.cells.dtype.kind == "f":
            distinct = np.unique(self.cells)
            return [str(value) for value in distinct], np.searchsorted(distinct, self.cells)
        seen: dict[str | bytes, int] = {}
        codes = np.empty(self.cells.size, np.int64)
        for start in range(0, codes.size, _CHUNK_CELLS):
            part = slice(start, start + _CHUNK_CELLS)
            codes[part] = [seen.setdefault(c, len(seen)) for c in self.cells[part].tolist()]
        return [c.decode("latin-1").strip() if isinstance(c, bytes) else c for c in seen], codes

    def _parse(self, cells: NDArray[Any], angles: bool) -> tuple[Array, Mask]:
        values, unreadable = np.empty(cells.size), np.zeros(cells.size, bool)
        for start in range(0, cells.size, _CHUNK_CELLS):
            part = slice(start, start + _CHUNK_CELLS)
            words = (
                cells[part].astype(STRINGS) if cells.dtype.kind == "S" else cells[part]
            ).tolist()
            try:
                values[part] = self._plain_numbers(words)
            except ValueError:
                known = {word: self._number(word, angles) for word in set(words)}
                values[part] = [known[word] for word in words]  # None becomes NaN
                unreadable[part] = [known[word] is None for word in words]
        return values, unreadable

    def _plain_numbers(self, words: list[str]) -> Array:
        """The quick way, which raises ValueError if any cell needs a closer look."""
        joined = "\n".join(words)
        if "_" in joined or (self.decimal_mark == "," and "." in joined):
            raise ValueError
        if self.decimal_mark == ",":
            words = joined.replace(",", ".").split("\n")
        try:
            return np.fromiter(map(float, words), np.float64, len(words))
        except ValueError:
            return np.array([w if w not in ("", "NA") else "nan" for w in words], np.float64)

    def _number(self, word: str, angles: bool) -> float | None:
        if word.lower() in _BLANKS:
            return math.nan
        if not angles:
            word = self._ungrouped(word)
        try:
            return parse_number(word)
        except ValueError:
            return _angle(word) if angles else None

    def _ungrouped(self, word: str) -> str:
        """Drop the marks of "1,234" and the like, which count thousands unless they are decimal."""
        word = re.sub(r"[\u00a0\u202f]", " ", word).replace("\u2019", "'")
        for mark, grouped in _THOUSANDS.items():
            could_be_decimal = mark in ",." and self.decimal_mark in ("", mark)
            if not could_be_decimal and grouped.fullmatch(word):
                return word.replace(mark, "")
        return word


def is_among(values: Array, codes: Sequence[float]) -> Mask:
    """Tell which values are one of these codes, also as single precision rounds them."""
    found = np.zeros(values.shape, bool)
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    for code in {*codes, *np.array(codes, np.float32).tolist()}:
        if low <= code <= high:
            found |= values == code
    return found


def _angle(word: str) -> float | None:
    """Read degrees with a hemisphere's letter, or with minutes and seconds."""
    found = _ANGLE.fullmatch(word)
    if found is None or (found[1] and found[5]):
        return None
    try:
        degrees = sum(parse_number(found[2 + n] or "0") / 60**n for n in range(3))
    except ValueError:
        return None
    return -degrees if (found[1] or found[5]).upper() in ("S", "W", "-") else degrees


def scale_name(stated: str) -> str:
    """Return "X2007" or "X2019" where a statement names just that one, else the statement."""
    years = set(re.findall(r"X[ _-]?(2007|2019)", stated, re.IGNORECASE))
    return f"X{years.pop()}" if len(years) == 1 else stated.strip()

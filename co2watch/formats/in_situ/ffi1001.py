"""The header that ICARTT and NASA Ames files of format index 1001 share."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import xarray as xr

from co2watch.errors import EmptyEditionError, InputError, NoValidSampleError
from co2watch.formats.base import labels, units
from co2watch.formats.base.marks import is_marked
from co2watch.formats.base.source import Source
from co2watch.formats.base.text import SPACES, find_delimiter, first_lines, parse_number
from co2watch.formats.in_situ import editions, header_entries
from co2watch.formats.in_situ.samples import assemble
from co2watch.formats.tabular.delimited import Rows, filled_cells, split_head
from co2watch.formats.tabular.names import plain_name
from co2watch.formats.tabular.roles import role_of
from co2watch.formats.tabular.sample_table import Facts, Heading, scale_name
from co2watch.science.times import DAY_S

_FIRST_LINE = re.compile(
    r'[\s"]*(\d{1,18})(?:[.,]0+)?"?(\s*[,;|]\s*|\s+)"? *'
    r"(1001|1010|1020|2010|2110|2160|2310|[34]010)"
    r'(?:[.,]0+)?(?:[\s",;|]+v[\w.]+)?[\s",;|]*',
    re.IGNORECASE,
)
_DESCRIBED = re.compile(r"([^;]+);(.*);\s*\[([^\]]*)\][^;]*")
_TITLE_LINES = 20
_FIXED_LINES = 14
_PADDING = ' \t,;|"'
_SCALE = re.compile(r"\bCO2\b.*|.*\bWMO\b.*", re.IGNORECASE)


class Opening(NamedTuple):
    """The first line of the header, and how many title lines are above it."""

    skipped: int
    length: int
    delimiter: str
    format_index: int


class _Header(NamedTuple):
    volume: int
    dates: list[float]
    interval_s: float
    headings: list[Heading]
    comments: list[str]
    free_text: str
    last_line: int


class _LayoutError(InputError):
    """The header does not have the layout that its own counts declare."""


def opening(source: Source) -> Opening | None:
    for skipped, line in enumerate(first_lines(source.head, _TITLE_LINES)):
        if found := _FIRST_LINE.fullmatch(line):
            delimiter = found[2].strip() or ("\t" if "\t" in found[2] else SPACES)
            return Opening(skipped, int(found[1]), delimiter, int(found[3]))
    return None


def read(
    source: Source, name: str, variable: Callable[[str, str], Heading], *, revised: bool = False
) -> xr.Dataset:
    """Return the samples; `variable` reads a variable's line, given the file's delimiter.

    `revised` says that the format numbers the editions of a flight.
    """
    start, text = opening(source), source.text or ""
    assert start is not None
    if start.format_index != 1001:
        raise InputError(
            f"has the format index {start.format_index}; only 1001, a time series, is read"
        )
    source.check_header(start.length, start.skipped)
    header = _find_header(text, start, variable)
    facts = _facts(name, header, source.name if revised else "")
    facts.simulated = is_marked(text)
    after = [
        line for line in split_head(text, header.last_line + 20)[header.last_line :] if line.strip()
    ]
    delimiter = find_delimiter(after) if after else start.delimiter
    delimiter = "|" if start.delimiter == "|" else delimiter
    _check_names(header, delimiter, source)
    wrapped = delimiter == SPACES and _is_wrapped(after, len(header.headings))
    rows = Rows(source, text, header.last_line, delimiter, facts, wrapped)
    first = header.headings[0]
    options = source.options
    if role_of(first.name, options) is None:
        # Beside a column of the intervals' ends, the first column holds their starts.
        ends = any((role_of(h.name, options) or [""])[0] == "stop" for h in header.headings)
        columns = {"start" if ends else "time": first.name, **options.columns}
        options = options.model_copy(update={"columns": columns})
    try:
        return assemble(rows.table(_with_codes(header)), options, facts)
    except NoValidSampleError as error:
        if not revised:
            raise
        raise EmptyEditionError(error.cause, None, facts.edition_of, facts.edition) from None


def _described(line: str) -> Heading | None:
    """Read a variable's line of CARIBIC's form, "name; description; [unit]"."""
    found = _DESCRIBED.fullmatch(line.strip(_PADDING))
    return (
        Heading(found[1].strip(), found[3].strip(), description=found[2].strip()) if found else None
    )


def _find_header(text: str, start: Opening, variable: Callable[[str, str], Heading]) -> _Header:
    """Read the header as it stands, or else without blank lines that an editor put in."""
    if start.length < _FIXED_LINES:
        raise InputError(f"declares {start.length} header lines; the least is {_FIXED_LINES}")
    head = split_head(text, start.skipped + 3 * start.length)
    lines = list(enumerate(head, 1))[start.skipped :]
    try:
        return _Cursor(lines[: start.length], start).header(variable)
    except _LayoutError as error:
        filled = [(number, line) for number, line in lines if line.strip(_PADDING)]
        try:
            return _Cursor(filled[: start.length], start).header(variable)
        except _LayoutError:
            raise InputError(error.cause) from None


class _Cursor:
    """Takes the header's lines in order."""

    def __init__(self, lines: list[tuple[int, str]], start: Opening) -> None:
        self._lines, self._start, self._taken = lines, start, 0

    def header(self, variable: Callable[[str, str], Heading]) -> _Header:
        free_text = self._take(6, "opening lines")
        dates = self._numbers(6, "two dates")
        interval = self._numbers(1, "the interval", extra=True)[0]
        names = self._take(1, "time variable")
        count = self._count("variables")
        scales = [1.0, *self._numbers(count, f"{count} scale factors")]
        fills = [np.nan, *self._numbers(count, f"{count} missing values")]
        names += self._take(count, "variables")
        comments = self._take(self._count("special comments"), "special comments")
        comments += self._take(self._count("comments"), "comments")
        if self._taken != self._start.length:
            raise _LayoutError(
                f"declares {self._start.length} header lines, but its counts give {self._taken}"
            )
        headings = [
            replace(
                _described(label) or variable(label, self._start.delimiter),
                scale=scale,
                fills=(fill,),
            )
            for label, scale, fill in zip(names, scales, fills, strict=True)
        ]
        interval_s = interval * (units.seconds_per(headings[0].unit) or 1.0)
        prose = "\n".join(free_text + names + comments)
        volume = [*_leading_numbers(free_text[5], self._start.delimiter), 1][0]
        volume = int(volume) if 0 < volume < 1000 else 1
        return _Header(volume, dates, interval_s, headings, comments, prose, self._lines[-1][0])

    def _take(self, count: int, what: str) -> list[str]:
        if count > len(self._lines) - self._taken:
            raise _LayoutError(
                f"declares {self._start.length} header lines, too few for {count} more of {what}"
            )
        self._taken += count
        return [line for _, line in self._lines[self._taken - count : self._taken]]

    def _count(self, what: str) -> int:
        count = self._numbers(1, f"the number of {what}")[0]
        if not 0 <= count <= self._start.length or count % 1:
            raise _LayoutError(f"declares {count:g} {what} in {self._start.length} header lines")
        return int(count)

    def _numbers(self, count: int, what: str, *, extra: bool = False) -> list[float]:
        """NASA Ames lets a list run over several lines, and a remark follow it."""
        numbers: list[float] = []
        spaced = self._start.delimiter == SPACES
        while True:
            line = self._take(1, what)[0]
            found = _leading_numbers(line, self._start.delimiter)
            numbers += found
            if len(numbers) == count or (extra and numbers):
                return numbers
            if len(numbers) > count or not (spaced and found):
                number = self._lines[self._taken - 1][0]
                raise _LayoutError(f"line {number} should hold {what}, not {line[:60]!r}")


def _leading_numbers(line: str, delimiter: str) -> list[float]:
    numbers = []
    for cell in filled_cells(line, delimiter):
        try:
            numbers.append(parse_number(cell))
        except ValueError:
            break
    return numbers


def _facts(name: str, header: _Header, file_name: str) -> Facts:
    facts = Facts(name, utc=True, interval_s=header.interval_s)
    facts.site = header_entries.site(header_entries.entries(header.comments))
    first, revised = _date(header.dates[:3]), _date(header.dates[3:])
    if first is None:
        spelled = ", ".join(f"{number:g}" for number in header.dates[:3])
        raise InputError(f"has the date {spelled}, which is not a year, month and day")
    facts.platform = _keyword(header, "PLATFORM")
    facts.version = editions.revision_of(file_name, _keyword(header, "REVISION"))
    if file_name:
        flight = editions.flight_of(file_name, facts.platform, first, header.volume)
        facts.edition_of = labels.tidy(flight, labels.LONGEST_LABEL)
        facts.edition = editions.rank(facts.version)
    if re.search(r"doy|jday|julian|day_of_year", plain_name(header.headings[0].name)):
        first = date(first.year - 1, 12, 31)
    facts.midnight_s = (first - date(1970, 1, 1)).days * DAY_S
    if revised is not None:
        # The microseconds order the revisions of one date.
        facts.produced = f"{revised}T00:00:00.{editions.rank(facts.version):06d}"
    scale = scale_name(" ".join(_SCALE.findall(header.free_text)))
    facts.scale = scale if scale in ("X2007", "X2019") else ""
    return facts


def _date(numbers: list[float]) -> date | None:
    try:
        return date(*map(int, numbers)) if numbers[0] > 1900 else None
    except (ValueError, OverflowError):
        return None


def _keyword(header: _Header, key: str) -> str:
    for line in header.comments:
        name, _, value = line.strip(_PADDING).partition(":")
        if name.strip().upper() == key:
            value = value.strip(_PADDING)
            return "" if value.upper() == "N/A" else value
    return ""


def _with_codes(header: _Header) -> list[Heading]:
    stated = " ".join(_keyword(header, key) for key in ("LLOD_FLAG", "ULOD_FLAG"))
    codes = tuple({float(code) for code in re.findall(r"-\d{3,}(?:\.\d+)?", stated)})
    return [replace(heading, detection_codes=codes) for heading in header.headings]


def _check_names(header: _Header, delimiter: str, source: Source) -> None:
    """Where the last line of the header lists the columns, it must bear out the variables."""
    last = header.comments[-1] if header.comments else ""
    listed = [name.lower() for name in filled_cells(last, delimiter)]
    declared = [heading.name.lower() for heading in header.headings]
    if 2 * len(set(listed) & set(declared)) <= len(set(declared)):
        return
    if len(listed) != len(declared) and delimiter != SPACES:
        raise InputError(
            f"line {header.last_line} names {len(listed)} columns where the header declares "
            f"{len(declared)}"
        )
    for name, expected in zip(listed, declared, strict=False):
        matters = role_of(name, source.options) or role_of(expected, source.options)
        if name != expected and name in declared and matters and len(listed) == len(declared):
            raise InputError(
                f"line {header.last_line} has {name} where the header declares {expected}"
            )


def _is_wrapped(lines: list[str], width: int) -> bool:
    """Tell whether the first rows each fill several lines exactly."""
    totals = np.cumsum([len(line.split()) for line in lines])
    ends = range(width, int(totals[-1]) + 1, width) if totals.size else range(0)
    return len(ends) > 0 and totals[0] < width and set(ends) <= set(totals.tolist())

"""Users' text files: the one place where they are decoded, split into rows and read as numbers."""

from __future__ import annotations

import codecs
import csv
import math
import re
import unicodedata
from contextlib import suppress
from typing import NamedTuple

from co2watch.errors import InputError

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Each of these reads digits, delimiters and line ends as ASCII does, so a wrong guess among them
# can garble a name but not a number.
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "euc_jp", "gb18030", "cp949", "mac_roman"]
_PADDING = "\0\x1a"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SAMPLE_BYTES = 4096
_SAMPLE_ROWS = 200

SPACES = " "
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\d*[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?P<mark>[,.' ])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d+")
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(ord("!"), ord("~") + 1)}
_TYPOGRAPHY = _FULL_WIDTH | str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"}
)
_MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null"})


class Row(NamedTuple):
    """The trimmed cells of one row, and the line it is on, counted from 1."""

    line: int
    cells: list[str]


def is_text(head: bytes) -> bool:
    """Tell from its first bytes whether a file is text in some encoding."""
    sample = head[:_SAMPLE_BYTES]
    text = sample.decode(_unicode_encoding(sample) or "latin-1", "replace").rstrip(_PADDING)
    text = text.rstrip(_PADDING + "\r\n") or text  # a last line of padding
    return bool(text) and "\0" not in text and len(_CONTROL.findall(text)) <= len(text) // 100


def is_plain_utf8(head: bytes) -> bool:
    """Tell whether a text can be cut after any byte of a line feed, and has those."""
    return b"\n" in head and _unicode_encoding(head[:_SAMPLE_BYTES]) in (None, "utf-8")


def decode_text(data: bytes) -> str:
    """Return the text with "\\n" line ends, and without a byte-order mark or end padding."""
    encoding = _unicode_encoding(data[:_SAMPLE_BYTES])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding in (None, "utf-8"):
            text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8))
        elif not data[error.start :].strip(_PADDING.encode()):
            text = data[: error.start].decode(error.encoding)
        else:
            raise InputError(
                f"starts as {error.encoding.upper()} text but is not at byte {error.start}; "
                "save it again as UTF-8"
            ) from error
    text = _with_plain_line_ends(text.lstrip("\ufeff").rstrip(_PADDING))
    if (first := text.find("\0")) < 0:
        return text
    if text[first:].strip(_PADDING + " \n"):
        line = text.count("\n", 0, first) + 1
        raise InputError(f"is damaged: line {line} holds NUL bytes")
    return text[:first]  # a last line of padding


def has_guessed_encoding(data: bytes) -> bool:
    """Tell whether `decode_text` has to guess a code page."""
    with suppress(UnicodeDecodeError):
        data.decode()
        return False
    return _unicode_encoding(data[:_SAMPLE_BYTES]) in (None, "utf-8")


def first_lines(head: bytes, count: int) -> list[str]:
    """Return up to `count` lines, decoded well enough to recognise a format; none if binary."""
    if not is_text(head):
        return []
    text = head.decode(_unicode_encoding(head[:_SAMPLE_BYTES]) or "utf-8", "replace")
    return _with_plain_line_ends(text.lstrip("\ufeff")).split("\n", count)[:count]


def split_rows(text: str) -> list[Row]:
    """Return the rows that are neither blank nor comments. A cell cannot span lines.

    A spreadsheet's `sep=` line decides the delimiter, else the rows themselves do.
    """
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    delimiter = ""
    if lines and (declared := _SEP_LINE.match(lines[0][1])):
        delimiter, lines = declared[1], lines[1:]
    lines = [(n, line) for n, line in lines if not line.lstrip(' \t"').startswith("#")]
    delimiter = delimiter or find_delimiter([line for _, line in lines[:_SAMPLE_ROWS]])
    rows = (Row(n, split_line(line, delimiter)) for n, line in lines)
    return [row for row in rows if any(row.cells)]


def find_delimiter(lines: list[str]) -> str:
    """Return the tab, semicolon or comma that splits most of these lines, else `SPACES`."""
    for delimiter in "\t;,":
        split = sum(
            len(split_line(line.strip(), delimiter)) > 1
            and not (delimiter == "," and _is_spaced_numbers(line))
            for line in lines
        )
        if 2 * split > len(lines):
            return delimiter
    return SPACES


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the trimmed cells of one line. `SPACES` stands for any run of white space."""
    if '"' not in line:
        cells = line.split(None if delimiter == SPACES else delimiter)
    else:
        line = " ".join(line.split()) if delimiter == SPACES else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"is not a table: {error}") from error
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    """Tell whether a cell is a plain number, with a decimal point or comma."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def parse_number(cell: str) -> float:
    """Return a cell's number, or NaN for a blank or "NA"; raise ValueError for anything else.

    A lone comma is a decimal comma. Thousands marks count only before a decimal part.
    """
    spelled = cell.translate(_TYPOGRAPHY).strip()
    if spelled.lower() in _MISSING:
        return math.nan
    if grouped := _GROUPED.fullmatch(spelled):
        spelled = spelled.replace(grouped["mark"], "")
    if not _NUMBER.fullmatch(spelled):
        raise ValueError(f"{cell!r} is not a number")
    return float(spelled.replace(",", "."))


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _is_spaced_numbers(line: str) -> bool:
    """Tell a line like "1979 336,56", whose commas are decimal."""
    words = [word.strip('"') for word in line.split()]
    return len(words) > 1 and all(_NUMBER.fullmatch(word) for word in words)


def _unicode_encoding(sample: bytes) -> str | None:
    """Return the encoding that a mark declares, or in which the sample is mostly ASCII."""
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    if b"\0" in sample:
        for _, encoding in _MARKS[:-1]:
            text = sample.decode(encoding, "replace").rstrip(_PADDING)
            if 2 * sum(" " <= letter <= "~" or letter in "\t\r\n" for letter in text) > len(text):
                return encoding
    return None


def _decode_legacy(data: bytes) -> str:
    from charset_normalizer import from_bytes

    matches = from_bytes(data.rstrip(_PADDING.encode()), cp_isolation=_CODE_PAGES)
    best = matches.best()
    # A few accents fit many code pages equally well; Western Windows is then the likeliest.
    if best is None or any(
        "cp1252" in match.could_be_from_charset and match.chaos <= best.chaos for match in matches
    ):
        return data.decode("cp1252", "replace")
    return str(best)


def folded_label(label: str) -> str:
    """Return what a name has in common with its spellings in other case, spacing or Unicode."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())

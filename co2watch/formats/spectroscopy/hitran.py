"""HITRAN line lists in the 160-column format (Rothman et al., 2005), plain or gzipped."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.text import decode_text
from co2watch.retrieval.spectroscopy import LABELS, UNKNOWN, LineList, columns
from co2watch.science.arrays import Array, Integers, Mask

_WIDTH = 160
_CO2 = 2
_EDITION_LINES = 5  # two files that each have this many lines of their own in a range disagree
_ISOTOPOLOGUES = b"1234567890AB"
# The columns of each number, and the values that it can physically take.
_NUMBERS = {
    "wavenumber": (3, 15, 1e-9, 1e5),
    "strength": (15, 25, 0.0, 1e-14),
    "air_width": (35, 40, 0.0, 5.0),
    "self_width": (40, 45, 0.0, 10.0),
    "lower_energy": (45, 55, -2.0, 1e5),  # HITRAN writes -1 for an unknown one
    "width_exponent": (55, 59, -5.0, 5.0),
    "shift": (59, 67, -1.0, 1.0),
}


def read_lines(paths: Iterable[Path]) -> LineList:
    """Return the lines of all these files. One that several files hold counts once.

    Equal lines within a file are all kept: they are distinct transitions that coincide.
    """
    files: dict[Path, LineList] = {}
    for path in paths:
        with naming(path):
            lines = LineList.joined([parse_lines(unzipped(path))])
            for earlier, its_lines in files.items():
                _check_one_edition(lines, its_lines, earlier.name)
        files[path] = lines
    lines = LineList(*map(np.concatenate, zip(*map(columns, files.values()), strict=True)))
    repeat = np.concatenate([_repeat_numbers(part) for part in files.values()])
    # Of the copies of a line, the one with labels comes first and is kept.
    labels = (-getattr(lines, name) for name in reversed(LABELS))
    order = np.lexsort((*labels, repeat, *_numbers(lines), lines.wavenumber))
    lines = lines.take(order)
    return lines.take(_differs_from_last([*_numbers(lines), repeat[order]]))


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn a failure to read a file into an InputError that names it."""
    try:
        yield
    except InputError as error:
        error.name = path.name
        raise
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror or error})", path.name) from error


def unzipped(path: Path) -> bytes:
    """Return a file's content, going by its first bytes: browsers unzip without renaming."""
    data = path.read_bytes()
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except EOFError:
        raise IncompleteError(f"is truncated: it ends after {len(data):,} bytes") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"is a damaged gzip file ({error})") from error


def parse_lines(data: bytes) -> LineList:
    rows = decode_text(data).encode("ascii", "replace").split(b"\n")
    lengths = np.array([len(row.rstrip()) for row in rows])
    numbers = np.flatnonzero(lengths) + 1
    if not len(numbers):
        raise InputError("holds no lines")
    for number in numbers[lengths[numbers - 1] != _WIDTH]:
        if lengths[number - 1] > _WIDTH or len(rows[number - 1]) < _WIDTH:
            raise InputError(
                f"line {number} has {lengths[number - 1]} columns, not HITRAN's {_WIDTH}"
            )
    text = np.array(rows, f"S{_WIDTH}").view(np.uint8).reshape(len(rows), -1)[numbers - 1]
    codes = np.zeros(256, np.int64)
    codes[list(_ISOTOPOLOGUES)] = np.arange(len(_ISOTOPOLOGUES)) + 1
    isotopologue = codes[text[:, 2]]
    _check(isotopologue > 0, "isotopologue", text[:, 2:3], numbers)
    molecule = _field("molecule", text, numbers, 0, 2, 1, 99).astype(np.int64)
    values = {name: _field(name, text, numbers, *layout) for name, layout in _NUMBERS.items()}
    labels = np.full((len(LABELS), len(text)), UNKNOWN)
    labels[:, molecule == _CO2] = _co2_labels(
        text[molecule == _CO2], isotopologue[molecule == _CO2]
    )
    return LineList(molecule, isotopologue, *values.values(), *labels)  # type: ignore[arg-type]


def _co2_labels(text: NDArray[np.uint8], isotopologue: Integers) -> Integers:
    """Return the LABELS. A line without them may still have its J, from its statistical weights."""
    (upper, upper_digits), (lower, lower_digits) = _digits(text[:, 67:82]), _digits(text[:, 82:97])
    j, j_digits = _digits(text[:, 118:121])
    change = np.select([text[:, 117] == letter for letter in b"PQR"], [-1, 0, 1], 2)
    symmetry = (j + (text[:, 121] == ord("f"))) % 2
    labelled = (upper_digits == 5) & (lower_digits == 5) & (j_digits > 0) & (change != 2)
    spin = np.where(isotopologue == 2, 2, 1)  # 13C doubles the weight, 2 J + 1
    weighed = np.full((len(LABELS), len(text)), UNKNOWN)
    for name, first in (("j_upper", 146), ("j_lower", 153)):
        weight = _digits(text[:, first : first + 5])[0]  # the part before the decimal point
        usable = (isotopologue <= 3) & (weight % (2 * spin) == spin)
        weighed[LABELS.index(name), usable] = (weight // (2 * spin))[usable]
    return np.where(labelled, [lower, upper, j, j + change, symmetry], weighed)


def _digits(cells: NDArray[np.uint8]) -> tuple[Integers, Integers]:
    """Return the number that each row's digits spell, whatever lies between, and their count."""
    number, count = np.zeros((2, len(cells)), np.int64)
    for column in cells.T.astype(np.int64) - ord("0"):
        is_digit = (column >= 0) & (column <= 9)
        number, count = np.where(is_digit, 10 * number + column, number), count + is_digit
    return number, count


def _numbers(lines: LineList) -> list[Array | Integers]:
    """Return the columns that make two lines the same: all but the labels."""
    return columns(lines)[: -len(LABELS)]


def _field(
    name: str,
    text: NDArray[np.uint8],
    numbers: Integers,
    first: int,
    last: int,
    least: float,
    most: float,
) -> Array:
    cells = np.ascontiguousarray(text[:, first:last]).view(f"S{last - first}").ravel()
    try:
        values = cells.astype(np.float64)
    except ValueError:
        values = np.array([_fortran_number(cell) for cell in cells])
    _check((values >= least) & (values <= most), name, text[:, first:last], numbers)
    return values + 0.0  # no negative zero, which would change the digest


def _fortran_number(cell: bytes) -> float:
    """Return a cell's number or NaN. Fortran drops the E before an exponent of three digits."""
    if cell[-4:-3] == b"-" and cell[-5:-4].isdigit():
        cell = cell[:-4] + b"E" + cell[-4:]
    try:
        return float(cell)
    except ValueError:
        return np.nan


def _check(good: Mask, name: str, cells: NDArray[np.uint8], numbers: Integers) -> None:
    if not good.all():
        row = int(good.argmin())
        shown = cells[row].tobytes().decode().strip()
        raise InputError(f"line {numbers[row]}: {shown!r} is no valid {name.replace('_', ' ')}")


def _check_one_edition(lines: LineList, others: LineList, other_name: str) -> None:
    """Refuse two versions of one stretch of lines, which would absorb twice."""
    for code in np.intersect1d(lines.species, others.species):
        pair = [part.take(part.species == code) for part in (lines, others)]
        low, high = max(p.wavenumber[0] for p in pair), min(p.wavenumber[-1] for p in pair)
        ours, theirs = (
            set(
                map(
                    tuple, np.transpose(_numbers(p))[(p.wavenumber >= low) & (p.wavenumber <= high)]
                )
            )
            for p in pair
        )
        if min(len(ours - theirs), len(theirs - ours)) >= _EDITION_LINES:
            raise InputError(
                f"and {other_name} hold different lines of molecule {code // 100}, isotopologue "
                f"{code % 100} at {low:.0f}-{high:.0f} cm-1: keep one edition, or join the files "
                "if they complement each other"
            )


def _differs_from_last(keys: list[Array | Integers]) -> Mask:
    return np.append(True, np.any([key[1:] != key[:-1] for key in keys], axis=0))


def _repeat_numbers(ordered: LineList) -> Integers:
    """Count, for each line, the equal ones before it."""
    index = np.arange(len(ordered))
    return index - np.maximum.accumulate(np.where(_differs_from_last(_numbers(ordered)), index, 0))

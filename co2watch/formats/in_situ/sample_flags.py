"""Which samples a file's quality flags reject."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.tabular.sample_table import Column, Facts
from co2watch.science.arrays import Mask

_NOAA = re.compile(r"\S{3}")
_ICOS_GOOD, _ICOS_BAD = {"u", "o"}, {"n", "k", "h", "r", "-"}
_GOOD_WORDS = {"good", "ok", "valid", "pass"}
_BAD_WORDS = {"bad", "invalid", "fail", "reject", "rejected", "suspect"}


def flagged(column: Column, options: ReadOptions, facts: Facts) -> Mask:
    """Return the rows to reject, or refuse flags that vary and have no known meaning."""
    labels, codes = column.labels()
    flags = [_plain(label) for label in labels]
    used = set(flags) - {""}
    is_good = _convention(used)
    decisive = not facts.screened or "flag" in options.columns
    if is_good is None and options.good_flags and decisive:
        is_good = {_plain(flag) for flag in options.good_flags}.__contains__
    if is_good is not None:
        return ~np.array([not flag or is_good(flag) for flag in flags])[codes]
    if len(set(flags)) > 1 and decisive:
        raise InputError(
            f"{column.name} holds flags of unknown meaning ({', '.join(sorted(used)[:8])}); "
            "list those of valid samples in reading.good_flags"
        )
    if used:
        facts.notes.append(f"{column.name} follows no known convention and was not applied")
    return np.zeros(codes.size, bool)


def _plain(flag: str) -> str:
    flag = re.sub(r"(?<=\d)[.,]0+$", "", flag.strip().lower())
    return "" if flag in ("nan", "na") else flag


def _convention(flags: set[str]) -> Callable[[str], bool] | None:
    if any(_NOAA.fullmatch(flag) and re.search(r"^\.\D|\D\.|\.$", flag) for flag in flags):
        # The second and third characters only inform.
        return lambda flag: flag.startswith(".") or len(flag) != 3
    if flags & _ICOS_GOOD and flags <= _ICOS_GOOD | _ICOS_BAD:
        return _ICOS_GOOD.__contains__
    if flags and flags <= _GOOD_WORDS | _BAD_WORDS:
        return _GOOD_WORDS.__contains__
    return None

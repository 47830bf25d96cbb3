"""Which samples a file's quality flags reject."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.tabular import co2_choice
from co2watch.formats.tabular.co2_choice import BAD, GOOD
from co2watch.formats.tabular.names import plain_name
from co2watch.formats.tabular.sample_table import Column, Facts
from co2watch.science.arrays import Mask

_NOAA = re.compile(r"\S{3}")
_ICOS_GOOD, _ICOS_BAD = {"u", "o"}, {"n", "k", "h", "r", "-"}
_REMARKS_ON_NO_AIR = re.compile(
    r"(cal|calibration|calibrating|zero|span)( (gas|air|\d))?"
    r"|(standard|target|reference) (gas|tank)"
)
_NOT_AIR = re.compile(
    r"(cal|calib|calibration|std|standard|zero|span|target|tank|ref|reference|blank|flush|purge)"
    r"([\W_\d].*)?"
)
_TRUE, _FALSE = (
    {"true", "t", "yes", "y", "wahr", "vrai"},
    {"false", "f", "no", "n", "falsch", "faux"},
)

Judge = Callable[[str], bool]


def flagged(column: Column, candidates: Mask, options: ReadOptions, facts: Facts) -> Mask:
    """Return the rows to reject, or refuse flags of no known meaning among the candidates."""
    labels, codes = column.labels()
    flags = [_plain(label) for label in labels]
    counts = np.bincount(codes[candidates], minlength=len(flags))
    present = {flag for flag, count in zip(flags, counts, strict=True) if count}
    told = {_plain(flag) for flag in options.good_flags}
    is_named = "flag" in options.columns
    is_good = _among(told) if told and is_named else _convention(column, present, facts)
    if is_good is None and (is_named or not facts.screened):
        if told:
            is_good = _among(told)
        elif present - {"", "0"} or len(present) > 1:
            raise InputError(
                f"{column.name} holds flags of unknown meaning "
                f"({', '.join(flag or 'blank' for flag in sorted(present)[:8])}); list those of "
                'valid samples in reading.good_flags, or set flag = "" in reading.columns'
            )
    if is_good is not None:
        return ~np.array([is_good(flag) for flag in flags])[codes]
    if present - {""}:
        facts.notes.append(f"{column.name} follows no known convention and was not applied")
    return np.zeros(codes.size, bool)


def _plain(flag: str) -> str:
    flag = re.sub(r"(?<=\d)[.,]0+$", "", flag.strip().lower())
    return "" if flag in ("nan", "na", "-999", "-9999") else flag


def _among(good: set[str]) -> Judge:
    """A row without a flag has not been rejected."""
    return lambda flag: not flag or flag in good


def _convention(column: Column, present: set[str], facts: Facts) -> Judge | None:
    name, used = plain_name(column.name), present - {""}
    if co2_choice.SOURCES.fullmatch(name):
        return lambda flag: not _NOT_AIR.fullmatch(flag)
    if co2_choice.REMARKS.fullmatch(name):
        return lambda flag: not (BAD.fullmatch(flag) or _REMARKS_ON_NO_AIR.fullmatch(flag))
    if co2_choice.VALVES.fullmatch(name):  # one that never moved let in the same air throughout
        return _by_spelling(used) or (_among(used) if len(used) <= 1 else None)
    meanings = {f"{code:g}": meaning.lower() for code, meaning in column.heading.meanings}
    if good := {code for code, meaning in meanings.items() if GOOD.fullmatch(meaning)}:
        return _among(good)
    if facts.good_flags:
        return _among(set(facts.good_flags))
    return _yes_or_no(column.name, present) or _by_spelling(used)


def _yes_or_no(label: str, present: set[str]) -> Judge | None:
    """Read a column like "valid" or "rejected", whose name says what a yes means."""
    words = co2_choice.flag_words(label)
    denies = any(map(co2_choice.DENIES.fullmatch, words))
    denies |= bool(co2_choice.CALIBRATING.fullmatch(plain_name(label)))
    if not (denies or any(map(co2_choice.AFFIRMS.fullmatch, words))):
        return None
    yes, no = _TRUE, _FALSE
    # In a "valid flag", 0 may as well be the code of a valid sample.
    if denies or not any(map(co2_choice.CODES.fullmatch, words)):
        yes, no = yes | {"1", "x"}, no | {"0"}
    if not present - {""} <= yes | no:
        return None
    if denies:
        return _among(no)
    # Where only the valid rows are ticked, a blank may be a no.
    return None if "" in present and present & yes and not present & no else _among(yes)


def _by_spelling(used: set[str]) -> Judge | None:
    if any(_NOAA.fullmatch(flag) and re.search(r"^\.\D|\D\.|\.$", flag) for flag in used):
        # The second and third characters only inform.
        return lambda flag: flag.startswith(".") or len(flag) != 3
    if used - {"-"} and used <= _ICOS_GOOD | _ICOS_BAD:
        return _among(_ICOS_GOOD)
    if used and all(GOOD.fullmatch(f) or BAD.fullmatch(f) or _NOT_AIR.fullmatch(f) for f in used):
        return _among({flag for flag in used if GOOD.fullmatch(flag)})
    return None

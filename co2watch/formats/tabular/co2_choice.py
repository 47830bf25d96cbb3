"""Which column of a table is the observed CO2 in dry air, and which columns flag it."""

from __future__ import annotations

import re

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.tabular import names
from co2watch.formats.tabular.names import plain_name, split_unit, words_of
from co2watch.formats.tabular.sample_table import Facts, Heading

# Words that make a column a flag. True under the first means valid, and under the second not.
AFFIRMS = re.compile(
    r"valid|validated|g\u00fcltig|valide|good|ok|okay|use|usable|useable|keep|pass(ed)?|accept(ed)?|included?"
)
DENIES = re.compile(
    r"invalid|bad|reject(ed)?|excluded?|outlier|flagged|suspect|discard(ed)?|fail(ed)?|masked"
    r"|ignored?|removed?|contaminated|spike|not"
)
CODES = re.compile(
    r"(q[acf]|qaqc|quality|num)?flags?\d*|qc\d|alarm|q[acf]|qaqc|quality|validity|status|mask|flg"
)
# Columns that say what the analyser was breathing, or what state it was in.
VALVES = re.compile(
    r"solenoid_valves|mpv_?position|valve(_?(pos|position|state|mask))?|(inst|instrument|analy[sz]er)_?status"
)
CALIBRATING = re.compile(
    r"((is|in|in_?flight)_)?(cal|calib|calibration|calibrating)(_(flag|mode|on))?"
)
SOURCES = re.compile(r"((sample|gas|air|measurement)_?)?(type|mode|source)")
REMARKS = re.compile(r"remarks?|comments?|notes?|description|bemerkung(en)?", re.IGNORECASE)
_FILLERS = frozenset(
    {"is", "data", "sample", "value", "measurement", "obs", "row", "record", "code", "control"}
    | {"overall", "final", "manual", "auto", "check", "level", "indicator", "do", "gas", "ghg"}
    | {"error", "err", "result", "inst", "instrument", "analyser", "analyzer", "sensor", "system"}
    | {"picarro", "crds", "licor", "lgr", "ndir", "pi", "user", "ppm", "1", "2", "3"}
)
GOOD = re.compile(r"(good|ok|okay|valid|pass|passed|accept|accepted|correct)([ _](data|value))?")
BAD = re.compile(
    r"(bad|invalid|fail|failed|fault|reject|rejected|suspect|questionable|doubtful|erroneous|error"
    r"|missing|outlier|excluded?|contaminated|ng|not[ _](ok|good|valid\w*|used?))"
    r"([ _](data|value))?"
)
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=CO2)(?=[A-Za-z])|(?<=co2)(?=[a-z]{2})")
_SOUNDINGS = re.compile(r"sounding_?id|xco2_quality_flag|footprint|orbit|warn_level")
# ATom's merge says in this column which instrument each value came from.
_NO_FLAGS = ("flag_co2_x",)


def is_named(label: str, name: str) -> bool:
    """Tell whether a setting's name means this column, with or without its unit."""
    wanted = name.strip().lower()
    return bool(wanted) and wanted in (label.strip().lower(), split_unit(label)[0].lower())


def choose_co2(
    headings: list[Heading], indices: list[int], options: ReadOptions, facts: Facts
) -> list[int]:
    """Return the candidates, all of one name, that hold the samples' CO2, or refuse to guess."""
    listed = ", ".join(headings[index].label for index in indices)
    for name in options.co2_columns:
        if chosen := _without_spreads(
            headings, [i for i in indices if is_named(headings[i].name, name)]
        ):
            if len(chosen) < len(indices):
                facts.notes.append(
                    f"CO2 is {headings[chosen[0]].name}, the best ranked of {listed}"
                )
            return chosen
    if not indices:
        raise _no_co2(headings)
    amounts = {
        i: names.amount_of(h.name, f"{h.unit} {h.description} {h.standard_name}")
        for i in _without_spreads(headings, indices)
        if (h := headings[i])
    }
    usable = {i: amount for i, amount in amounts.items() if amount.observed and not amount.wet}
    dried = {amount.origin for amount in usable.values() if amount.dry}
    # Beside its own dry value, a plain one is the wet one.
    chosen = [i for i, amount in usable.items() if amount.dry or amount.origin not in dried]
    if not chosen:
        raise InputError(
            f"holds no CO2 column that was observed in dry air: {listed} is wet, raw, modelled or "
            "a background; to use it all the same, name it in reading.co2_columns"
        )
    if len({headings[index].name for index in chosen}) > 1:
        rivals = ", ".join(headings[index].name for index in chosen)
        raise InputError(
            f"has several CO2 columns ({rivals}); name the one to use in reading.co2_columns"
        )
    if len(chosen) < len(indices):
        facts.notes.append(f"CO2 is {headings[chosen[0]].label}, the observed dry one of {listed}")
    return chosen


def flag_words(label: str) -> list[str]:
    return words_of(_CAMEL.sub(" ", label))


def judges_by_content(label: str, cells: set[str], others: list[str]) -> bool:
    """Tell whether a column says good or bad, and is not named after one of the other columns."""
    verdicts = cells and all(GOOD.fullmatch(c) or BAD.fullmatch(c) for c in map(str.lower, cells))
    words = set(flag_words(label))
    return bool(verdicts) and not any(words & set(flag_words(o)[:1]) for o in others if o != label)


def flags_co2(label: str, co2_label: str) -> bool:
    """Tell whether a column is named as a flag of the whole row, or of this CO2 column."""
    name = plain_name(label)
    if any(form.fullmatch(name) for form in (VALVES, CALIBRATING, SOURCES, REMARKS)):
        return True
    own = {"co2", *words_of(co2_label), *flag_words(co2_label)}
    for words in (flag_words(split_unit(label)[0]), words_of(name)):
        others = [w for w in words if not any(f.fullmatch(w) for f in (AFFIRMS, DENIES, CODES))]
        if len(others) < len(words) and set(others) <= own | _FILLERS:
            return name not in _NO_FLAGS
    return False


def _without_spreads(headings: list[Heading], indices: list[int]) -> list[int]:
    """A description may only mention an uncertainty, so it counts only against a rival."""
    described = {i: f"{headings[i].unit} {headings[i].description}" for i in indices}
    return [i for i in indices if not names.DESCRIBES_A_SPREAD.search(described[i])] or indices


def _no_co2(headings: list[Heading]) -> InputError:
    plain = [plain_name(heading.name) for heading in headings]
    if columns := [h.name for h, name in zip(headings, plain, strict=True) if name == "xco2"]:
        if any(map(_SOUNDINGS.fullmatch, plain)):
            return InputError(
                "holds satellite soundings, which are not read from CSV or other tables, as those "
                "lack the product's version and kernels; deliver the provider's own files"
            )
        return InputError(
            f"has {columns[0]}, a column mean. Satellite soundings are not read from CSV or other "
            "tables; if these are in-situ samples, name the column in reading.co2_columns"
        )
    alike = [heading.name for heading in headings if "co2" in heading.name.lower()]
    shown = alike or [heading.name for heading in headings if heading.name]
    return InputError(
        f"holds no CO2 column (it has {', '.join(shown[:12])}{', ...' * (len(shown) > 12)}); "
        "if one of them is CO2, name it in reading.co2_columns"
    )

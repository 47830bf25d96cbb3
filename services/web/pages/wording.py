"""Numbers, times and labels as the pages write them."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

from markupsafe import Markup, escape

from co2watch.queries.bias import BiasRow, Choice, Overpass, QualityRow
from co2watch.queries.drift import SeriesLabels
from co2watch.queries.files import FileRow
from co2watch.queries.findings import Finding
from co2watch.queries.pair_detail import PairDetail
from co2watch.queries.selection import NARROWING

from .addresses import link

_MISSING, _MINUS = "\N{EN DASH}", "\N{MINUS SIGN}"
_REFERENCES = {
    "model": "a model",
    "noaa": "NOAA's global series",
    "land": "its own soundings over land",
    "high-gain": "its own soundings at high gain",
}
_RECORDS = {
    **dict.fromkeys(("column", "gridded", "profile"), "sounding"),
    "spectra": "L1B sounding",
    **dict.fromkeys(("aircraft", "tower", "ground-column"), "sample"),
}
_ITEMS = {"alarms": "alarm", "files": "file"}
_INVITATIONS = {
    "refused": "See the reasons",
    "held": "See the evidence",
    **dict.fromkeys(("stalled", "backlog"), "See what waits"),
}
_PAGES = {
    "alarms": ("drift", "See the series"),
    "files": ("files", "See the files"),
    "record": ("record", "See the record"),
    "bias": ("bias", "See the bias"),
    "supply": ("supply#sources", "See the sources"),
    "service": ("#parts", "See the parts"),
}


def number(value: float | None, decimals: int = 2, sign: str = "") -> str:
    return _MISSING if value is None else f"{value:{sign}z,.{decimals}f}".replace("-", _MINUS)


def signed(value: float | None, decimals: int = 2) -> str:
    return number(value, decimals, "+")


def plus_minus(error: float | None) -> str:
    return "" if error is None else f" ± {number(error)}"


def count(value: int | None, noun: str = "") -> str:
    """Write 1,200 or, with a noun, 1,200 files."""
    ending = "" if value == 1 else "es" if noun.endswith("s") else "s"
    return f"{number(value, 0)} {noun}{ending}" if noun else number(value, 0)


def instant(iso: str | None) -> str:
    return _MISSING if iso is None else f"{iso[:10]} {iso[11:16]}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + ("" if text.endswith(".") else ".")


def with_code(text: str) -> Markup:
    """Set what stands between backticks as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def marked(name: str, simulated: bool) -> str:
    return f"{name} (simulated)" if simulated else name


def comparison(product: str, version: str, rule: str, simulated: bool, used: bool) -> str:
    """Name a profile's comparison, as the picker of its page does."""
    return marked(f"{product} {version}, {rule}", simulated) + ("" if used else ", left out")


def layer(layer_number: int, pressure_hpa: float | None) -> str:
    return f"layer {layer_number}, {number(pressure_hpa, 0)} hPa" if layer_number else "column"


def against(reference: str) -> str:
    if "@" in reference:
        return reference.replace("@", " ", 1)
    return _REFERENCES.get(reference, f"aircraft or ground stations ({reference} rule)")


def scope(series: SeriesLabels) -> str:
    """Name the part of the atmosphere that a series covers."""
    gain = "medium gain" if series.reference == "high-gain" else ""
    parts = (series.layers.replace("hPa", " hPa"), series.band, series.surface, gain)
    return ", ".join(part for part in parts if part not in ("", "all"))


def contents(file: FileRow) -> str:
    """Say what a file holds, as far as that is known."""
    if file.kind is None:
        return ""
    amount = count(file.count, _RECORDS.get(file.kind, "value"))
    days = dict.fromkeys(time[:10] for time in (file.time_start, file.time_end) if time)
    what = f"{file.product or file.kind} {file.version or ''}".strip()
    return f"{what}: {amount}, {' to '.join(days)}"


def page_of(file: FileRow, *, by_content: bool = False) -> str:
    """Return the address of a file's page, or that of its content, which outlasts an overwrite."""
    return link("file", sha256=file.sha256) if by_content else link("file", id=file.id)


def of_series(row: Choice | BiasRow | Overpass | QualityRow | PairDetail) -> dict[str, Any]:
    """Return the picks that select a row's series on the pages of pairs and of bias."""
    version = marked(row.version or "unknown", row.simulated)
    return {"product": row.product, "version": version, "rule": row.rule, "layer": row.layer}


def pairs_of(row: BiasRow) -> str:
    """Return the address of the pairs behind a row of the statistics."""
    labels = {name: getattr(row, name) for name in NARROWING if hasattr(row, name)}
    return link("pairs", **of_series(row), **{k: v for k, v in labels.items() if v != "all"})


def position(latitude: float, longitude: float) -> str:
    return f"{abs(latitude):.2f}° {'NS'[latitude < 0]}, {abs(longitude):.2f}° {'EW'[longitude < 0]}"


def where_to_look(finding: Finding) -> tuple[str, str]:
    """Return the address of the page that shows a finding, and the text of a link to it."""
    if finding.item and finding.page == "supply":
        return link("supply", product=finding.item), "See the days"
    if finding.item and finding.page in _ITEMS:
        name = _ITEMS[finding.page]
        return link(name, id=finding.item), f"See the {name}"
    if finding.files:
        return link("files", **finding.files), _INVITATIONS.get(finding.code, "See the files")
    return _PAGES[finding.page]


FILTERS: dict[str, Callable[..., Any]] = {
    function.__name__: function
    for function in (
        *(number, signed, plus_minus, count, instant, sentence, with_code),
        *(
            comparison,
            marked,
            layer,
            scope,
            contents,
            page_of,
            of_series,
            pairs_of,
            position,
            where_to_look,
        ),
    )
}

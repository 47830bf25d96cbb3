"""How to cite a state of the record, in words and in the Citation File Format."""

from __future__ import annotations

import json

from co2watch.pipeline.record.states import State


def in_words(state: State, version: str, when: str) -> str:
    given = state.provenance["citation"]
    parts = (
        f"{given['creator'] or given['institution'] or 'co2watch'} ({when[:4]})",
        f"{_title(state)}, {version} [Data set]",
        given["institution"] if given["creator"] else "",
    )
    link = f" https://doi.org/{given['doi']}" if given["doi"] else ""
    return " ".join(f"{part.rstrip('.')}." for part in parts if part) + link


def as_cff(state: State, version: str, when: str) -> str:
    """YAML takes JSON's strings, which keeps any text a text."""
    given = state.provenance["citation"]
    fields = {
        "cff-version": "1.2.0",
        "message": "If you use these data, please cite them as below.",
        "type": "dataset",
        "title": _title(state),
        "authors": [{"name": given["creator"] or given["institution"] or "co2watch"}],
        "version": version,
        "date-released": when[:10],
        "doi": given["doi"],
        # The key `license` takes only SPDX's names, and the setting is free text.
        "abstract": f"{state.provenance['credit']} Licence: {given['licence'] or 'not stated'}.",
    }
    return "".join(f"{k}: {json.dumps(v, ensure_ascii=False)}\n" for k, v in fields.items() if v)


def _title(state: State) -> str:
    period = f", {min(state.months)} to {max(state.months)}" if state.months else ""
    return f"{'SIMULATED ' * state.is_simulated}Whole-atmosphere mean CO2{period}"

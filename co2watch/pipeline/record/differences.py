"""What moved between two states of the record, by how much, and why."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from co2watch.errors import NotFoundError
from co2watch.pipeline.record import states
from co2watch.pipeline.record.states import Row, State
from co2watch.store.home import Store

_FIGURES = ("co2_ppm", "uncertainty_ppm", "status")
_DATED = 17  # the length of GOSATTFTS20200131 and of oco2_LtCO2_200131


class Cause(TypedDict):
    # came, left, replaced, set, setting, climatology, software, offset, joining or neighbour
    kind: str
    product: str
    text: str
    files: list[str]


class Move(TypedDict):
    before_ppm: float | None
    after_ppm: float | None
    change_ppm: float | None
    uncertainty_before_ppm: float | None
    uncertainty_after_ppm: float | None
    status_before: str | None
    status_after: str | None


class MonthMove(Move):
    month: str
    causes: list[Cause]


class YearMove(Move):
    year: int


class GrowthMove(TypedDict):
    month: str
    before_ppm_per_year: float
    after_ppm_per_year: float


class Differences(TypedDict):
    before: str
    after: str
    months: list[MonthMove]
    years: list[YearMove]
    largest_growth_change: GrowthMove | None
    general: list[str]  # changes of settings and software, whether or not a month moved


def between(store: Store, before: str | None = None, after: str | None = None) -> Differences:
    """Compare releases or revisions. By default, the newest revision with the one before it."""
    if not (kept := states.numbers(store)):
        raise NotFoundError("no record has been published yet")
    new = states.named(store, after) if after else states.of_revision(store, kept[-1])
    if before:
        return compare(states.named(store, before), new)
    if len(kept) > 1:
        return compare(states.of_revision(store, kept[-2]), new)
    provenance = new.provenance.copy()
    provenance["months"], provenance["products"] = [], []
    return compare(replace(new, label="nothing", provenance=provenance, months={}, years={}), new)


def compare(old: State, new: State) -> Differences:
    files = _provenance_files(old), _provenance_files(new)
    months = [
        MonthMove(month=month, **move, causes=_causes(old, new, month, files))
        for month, move in _moves(old.months, new.months)
    ]
    years = [YearMove(year=int(year), **move) for year, move in _moves(old.years, new.years)]
    general = [
        *_changed(old.provenance["settings"], new.provenance["settings"], ""),
        *_changed(old.provenance["citation"], new.provenance["citation"], "citation."),
    ]
    if old.software_version != new.software_version:
        general.append(f"co2watch {old.software_version} became {new.software_version}")
    return Differences(
        before=old.label,
        after=new.label,
        months=months,
        years=years,
        largest_growth_change=_largest_growth_change(old, new),
        general=general,
    )


def _number(row: Row, column: str) -> float | None:
    return float(row[column]) if row.get(column) else None


def _moves(old: Mapping[str, Row], new: Mapping[str, Row]) -> Iterator[tuple[str, Move]]:
    for key in sorted({*old, *new}):
        was, now = old.get(key, {}), new.get(key, {})
        if any(was.get(column) != now.get(column) for column in _FIGURES):
            before, after = _number(was, "co2_ppm"), _number(now, "co2_ppm")
            move = Move(
                before_ppm=before,
                after_ppm=after,
                change_ppm=None if before is None or after is None else round(after - before, 3),
                uncertainty_before_ppm=_number(was, "uncertainty_ppm"),
                uncertainty_after_ppm=_number(now, "uncertainty_ppm"),
                status_before=was.get("status"),
                status_after=now.get("status"),
            )
            yield key, move


def _largest_growth_change(old: State, new: State) -> GrowthMove | None:
    column = "growth_ppm_per_year"
    moves = [
        GrowthMove(month=month, before_ppm_per_year=float(was), after_ppm_per_year=float(now))
        for month, row in old.months.items()
        if (was := row[column]) and (now := new.months.get(month, {}).get(column)) and was != now
    ]
    return max(
        moves, key=lambda m: abs(m["after_ppm_per_year"] - m["before_ppm_per_year"]), default=None
    )


def _changed(old: Mapping[str, Any], new: Mapping[str, Any], table: str) -> list[str]:
    return [
        f"the setting {table}{name} went from {json.dumps(old.get(name), ensure_ascii=False)} "
        f"to {json.dumps(new.get(name), ensure_ascii=False)}"
        for name in sorted({*old, *new})
        if old.get(name) != new.get(name)
    ]


def _provenance_files(state: State) -> dict[tuple[str, str], str]:
    return {(one["product"], one["month"]): one["file"] for one in state.provenance["months"]}


def _cause(kind: str, product: str, text: str, files: Sequence[str] = ()) -> Cause:
    return Cause(kind=kind, product=product, text=text, files=list(files))


def _causes(
    old: State, new: State, month: str, files: Sequence[Mapping[tuple[str, str], str]]
) -> list[Cause]:
    made_by = [set(s.months.get(month, {}).get("products", "").split()) for s in (old, new)]
    roles = [{role["product"]: role for role in s.provenance["products"]} for s in (old, new)]
    found: list[Cause] = []
    references = {name for of in roles for name, one in of.items() if one["role"] == "reference"}
    for product in sorted(made_by[0] | made_by[1] | references):
        names = [of.get((product, month)) for of in files]
        if names[0] != names[1]:
            found += _of_inputs(product, _load(old, names[0]), _load(new, names[1]))
        was, now = (of.get(product) for of in roles)
        if was and now and was["role"] != now["role"]:
            found.append(_cause("joining", product, f"{product} now {now['reason']}"))
        elif was and now and was != now and now["role"] == "joined":
            text = f"the offset of {product} was fitted again, as a shared month changed"
            found.append(_cause("offset", product, text))
    if all(made_by) and made_by[0] != made_by[1]:
        text = f"it is made by {' and '.join(sorted(made_by[1]))}"
        found.append(_cause("joining", "", f"{text}, not {' and '.join(sorted(made_by[0]))}"))
    if old.is_simulated != new.is_simulated and old.months and new.months:
        found.append(_cause("joining", "", "real and simulated months never join"))
    return found or [_indirect_cause(old, new, month)]


def _indirect_cause(old: State, new: State, month: str) -> Cause:
    """Explain a month whose own inputs are as they were."""
    if month == min(old.newest_month, new.newest_month) != max(old.newest_month, new.newest_month):
        return _cause("neighbour", "", "the record now ends with another month")
    if old.software_version != new.software_version:
        return _cause("software", "", f"co2watch became {new.software_version}")
    before = np.datetime64(month) - 1
    return _cause("neighbour", "", f"it draws on other months, such as {before}, which changed")


def _load(state: State, name: str | None) -> dict[str, Any]:
    try:
        return dict(json.loads((state.root / name).read_bytes())) if name else {}
    except (FileNotFoundError, ValueError):
        raise NotFoundError(f"{state.root}/{name} is damaged; run `co2watch verify`") from None


def _of_inputs(product: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Cause]:
    yield from _of_files(product, old, new)
    was, now = ([one["name"] for one in of.get("coefficient_sets", ())] for of in (old, new))
    if was != now and old and new:
        text = f"the sets went from {', '.join(was) or 'none'} to {', '.join(now) or 'none'}"
        yield _cause("set", product, text)
    if not (old and new):
        return
    for text in _changed(old["settings"], new["settings"], "mean."):
        yield _cause("setting", product, text)
    if old["climatology"] != new["climatology"]:
        yield _cause("climatology", product, f"the table is now {new['climatology']['name']}")
    if old["software_version"] != new["software_version"]:
        yield _cause("software", product, f"co2watch became {new['software_version']}")


def _of_files(product: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[Cause]:
    was, now = ({one["sha256"]: one for one in of.get("files", ())} for of in (old, new))
    reasons = {one["sha256"]: one["reason"] for one in new.get("left_out", ())}
    came = [one["path"] for key, one in now.items() if key not in was]
    left: dict[str, list[str]] = {}
    replaced: list[str] = []
    for key in (key for key in was if key not in now):
        path, reason = was[key]["path"], reasons.get(key, "")
        if path in came or (came and reason.startswith(("superseded", "replaced"))):
            successor = _most_alike(path, came)
            came.remove(successor)
            replaced += dict.fromkeys([path, successor])
        else:
            left.setdefault(reason, []).append(path)
    if came:
        yield _cause("came", product, f"{_files(len(came), product)} came", came)
    if n_replaced := len(was.keys() - now.keys()) - sum(map(len, left.values())):
        verb = "was" if n_replaced == 1 else "were"
        yield _cause(
            "replaced", product, f"{_files(n_replaced, product)} {verb} replaced", replaced
        )
    for reason, paths in left.items():
        text = f"{_files(len(paths), product)} left{f' ({reason})' * bool(reason)}"
        yield _cause("left", product, text, paths)
    reread = [
        now[key]["path"]
        for key in now
        if key in was and was[key]["n_soundings"] != now[key]["n_soundings"]
        if all(was[key][name] == now[key][name] for name in ("coefficient_sets", "selection"))
    ]
    if reread:
        yield _cause("software", product, f"{_files(len(reread), product)} read again", reread)


def _files(count: int, product: str) -> str:
    return f"{count} file{'s' * (count != 1)} of {product}"


def _most_alike(path: str, others: Sequence[str]) -> str:
    """A reissue's name has the product and the day of the original's."""
    name = Path(path).name
    alike = [one for one in others if Path(one).name[:_DATED] == name[:_DATED]] or others
    return max(alike, key=lambda one: SequenceMatcher(None, path, one).ratio())

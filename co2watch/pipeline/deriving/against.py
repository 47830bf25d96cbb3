"""Derive a set for a product version from the cells that it shares with a corrected product."""

from __future__ import annotations

import glob
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import ValidationError
from sqlalchemy import select
from sqlalchemy.orm import Session

from co2watch.errors import UsageError
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.toml_file import describe
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.pipeline.correcting import correction
from co2watch.pipeline.correcting.contribution import recipe_for
from co2watch.pipeline.deriving.derive import Derived
from co2watch.pipeline.granules import COLUMN_KINDS, day_of
from co2watch.science import shared_cells
from co2watch.science.arrays import Array
from co2watch.store import catalogue
from co2watch.store.home import Store
from co2watch.store.models import Granule

_DECIMALS = 3
_READ = ("time", "latitude", "longitude", "xco2", "xco2_provider", "good", "n_soundings")


class _Scene(NamedTuple):
    """Either is empty where a product does not tell."""

    surface: str
    gain: str


Sums = dict[_Scene, Array]


def derive(
    store: Store, product: str, version: str | None, against: str, name: str | None = None
) -> Derived:
    """Fit a bias for each surface and gain, and check it on held-out cells. Nothing is stored."""
    other, _, other_version = against.partition("/")
    with store.read() as db:
        ours = _granules(db, product, version, "--version")
        theirs = _granules(db, other, other_version, f"--against {other}/VERSION", ours[0])
        active = catalogue.active(db)
    if ours[0].simulated != theirs[0].simulated:
        raise UsageError(f"one of {product} and {against} is real and the other is simulated")
    label = f"{other} {theirs[0].version}"
    sets = {one.id: recipe_for(one, active, store.settings.mean).sets for one in theirs}
    if not any(sets.values()):
        raise UsageError(f"no active set covers {label}, so it cannot serve as the reference")

    notes: list[str] = []
    found: dict[_Scene, list[Array]] = defaultdict(list)
    months = []
    for month, new, old in _shared_periods(ours, theirs, notes):
        new_sums, old_sums = _sums(store, new, month, None), _sums(store, old, month, sets)
        for scene, cells in _differences(new_sums, old_sums):
            found[scene].append(cells)
        months.append(month)
    if not months:
        raise UsageError(f"{product} {ours[0].version} shares no day or month with {label}")
    terms = _terms(found, notes)
    source = (
        f"Derived by co2watch from {sum(term['n_cells'] for term in terms)} "
        f"{'SIMULATED ' * ours[0].simulated}cells shared with {label}, {months[0]} to {months[-1]}"
    )
    coefficients = _as_set(ours[0], terms, source, name)
    report = {
        "name": coefficients.name,
        "product": product,
        "version": ours[0].version,
        "against": f"{other}/{theirs[0].version}",
        "form": coefficients.correction.form,
        "simulated": ours[0].simulated,
        "months": months,
        "terms": terms,
        "held_out": _pooled(terms),
        "notes": notes,
    }
    return Derived(coefficients, report)


def _granules(
    db: Session, product: str, version: str | None, option: str, apart_from: Granule | None = None
) -> list[Granule]:
    """Return those of one version that are in use. Simulated ones serve only if none is real."""
    query = select(Granule).where(Granule.product == product, Granule.is_in_use)
    stored = db.scalars(query.where(Granule.kind.in_(COLUMN_KINDS))).all()
    taken = (apart_from.product, apart_from.version) if apart_from else None
    versions = sorted({one.version for one in stored if (product, one.version) != taken})
    if not versions:
        raise UsageError(f"no {'other ' * bool(stored)}column granule of {product!r} is in use")
    chosen = [one for one in versions if not version or one.upper() == version.upper()]
    if len(chosen) != 1:
        raise UsageError(f"choose a version of {product} with {option}: {', '.join(versions)}")
    own = sorted((g for g in stored if g.version == chosen[0]), key=lambda g: (g.slot, g.sha256))
    return [one for one in own if not one.simulated] or own


def _shared_periods(
    ours: Sequence[Granule], theirs: Sequence[Granule], notes: list[str]
) -> Iterator[tuple[str, list[Granule], list[Granule]]]:
    """Yield each month with both sides' granules. Daily products are compared on shared days."""
    sides: list[dict[str, list[Granule]]] = [defaultdict(list), defaultdict(list)]
    for by_month, granules in zip(sides, (ours, theirs), strict=True):
        for one in granules:
            by_month[str(_middle(one))[:7]].append(one)
    monthly = [granules[0].kind == Kind.GRIDDED for granules in (ours, theirs)]
    for month in sorted(sides[0].keys() & sides[1].keys()):
        new, old = sides[0][month], sides[1][month]
        if not any(monthly):
            days = {*map(_middle, new)} & {*map(_middle, old)}
            new, old = ([one for one in side if _middle(one) in days] for side in (new, old))
        elif not all(monthly):
            days = {*map(_middle, old if monthly[0] else new)}
            if abs(np.mean([day.day for day in days]) - 15.5) > 3:
                notes.append(
                    f"in {month}, {len(days)} days to one side of mid-month were compared with the "
                    "whole month, so some of its seasonal change counts as bias"
                )
        if new:
            yield month, new, old


def _middle(granule: Granule) -> Any:
    return day_of((granule.time_start + granule.time_end) / 2)


def _sums(
    store: Store,
    granules: Sequence[Granule],
    month: str,
    sets: dict[int, Sequence[CoefficientSet]] | None,
) -> Sums:
    """Sum the good soundings of a month by scene and cell: corrected by `sets`, or else raw."""
    sums: Sums = {}
    for granule in granules:
        data = store.archive.get(granule.entry, only=(*_READ, *_Scene._fields))
        ppm = correction.corrected_ppm(data, sets[granule.id]) if sets else data["xco2"].values
        used = np.isfinite(ppm) & _column(data, "good", True)
        used &= data["time"].values.astype("datetime64[M]") == np.datetime64(month)
        surfaces, gains = (_column(data, name, "") for name in _Scene._fields)
        columns = data["latitude"].values, data["longitude"].values, ppm
        for scene in map(_Scene._make, set(zip(surfaces[used], gains[used], strict=True))):
            own = used & (surfaces == scene.surface) & (gains == scene.gain)
            values = (
                of[own].astype(np.float64) for of in (*columns, _column(data, "n_soundings", 1))
            )
            sums[scene] = sums.get(scene, 0) + shared_cells.sum_cells(*values)
    return sums


def _column(data: xr.Dataset, name: str, otherwise: object) -> Any:
    return data[name].values if name in data else np.full(data["time"].shape, otherwise)


def _differences(new: Sums, old: Sums) -> Iterator[tuple[_Scene, Array]]:
    """Yield a scene's cells over their differences.

    Where the reference cannot tell two scenes apart, as L3 cannot, only cells of one scene serve.
    """

    def alike(one: _Scene, other: _Scene) -> bool:
        return all(a == b or not (a and b) for a, b in zip(one, other, strict=True))

    for scene, sums in new.items():
        if matches := sorted(other for other in old if alike(scene, other)):
            reference = np.sum([old[other] for other in matches], axis=0)
            shared = (sums[0] > 0) & (reference[0] > 0)
            for rival in (one for one in new if one != scene):
                if any(alike(rival, other) for other in matches):
                    shared &= new[rival][0] == 0
            means_ppm = [of[1, shared] / of[0, shared] for of in (sums, reference)]
            yield scene, np.array([np.flatnonzero(shared), means_ppm[0] - means_ppm[1]])


def _terms(found: dict[_Scene, list[Array]], notes: list[str]) -> list[dict[str, Any]]:
    terms = []
    for scene in sorted(found):
        cells, difference_ppm = np.hstack(found[scene])
        named = {key: str(value) or None for key, value in scene._asdict().items()}
        words = " at gain ".join(filter(None, scene)) or "the product"
        if (term := shared_cells.fit(cells.astype(np.int64), difference_ppm)) is None:
            notes.append(f"{words} has only {cells.size} shared cells, and stays uncovered")
            continue
        if abs(term.held_out_after_ppm) > 3 * term.held_out_standard_error_ppm:
            notes.append(f"the held-out cells of {words} disagree: its bias depends on the place")
        if abs(term.bias_ppm) < 2 * term.standard_error_ppm:
            notes.append(f"the bias of {words} cannot be told from none")
        terms.append(named | {key: round(value, _DECIMALS) for key, value in asdict(term).items()})
    if not terms:
        raise UsageError(
            f"too few shared cells: a term takes some in {shared_cells.MIN_BLOCKS} blocks of "
            "10 x 20 degrees"
        )
    return terms


def _pooled(terms: Sequence[dict[str, Any]]) -> dict[str, Any]:
    counts = np.array([term["n_held_out_cells"] for term in terms])

    def shares(name: str) -> Array:
        return np.asarray([term[f"held_out_{name}"] for term in terms] * counts / counts.sum())

    return {
        "n_cells": int(counts.sum()),
        **{
            name: round(float(shares(name).sum()), _DECIMALS)
            for name in ("before_ppm", "after_ppm")
        },
        "standard_error_ppm": round(float(np.linalg.norm(shares("standard_error_ppm"))), _DECIMALS),
    }


def _as_set(
    granule: Granule, terms: Sequence[dict[str, Any]], source: str, name: str | None
) -> CoefficientSet:
    keys = ("surface", "gain", "bias_ppm", "standard_error_ppm")
    rows = [{key: term[key] for key in keys} for term in terms]
    content = {
        "products": glob.escape(granule.product),
        "versions": glob.escape(granule.version),
        "source": source,
        "correction": {"form": "surface-gain", "rows": rows},
    }
    try:
        digest = CoefficientSet.model_validate({"name": "derived", **content}).sha256[:8]
        stem = re.sub(r"[^a-z0-9.]+", "-", f"{granule.product}-{granule.version}".lower())[:70]
        default = f"{stem}-{'simulated' if granule.simulated else 'derived'}-{digest}"
        return CoefficientSet.model_validate({"name": default if name is None else name, **content})
    except ValidationError as error:
        raise UsageError(f"the fit gives no valid set: {describe(error)}") from None

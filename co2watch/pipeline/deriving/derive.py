"""Derive a coefficient set from the stored pairs, and judge it on pairs that it has not seen."""

from __future__ import annotations

import glob
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
from pydantic import ValidationError

from co2watch.errors import InputError, UsageError
from co2watch.formats.base.schema import Kind
from co2watch.formats.base.toml_file import describe
from co2watch.formats.own.coefficient_set import CoefficientSet, Table, Tes
from co2watch.pipeline.deriving import judging
from co2watch.pipeline.deriving.pair_sample import Sample, gather
from co2watch.pipeline.deriving.tes_map import derive_map
from co2watch.science import bands, derivation
from co2watch.science.arrays import Array, Mask
from co2watch.science.grouping import Groups, group_by
from co2watch.science.times import DAY_S, to_times
from co2watch.store import catalogue
from co2watch.store.home import Store

FORMS = ("constant", "polynomial", "table", "tes")
DEFAULT_DEGREE = 2
_DECIMALS = 3
_LATER_TES = "v005"  # whose terms the later Lite files carry


@dataclass(frozen=True)
class Request:
    product: str
    version: str | None = None
    rule: str | None = None
    name: str | None = None
    form: str | None = None
    degree: int | None = None
    min_references: int = 3


@dataclass(frozen=True)
class Derived:
    coefficients: CoefficientSet
    report: dict[str, Any]  # plain JSON


@dataclass(frozen=True)
class _Fit:
    """A correction as it would stand in a file, and the other keys that it brings to its set."""

    correction: dict[str, Any]
    period: dict[str, date] = field(default_factory=dict)
    credit: str = ""
    n_cells: int = 0
    n_thin: int = 0
    error_ppm: float = np.nan  # the standard error of its numbers; of several, their rms
    freedom: int = 0


def derive(store: Store, request: Request) -> Derived:
    """Fit a set and judge it. Nothing is stored."""
    notes: list[str] = []
    sample = gather(store, request.product, request.version, request.rule, notes)
    form, sample = _form_for(sample, request, notes)
    pairs = sample.pairs
    split = derivation.hold_out(
        pairs, sample.sounding, sample.visit, _cells(sample, form), request.min_references
    )
    fitted, held_out = sample[split.fitted], sample[split.held_out]
    if fitted.n_references < request.min_references or not held_out.pairs.size:
        raise UsageError(
            f"too few pairs: of {sample.n_references} references, {fitted.n_references} can be "
            f"fitted and {held_out.n_references} held out with soundings of their own; it takes "
            f"{request.min_references} (--min-references) in a cell and one more"
        )
    if form == "table":
        fit = _fit_table(fitted, request)
    elif form == "tes":
        fit = _fit_tes(fitted, held_out, request, notes)
    else:
        fit = _fit_curve(fitted, request, form)
    coefficients = _as_set(fitted, fit, request.name)
    report = {
        "name": coefficients.name,
        "product": request.product,
        "version": sample.granules[0].version,
        "rule": sample.rule,
        "form": form,
        "simulated": sample.simulated,
        "fitted": {
            "n_references": fitted.n_references,
            "n_pairs": fitted.pairs.size,
            "n_visits": fitted.n_visits,
        },
        "n_pairs_set_aside": pairs.size - fitted.pairs.size - held_out.pairs.size,
        "n_cells": fit.n_cells,
        "n_thin_cells": fit.n_thin,
        "n_map_cells": len(fit.correction.get("map", ())),
        **judging.judge(held_out, *_corrected(held_out, coefficients), fit.error_ppm, fit.freedom),
        "notes": notes,
    }
    return Derived(coefficients, report)


def keep(store: Store, derived: Derived) -> bool:
    """Add the set to the home, inactive. Return False if it was there already."""
    try:
        with store.write() as db:
            return catalogue.add(db, derived.coefficients)
    except InputError as error:
        raise UsageError(f"{error.cause} with --name") from None


def _form_for(sample: Sample, request: Request, notes: list[str]) -> tuple[str, Sample]:
    """Return the form, and the pairs that it can be fitted to."""
    form = request.form or ("polynomial" if request.degree is not None else None)
    if form is not None and form not in FORMS:
        raise UsageError(f"there is no form {form!r} to derive; the forms are {', '.join(FORMS)}")
    if request.degree is not None and form != "polynomial":
        raise UsageError(f"--degree is for the form polynomial, not {form}")
    if sample.granules[0].kind != Kind.PROFILE:
        if form in ("table", "tes"):
            raise UsageError(f"{request.product} holds columns; use --form constant or polynomial")
        return form or "constant", sample
    if request.product != "tes" or form not in (None, "tes"):
        if form == "tes":
            raise UsageError(f"the form tes is not for {request.product}; use --form table")
        return form or "table", sample
    attributes = [sample.store.archive.get(g.entry, only=()).attrs for g in sample.granules]
    done = np.array([bool(attrs.get("precorrected")) for attrs in attributes])[sample.granule_of]
    why = "their granules hold only values that the provider has corrected"
    if done.all():
        if form:
            raise UsageError(
                f"the form tes cannot apply to these pairs, as {why}; use --form table"
            )
        notes.append(f"the pairs got a table and not the TES terms, as {why}")
        return "table", sample
    if done.any():
        notes.append(f"{done.sum()} pairs were left out, as {why}")
    return "tes", sample[~done]


def _cells(sample: Sample, form: str) -> Groups:
    """Group pairs as the form does, apart from their layers."""
    year, season, band = derivation.table_cells(sample.pairs["time"], sample.pairs["latitude"])
    keys = {"table": (year, season, band), "tes": (band,)}.get(form, (np.zeros_like(band),))
    return group_by(*keys)


def _fit_curve(sample: Sample, request: Request, form: str) -> _Fit:
    time_s, visits = sample.pairs["time"], group_by(sample.visit)
    days = time_s / DAY_S - time_s.min() // DAY_S
    degree = (
        0 if form == "constant" else DEFAULT_DEGREE if request.degree is None else request.degree
    )
    n_days = np.unique(np.floor(visits.sum(days) / visits.count())).size
    if form == "polynomial" and n_days < degree + 2:
        raise UsageError(
            f"too few pairs: a polynomial of degree {degree} takes references on {degree + 2} "
            f"days, and there are {n_days}; lower --degree or use --form constant"
        )
    terms_ppm, error_ppm = derivation.fit_polynomial_ppm(
        days, sample.difference_ppm, sample.visit, degree
    )
    correction: dict[str, Any] = {"form": form, "bias_ppm": round(terms_ppm[0], _DECIMALS)}
    if form == "polynomial":
        first, last = to_times([time_s.min(), time_s.max()]).astype("datetime64[D]").tolist()
        correction["bias_ppm"] = [float(f"{term:.10g}") for term in terms_ppm]
        correction |= {"epoch": first, "hold_before": first, "hold_after": last}
    return _Fit(correction, error_ppm=error_ppm, freedom=visits.size - degree - 1)


def _rows(
    sample: Sample, values_ppm: Array, form: str, request: Request
) -> tuple[list[dict[str, Any]], _Fit]:
    """Return a table's rows, and a fit that holds only their counts and their error."""
    cells = group_by(_cells(sample, form), sample.pairs["layer"])
    means = derivation.visit_means(values_ppm, sample.visit, cells)
    filled = sample.references_in(cells) >= request.min_references
    members = sample.pairs[cells.member()[filled]]
    keys = np.transpose(derivation.table_cells(members["time"], members["latitude"])).tolist()
    layers: dict[tuple[int, ...], dict[int, float]] = defaultdict(dict)
    for key, layer, ppm in zip(keys, members["layer"], means.mean_ppm[filled], strict=True):
        layers[tuple(key if form == "table" else key[2:])][int(layer)] = float(ppm)
    rows = [
        {
            **({"year": when[0], "season": bands.SEASONS[when[1]]} if when else {}),
            "latitudes": bands.EDGES[band : band + 2],
            "layers": list(biases),
            "bias_ppm": [round(ppm, _DECIMALS) for ppm in biases.values()],
        }
        for (*when, band), biases in layers.items()
    ]
    errors_ppm = means.standard_error_ppm[filled & (means.n_visits > 1)]
    # The layers of a cell share their visits, so the best sampled layer counts the freedom.
    freedom = np.bincount(members["layer"], means.n_visits[filled] - 1).max(initial=0)
    return rows, _Fit(
        {},
        n_cells=int(filled.sum()),
        n_thin=int((~filled).sum()),
        error_ppm=float(np.sqrt(np.mean(errors_ppm**2))) if errors_ppm.size else np.nan,
        freedom=int(freedom),
    )


def _all_thin(request: Request) -> UsageError:
    return UsageError(
        f"too few pairs: no cell has {request.min_references} references to fit; lower "
        "--min-references or use --form constant"
    )


def _fit_table(sample: Sample, request: Request) -> _Fit:
    rows, fit = _rows(sample, sample.difference_ppm, "table", request)
    if not rows:
        raise _all_thin(request)
    correction: dict[str, Any] = {"form": "table", "rows": rows}
    published = _published(sample.store, request.product, sample.granules[0].version)
    if published and isinstance(published.correction, Table):
        correction["mostly_prior_poleward_of"] = published.correction.mostly_prior_poleward_of
    # The set ends with its seasons, so that it displaces no other set where it has no numbers.
    starts = [
        12 * (row["year"] - 1970) + 3 * bands.SEASONS.index(row["season"]) - 1 for row in rows
    ]
    start, after = np.array([min(starts), max(starts) + 3], "datetime64[M]").tolist()
    period = {"start": start, "end": after - timedelta(days=1)}
    return replace(fit, correction=correction, period=period)


def _fit_tes(sample: Sample, held_out: Sample, request: Request, notes: list[str]) -> _Fit:
    version = sample.granules[0].version
    published = _published(sample.store, "tes", version)
    if published is None:
        notes.append(f"no terms are published for {version}, so those of {_LATER_TES} were taken")
        published = _published(sample.store, "tes", _LATER_TES)
    assert published is not None
    correction = published.correction.model_dump()
    correction["map"] = derive_map(held_out, published, notes)
    left_ppm, empty = sample.corrected_by(_as_set(sample, _Fit(correction)))
    rows, fit = _rows(sample[~empty], left_ppm[~empty], "tes", request)
    if not rows and not correction["map"]:
        raise _all_thin(request)
    credit = f"; terms of {published.source}"
    return replace(fit, correction={**correction, "residual": rows}, credit=credit)


def _published(store: Store, product: str, version: str) -> CoefficientSet | None:
    """Return the shipped table or TES terms of a version, whether or not they are active."""
    with store.read() as db:
        shipped = [catalogue.parse(row.content) for row in catalogue.everything(db) if row.shipped]
    own = (s for s in shipped if isinstance(s.correction, Table | Tes))
    return next((s for s in own if s.covers_version(product, version)), None)


def _as_set(sample: Sample, fit: _Fit, name: str | None = None) -> CoefficientSet:
    """Make the set. Its default name ends with a hash, so the same pairs give the same name."""
    product, version, time_s = (
        sample.granules[0].product,
        sample.granules[0].version,
        sample.pairs["time"],
    )
    first, last = to_times([time_s.min(), time_s.max()]).astype("datetime64[D]")
    error = "" if np.isnan(fit.error_ppm) else f"; standard error {fit.error_ppm:.2f} ppm"
    content = {
        "products": glob.escape(product),
        "versions": glob.escape(version),
        "source": (
            f"Derived by co2watch from {time_s.size} {'SIMULATED ' * sample.simulated}pairs with "
            f"{sample.n_references} references, rule {sample.rule}, {first} to {last}"
            f"{error}{fit.credit}"
        ),
        "correction": fit.correction,
        **fit.period,
    }
    try:
        if name is None:
            digest = CoefficientSet.model_validate({"name": "derived", **content}).sha256[:8]
            stem = re.sub(r"[^a-z0-9.]+", "-", f"{product}-{version}".lower())[:70]
            name = f"{stem}-{'simulated' if sample.simulated else 'derived'}-{digest}"
        return CoefficientSet.model_validate({"name": name, **content})
    except ValidationError as error:
        raise UsageError(f"the fit gives no valid set: {describe(error)}") from None


def _corrected(sample: Sample, coefficients: CoefficientSet) -> tuple[Array, Mask]:
    """Return corrected minus reference, and the pairs for which nothing was fitted."""
    after_ppm, empty = sample.corrected_by(coefficients)
    if isinstance(coefficients.correction, Tes) and coefficients.correction.residual:
        table = Table(form="table", rows=coefficients.correction.residual)
        empty |= sample.corrected_by(_as_set(sample, _Fit(table.model_dump())))[1]
    elif isinstance(coefficients.correction, Tes):
        empty[:] = True
    return after_ppm, empty

"""Satellite against aircraft: the pairs, their statistics, and the profiles."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Query, Response

from co2watch.queries import bias, pairs, profiles

from . import validation_charts as draw
from . import wording
from .addresses import csv_of
from .frame import Serial, View, Viewing, page_router

router = page_router()

_POOLED = dict.fromkeys(("surface", "gain", "site", "band", "season", "year", "month"), "all")
_MID_TROPOSPHERE_HPA = 500


@router.get("/pairs")
def scatter(view: Viewing) -> Response:
    layers = _pick_comparison(view)
    if not layers:
        return view.render("pairs.html", choice=None)
    choice = _pick_layer(view, layers)
    labels = _labels(choice)
    sample = pairs.sample(view.store, pairs.Selection(**labels, used=True))
    by_site = {**labels, **_POOLED, "site": None}
    rows = list(bias.statistics(view.store, **by_site))
    download = csv_of("pairs", **labels, used=True)
    return view.render(
        "pairs.html",
        choice=choice,
        overall={row.values: row for row in rows if row.site == "all"},
        sites=draw.side_by_side([row for row in rows if row.site != "all"], "site"),
        sites_download=csv_of("bias", **by_site),
        charts=draw.pair_charts(sample, choice, download) if sample.items else [],
    )


@router.get("/bias")
def by_group(view: Viewing) -> Response:
    layers = _pick_comparison(view)
    if not layers:
        return view.render("bias.html", choice=None)
    choice = _pick_layer(view, layers)
    labels = {**_labels(choice), **_POOLED}
    grid = {**labels, "band": "each", "season": "each"}
    cells = list(bias.statistics(view.store, **grid))
    for name in ("band", "season"):
        found = draw.side_by_side(cells, name)
        options = {"all": "All", **{getattr(row, name): getattr(row, name) for _, row in found}}
        labels[name] = view.pick(name, name.capitalize(), options)
    both, charts = draw.side_by_side(cells, "band", "season"), []
    for name in ("layer", "band", "season") if choice.layer else ("band", "season"):
        wanted = {**labels, name: None if name == "layer" else "each"}
        if rows := [row for row in bias.statistics(view.store, **wanted) if row.n]:
            charts.append(draw.bias_by(name, rows, csv_of("bias", **wanted)))
    return view.render(
        "bias.html",
        choice=choice,
        charts=charts,
        unchanged=all(raw.bias_ppm == corrected.bias_ppm for raw, corrected in both),
        cells=both,
        cells_download=csv_of("bias", **grid),
    )


@router.get("/profiles")
def all_profiles(view: Viewing, site: str = "", show: str = "", page: Serial = 1) -> Response:
    wanted: dict[str, Any] = {
        "site": site.strip() or None,
        "usable": {"usable": True, "unusable": False}.get(show),
    }
    return view.render(
        "profiles.html",
        profiles=view.paged(profiles.profiles(view.store, **wanted), page),
        site=site,
        show=show,
        download=csv_of("profiles", **wanted),
    )


@router.get("/profile")
def one_profile(view: Viewing, profile_id: Annotated[str, Query(alias="id")]) -> Response:
    profile = profiles.profile(view.store, profile_id)
    comparisons = {
        wording.marked(f"{one.product} {one.version}, {one.rule}", one.simulated): one
        for one in sorted(profile.comparisons, key=lambda one: -len(one.layers))
    }
    compared = None
    if comparisons:
        options = {name: name for name in comparisons}
        compared = comparisons[view.pick("beside", "Compare with", options)]
    chart = draw.profile(profile, compared) if profile.samples else None
    return view.render("profile.html", profile=profile, compared=compared, chart=chart)


def _pick_comparison(view: View) -> list[bias.Choice]:
    """Narrow the choices to the layers of one product, version and rule; the fullest by default."""
    choices = list(bias.choices(view.store))
    if not choices:
        return []
    fullest = max(choices, key=lambda choice: choice.n).product
    products = {one.product: one.product for one in choices}
    product = view.pick("product", "Product", products, fullest)
    choices = [one for one in choices if one.product == product]
    for name, value_of in (
        ("version", lambda one: wording.marked(one.version or "unknown", one.simulated)),
        ("rule", lambda one: one.rule),
    ):
        options = {value: value for value in map(value_of, choices)}
        default = value_of(max(choices, key=lambda choice: choice.n))
        chosen = view.pick(name, name.capitalize(), options, default)
        choices = [one for one in choices if value_of(one) == chosen]
    return choices


def _pick_layer(view: View, layers: list[bias.Choice]) -> bias.Choice:
    if len(layers) == 1 and not layers[0].layer:
        return layers[0]
    options = {str(one.layer): wording.layer(one.layer, one.pressure_hpa) for one in layers}
    middle = min(layers, key=lambda one: abs((one.pressure_hpa or 0) - _MID_TROPOSPHERE_HPA))
    chosen = view.pick("layer", "Layer", options, str(middle.layer))
    return next(one for one in layers if str(one.layer) == chosen)


def _labels(choice: bias.Choice) -> dict[str, Any]:
    return choice.model_dump(include={"product", "version", "rule", "layer", "simulated"})

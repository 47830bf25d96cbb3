"""The aircraft profiles, and one of them beside the retrievals."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Query, Response

from co2watch.queries import profile_list, profiles

from . import map_chart, wording
from . import validation_charts as draw
from .addresses import api, csv_of
from .frame import Filter, Serial, Viewing, page_router

router = page_router()

# Each choice of "Show": its text, and its filters.
_SHOWN: dict[str, tuple[str, dict[str, bool]]] = {
    "": ("All", {}),
    "paired": ("With pairs", {"paired": True}),
    "unpaired": ("Usable, without pairs", {"usable": True, "paired": False}),
    "columns": ("Usable for columns", {"counts_for_columns": True}),
    "layers": ("Usable for layers only", {"usable": True, "counts_for_columns": False}),
    "usable": ("Usable for either", {"usable": True}),
    "unusable": ("Not usable", {"usable": False}),
}


@router.get("/profiles")
def all_profiles(
    view: Viewing,
    site: Filter = "",
    flight: Filter = "",
    date: Filter = "",
    show: Filter = "",
    page: Serial = 1,
) -> Response:
    typed = {"site": site, "flight": flight, "date": date}
    wanted: dict[str, Any] = {name: text.strip() for name, text in typed.items() if text.strip()}
    wanted |= _SHOWN.get(show, _SHOWN[""])[1]
    return view.render(
        "profiles.html",
        profiles=view.paged(profile_list.profiles(view.store, **wanted), page),
        typed=typed,
        show=show,
        shown={value: text for value, (text, _) in _SHOWN.items()},
        is_search=bool(wanted),
        download=csv_of("profiles", **wanted),
    )


@router.get("/profile")
def one_profile(view: Viewing, profile_id: Annotated[Filter, Query(alias="id")]) -> Response:
    profile = profiles.profile(view.store, profile_id)
    comparisons = {
        wording.comparison(one.product, one.version, one.rule, one.simulated, one.used): one
        for one in sorted(profile.comparisons, key=lambda one: (not one.used, -len(one.layers)))
    }
    compared, labels = None, {}
    if comparisons:
        options = {name: name for name in comparisons}
        compared = comparisons[view.pick("beside", "Compare with", options)]
        labels = compared.model_dump(include={"product", "version", "rule", "simulated", "used"})
    download = api(f"profiles/{profile.id}", **labels)
    around = profiles.surroundings(view.store, profile.id, compared)
    simulated = profile.simulated or bool(compared and compared.simulated)
    return view.render(
        "profile.html",
        profile=profile,
        compared=compared,
        chart=draw.profile(profile, compared, download) if profile.samples else None,
        map=map_chart.draw(around, api(f"profiles/{profile.id}/map", **labels), simulated),
        download=csv_of(f"profiles/{profile.id}", **labels),
    )

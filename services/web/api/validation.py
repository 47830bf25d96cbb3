"""Routes for the comparison with aircraft and ground stations."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from co2watch.queries import bias, maps, pair_detail, pairs, profile_list, profiles
from co2watch.queries.selection import Selection
from co2watch.science.pairs import Rule

from . import lists
from .errors import documented
from .parameters import MAX_LIMIT, MONTH, YEAR, Formatted, LayerNumber, Opened, Paged, Strict, Text

router = APIRouter(tags=["validation"])

Label = Annotated[
    Text | None, Field(description="A value; `all` for the pooled rows, or `each` for the others")
]
_LAYER_COLUMNS = ("product", "version", "rule", "simulated", "used")


class OfSeries(Strict):
    product: Text | None = None
    version: Text | None = None
    rule: Rule | None = None
    layer: LayerNumber | None = None
    simulated: bool | None = None


class BiasFilter(Paged, OfSeries):
    values: Literal["raw", "corrected"] | None = None
    surface: Label = None
    gain: Label = None
    site: Label = None
    band: Label = None
    season: Label = None
    year: Label = None
    month: Label = None


class QualityFilter(Paged, OfSeries):
    pass


class Narrowed(OfSeries):
    """As in the statistics, so that a row there leads to its pairs."""

    surface: Text | None = None
    site: Text | None = None
    band: Text | None = None
    season: Literal["DJF", "MAM", "JJA", "SON"] | None = None
    year: str | None = Field(None, pattern=YEAR, description="With a season, that season's")
    month: str | None = Field(None, pattern=MONTH, description="YYYY-MM")
    overpass: Text | None = Field(None, description="As overpasses.csv names it")
    profile: Text | None = Field(None, description="A profile's ID")


class OverpassFilter(Paged, Narrowed):
    pass


class OfPairs(Narrowed):
    used: bool | None = Field(None, description="Whether they count in the statistics")


class PairFilter(Paged, OfPairs):
    pass


class SampleFilter(OfPairs):
    size: int = Field(2000, ge=1, le=MAX_LIMIT, description="The most pairs to return")


class ProfileFilter(Paged):
    site: Text | None = Field(None, description="Its whole name, in any letter case")
    usable: bool | None = None
    flight: Text | None = Field(None, description="Part of the file's path or the aircraft's name")
    date: Text | None = Field(None, description="A year, month or day in UTC, such as 2016-07")
    counts_for_columns: bool | None = None
    paired: bool | None = None


class OfComparison(Strict):
    product: Text | None = None
    version: Text | None = None
    rule: Rule | None = None
    simulated: bool | None = None
    used: bool | None = None


class ProfileRequest(Formatted, OfComparison):
    pass


lists.add(router, "/bias", "The bias statistics", BiasFilter, bias.BiasRow, bias.statistics)
lists.add(
    router,
    "/bias/choices",
    "The products, versions, rules and layers that have statistics",
    Paged,
    bias.Choice,
    bias.choices,
)
lists.add(
    router,
    "/overpasses",
    "The bias of each overpass that has any of the selected pairs",
    OverpassFilter,
    bias.Overpass,
    lambda store, **wanted: bias.overpasses(store, Selection(**wanted)),
)
lists.add(
    router,
    "/quality",
    "Precision, accuracy and stability against the requirements",
    QualityFilter,
    bias.QualityRow,
    bias.quality,
)
lists.add(
    router,
    "/pairs",
    "Satellite against reference, one comparison each",
    PairFilter,
    pairs.Pair,
    lambda store, **wanted: pairs.pairs(store, Selection(**wanted)),
)


@router.get("/pairs/sample", summary="The outliers of a selection, and an even sample of it")
def sample(store: Opened, wanted: Annotated[SampleFilter, Query()]) -> pairs.Sample:
    return pairs.sample(store, Selection.model_validate(wanted), wanted.size)


@router.get("/pairs/{id}", summary="A pair, its files and a map", responses=documented(404))
def pair(store: Opened, id: str) -> pair_detail.PairDetail:
    return pair_detail.pair(store, id)


lists.add(
    router,
    "/profiles",
    "Aircraft profiles and their fate, newest first",
    ProfileFilter,
    profile_list.ProfileRow,
    profile_list.profiles,
)


@router.get(
    "/profiles/{id}",
    summary="A profile beside its smoothed form and the retrievals",
    response_model=profiles.Profile,
    responses=lists.OR_CSV | documented(404),
)
def profile(
    store: Opened, id: str, wanted: Annotated[ProfileRequest, Query()]
) -> profiles.Profile | Response:
    found = profiles.profile(store, id, **wanted.model_dump(exclude={"format"}))
    if wanted.format == "csv":
        rows = (vars(one) | vars(layer) for one in found.comparisons for layer in one.layers)
        header = [*_LAYER_COLUMNS, *profiles.ComparedLayer.model_fields]
        return lists.download(f"profile-{found.id}", header, rows)
    return found


@router.get(
    "/profiles/{id}/map",
    summary="Its track, and the soundings of the first comparison that is selected",
    responses=documented(404),
)
def profile_map(store: Opened, id: str, wanted: Annotated[OfComparison, Query()]) -> maps.Map:
    comparisons = profiles.profile(store, id, **wanted.model_dump()).comparisons
    return profiles.surroundings(store, id, comparisons[0] if comparisons else None)

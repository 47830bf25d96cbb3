"""Routes for the comparison with aircraft and ground stations."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from co2watch.queries import bias, pairs, profiles
from co2watch.science.pairs import Rule

from . import lists
from .errors import documented
from .parameters import MAX_LIMIT, Formatted, LayerNumber, Opened, Paged, Strict, Text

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


class OfPairs(OfSeries):
    used: bool | None = Field(None, description="Whether they count in the statistics")


class PairFilter(Paged, OfPairs):
    pass


class SampleFilter(OfPairs):
    size: int = Field(2000, ge=1, le=MAX_LIMIT, description="The most pairs to return")


class ProfileFilter(Paged):
    site: Text | None = None
    usable: bool | None = None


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
    "/pairs",
    "Satellite against reference, one comparison each",
    PairFilter,
    pairs.Pair,
    lambda store, **wanted: pairs.pairs(store, pairs.Selection(**wanted)),
)


@router.get("/pairs/sample", summary="Some pairs, spread evenly over a selection")
def sample(store: Opened, wanted: Annotated[SampleFilter, Query()]) -> pairs.Sample:
    return pairs.sample(store, pairs.Selection.model_validate(wanted), wanted.size)


lists.add(
    router,
    "/profiles",
    "Aircraft profiles and their fate, newest first",
    ProfileFilter,
    profiles.ProfileRow,
    profiles.profiles,
)


@router.get(
    "/profiles/{id}",
    summary="A profile beside its smoothed form and the retrievals",
    response_model=profiles.Profile,
    responses=lists.OR_CSV | documented(404),
)
def profile(
    store: Opened, id: str, wanted: Annotated[Formatted, Query()]
) -> profiles.Profile | Response:
    found = profiles.profile(store, id)
    if wanted.format == "csv":
        rows = (vars(one) | vars(layer) for one in found.comparisons for layer in one.layers)
        header = [*_LAYER_COLUMNS, *profiles.ComparedLayer.model_fields]
        return lists.download(f"profile-{found.id}", header, rows)
    return found

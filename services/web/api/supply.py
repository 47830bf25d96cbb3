"""Routes for each product's days, and its known gaps."""

from datetime import date

from fastapi import APIRouter
from pydantic import Field

from co2watch.pipeline.running import gaps
from co2watch.pipeline.running.completeness import DayState
from co2watch.queries import supply

from . import lists
from .errors import documented
from .parameters import WITHOUT_NUL, IdInPath, Opened, Paged, Strict, Text
from .writing import writing_router

router = APIRouter(tags=["supply"])
decisions = writing_router("supply")


class OfProduct(Paged):
    product: Text | None = None


class DaysFilter(OfProduct):
    state: DayState | None = None


class NewGap(Strict):
    product: Text
    first_day: date
    last_day: date | None = Field(None, description="Leave it out if the product has ended")
    reason: str = Field(min_length=1, max_length=gaps.MAX_REASON, pattern=WITHOUT_NUL)


lists.add(
    router, "/days", "Days present, missing and late", DaysFilter, supply.DaysRow, supply.days
)
lists.add(router, "/gaps", "Gaps that are marked as known", OfProduct, supply.GapRow, supply.gaps)


@decisions.post("/gaps", summary="Mark a gap as known", responses=documented(404, 409))
def mark_gap(store: Opened, body: NewGap) -> supply.GapRow:
    return supply.gap_row(
        gaps.mark(store, body.product, body.first_day, body.last_day, body.reason)
    )


@decisions.delete("/gaps/{id}", summary="Take such a mark back", responses=documented(404))
def unmark_gap(store: Opened, id: IdInPath) -> supply.GapRow:
    return supply.gap_row(gaps.unmark(store, id))

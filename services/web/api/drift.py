"""Routes for the drift test's series and alarms."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from co2watch.pipeline.drift.decisions import MAX_NOTE, acknowledge, rebaseline, undo_baseline
from co2watch.queries import drift
from co2watch.store.models import AlarmState

from . import lists
from .errors import documented
from .parameters import MONTH, WITHOUT_NUL, Formatted, IdInPath, Opened, Paged, Serial, Strict, Text
from .writing import writing_router

router = APIRouter(tags=["drift"])
decisions = writing_router("drift")


class SeriesFilter(Paged):
    product: Text | None = None
    version: Text | None = None
    reference: Text | None = None
    surface: Text | None = None
    band: Text | None = None
    layers: Text | None = None
    simulated: bool | None = None
    state: Literal["too-few", "stable", "sloping", "alarm"] | None = None
    alarm_id: Serial | None = None


class AlarmFilter(Paged):
    state: AlarmState | None = None
    product: Text | None = None


class Acknowledgement(Strict):
    note: str = Field("", max_length=MAX_NOTE, pattern=WITHOUT_NUL, description="For the record")


class NewBaseline(Acknowledgement):
    month: str | None = Field(
        None, pattern=MONTH, description="YYYY-MM. By default, when the change was complete"
    )


lists.add(
    router,
    "/series",
    "The series of residual bias that are watched",
    SeriesFilter,
    drift.SeriesRow,
    drift.all_series,
)


@router.get(
    "/series/{key:path}",
    summary="A series with its months and the test's verdict",
    response_model=drift.Series,
    responses=lists.OR_CSV | documented(404),
)
def series(
    store: Opened, key: str, wanted: Annotated[Formatted, Query()]
) -> drift.Series | Response:
    found = drift.series(store, key)
    if wanted.format == "csv":
        rows = ({"series": key, **vars(point)} for point in found.points)
        return lists.download("series", ["series", *drift.Point.model_fields], rows)
    return found


lists.add(router, "/alarms", "Alarms, newest first", AlarmFilter, drift.AlarmRow, drift.alarms)


@router.get(
    "/alarms/{id}", summary="An alarm with its evidence and history", responses=documented(404)
)
def alarm(store: Opened, id: IdInPath) -> drift.AlarmDetail:
    return drift.alarm(store, id)


@decisions.post(
    "/alarms/{id}/acknowledge", summary="Stop an alarm from paging", responses=documented(404, 409)
)
def acknowledge_alarm(
    store: Opened, id: IdInPath, body: Acknowledgement | None = None
) -> drift.AlarmDetail:
    acknowledge(store, id, body.note if body else "")
    return drift.alarm(store, id)


@decisions.post(
    "/alarms/{id}/baseline",
    summary="Accept the change, and test afresh from a month on; or move that month",
    responses=documented(404, 409),
)
def set_baseline(store: Opened, id: IdInPath, body: NewBaseline | None = None) -> drift.AlarmDetail:
    body = body or NewBaseline()
    rebaseline(store, id, body.month, body.note)
    return drift.alarm(store, id)


@decisions.post(
    "/alarms/{id}/undo-baseline",
    summary="Undo a baseline, which opens the alarm again",
    responses=documented(404, 409),
)
def reopen(store: Opened, id: IdInPath, body: Acknowledgement | None = None) -> drift.AlarmDetail:
    undo_baseline(store, id, body.note if body else "")
    return drift.alarm(store, id)

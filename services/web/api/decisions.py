"""Routes that put the record right: withdraw, accept, undo, and read again."""

from datetime import date

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from co2watch.pipeline.deciding import decide
from co2watch.pipeline.deciding.targets import Target
from co2watch.pipeline.intake import sources
from co2watch.queries import decisions
from co2watch.queries.decisions import DecisionRow
from co2watch.store.models import Action

from . import lists
from .errors import documented
from .parameters import WITHOUT_NUL, IdInPath, Opened, Paged, Strict, Text
from .writing import writing_router

router = APIRouter(tags=["decisions"])
writing = writing_router("decisions")
_REFUSALS = documented(404, 409)


class DecisionFilter(Paged):
    action: Action | None = None
    in_force: bool | None = None


class Reasoned(Strict):
    reason: str = Field(max_length=decide.MAX_REASON, pattern=WITHOUT_NUL)


class Undoing(Strict):
    reason: str = Field("", max_length=decide.MAX_REASON, pattern=WITHOUT_NUL)


class OfPath(Strict):
    path: str | None = Field(
        None,
        max_length=4000,
        pattern=WITHOUT_NUL,
        description="Of a file, folder or archive, as /files gives it; or a content's SHA-256",
    )

    @property
    def targets(self) -> list[Target]:
        return [] if self.path is None else [Target(self.path)]


class Acceptance(OfPath, Reasoned):
    pass


class Withdrawal(OfPath, Reasoned):
    profile: Text | None = Field(None, description="The id of an aircraft profile")
    product: Text | None = Field(None, description="With days, a version, or both")
    version: Text | None = None
    first_day: date | None = None
    last_day: date | None = Field(None, description="Included")


class Taken(DecisionRow):
    n_files: int = Field(description="Stored files that it concerns")


class Rereading(BaseModel):
    queued: int
    source_lost: list[str] = Field(description="Paths that cannot be read again")


lists.add(
    router,
    "/decisions",
    "Decisions, newest first",
    DecisionFilter,
    DecisionRow,
    decisions.decisions,
)


@writing.post("/withdrawals", summary="Take data out of every figure", responses=_REFUSALS)
def withdraw_data(store: Opened, body: Withdrawal) -> list[Taken]:
    limits = (body.first_day, body.last_day, body.version)
    if any(limits) and not body.product:
        raise HTTPException(422, "first_day, last_day and version need a product")
    period = decide.Period(body.product, *limits) if body.product else None
    profiles = [body.profile] if body.profile else []
    taken = decide.withdraw(store, body.reason, body.targets, period, profiles)
    return [*map(Taken.model_validate, taken)]


@writing.post("/acceptances", summary="Let a held file count", responses=_REFUSALS)
def accept(store: Opened, body: Acceptance) -> list[Taken]:
    if body.path is None:
        raise HTTPException(422, "path: Field required")
    return [*map(Taken.model_validate, decide.accept(store, body.reason, body.targets))]


@writing.post("/decisions/{id}/undo", summary="Reinstate, or hold again", responses=_REFUSALS)
def undo(store: Opened, id: IdInPath, body: Undoing | None = None) -> Taken:
    return Taken.model_validate(decide.undo(store, [id], body.reason if body else "")[0])


@writing.post(
    "/rereads",
    status_code=202,
    summary="Read a stored file again, or without a path all that are out of date",
    responses=_REFUSALS,
)
def reread(store: Opened, body: OfPath | None = None) -> Rereading:
    wanted, queued = decide.reread(store, body.targets if body else [])
    lost = sources.not_read_again(store, [one for one in wanted if one not in queued], ())
    return Rereading(queued=len(queued), source_lost=[path for path, _ in lost])

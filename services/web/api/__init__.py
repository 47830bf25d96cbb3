"""The JSON API."""

from fastapi import APIRouter, Depends, FastAPI
from fastapi.responses import JSONResponse

from . import decisions, drift, errors, files, joined, record, supply, uploads, validation
from .parameters import PREFIX, refuse_odd_text


def add_to(app: FastAPI) -> None:
    """Add the routes. They take the store and the broker from `app.state`."""
    errors.add_to(app)
    responses = errors.documented(422, 503)
    router = APIRouter(prefix=PREFIX, dependencies=[Depends(refuse_odd_text)], responses=responses)
    for module in (files, uploads, joined, record, validation, drift, decisions, supply):
        router.include_router(module.router)
    router.include_router(drift.decisions)
    router.include_router(decisions.writing)
    router.include_router(supply.decisions)
    router.include_router(joined.writing)
    app.include_router(router)

    @app.get(f"{PREFIX}/openapi.json", include_in_schema=False)
    def description() -> JSONResponse:
        return JSONResponse(app.openapi())

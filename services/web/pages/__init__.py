"""The dashboard: pages rendered on the server from `co2watch.queries`."""

from __future__ import annotations

from inspect import isawaitable
from typing import Any

from fastapi import FastAPI, Request
from starlette.exceptions import HTTPException

from . import assets, drift, files, pairs, profiles, record, reference, supply, validation
from .frame import error_page


def add_to(app: FastAPI) -> None:
    """Add the pages and their scripts. They take the store and the broker from `app.state`."""
    for module in (assets, record, drift, pairs, validation, profiles, files, supply, reference):
        app.include_router(module.router, include_in_schema=False)

    @app.exception_handler(404)
    async def not_found(request: Request, error: HTTPException) -> Any:
        """Give a page, except to a program that asks for JSON or calls the API."""
        accepted = request.headers.get("accept", "")
        path = request.url.path.removeprefix(request.scope.get("root_path", ""))
        is_for_programs = path.startswith("/api/") or "application/json" in accepted
        if "text/html" in accepted or not is_for_programs:
            return error_page(request, 404, "There is no such page.")
        answer = app.exception_handlers[HTTPException](request, error)
        return await answer if isawaitable(answer) else answer

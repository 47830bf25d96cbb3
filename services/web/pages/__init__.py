"""The dashboard: pages rendered on the server from `co2watch.queries`."""

from fastapi import FastAPI

from co2watch.store.home import Store

from . import assets


def add_to(app: FastAPI, store: Store) -> None:
    """Add the pages and their scripts to the application."""
    app.include_router(assets.router, include_in_schema=False)

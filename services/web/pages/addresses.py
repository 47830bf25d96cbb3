"""Addresses are relative and all pages are at one level, so any path prefix works."""

from __future__ import annotations

from urllib.parse import quote, urlencode


def link(path: str, /, **query: object) -> str:
    """Return an address with those of the selections that are not None."""
    given = {
        name: str(value).lower() if isinstance(value, bool) else value
        for name, value in query.items()
        if value is not None
    }
    return f"{path}?{urlencode(given)}" if given or not path else path


def api(path: str, /, **query: object) -> str:
    return link(f"api/v1/{quote(path)}", **query)


def csv_of(path: str, /, **query: object) -> str:
    return api(path, **query, format="csv")

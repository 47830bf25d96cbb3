"""The HTTP server inside the test's own process."""

import csv
import io
import json
import warnings

from co2watch.services.web.app import create_app

with warnings.catch_warnings(action="ignore"):  # it would rather have another HTTP library
    from fastapi.testclient import TestClient

TOKEN = "a-token-for-the-tests"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def client_of(store):
    return TestClient(create_app(store), base_url="http://127.0.0.1/api/v1")


def get(client, path, **query):
    """Return the JSON of a successful answer, which must be strict JSON."""
    response = client.get(path, params=query or None)
    assert response.status_code == 200, response.text

    def refuse(constant):
        raise AssertionError(f"{constant} in {path}")

    return json.loads(response.text, parse_constant=refuse)


def every_page(client, path, **query):
    page = get(client, path, **query)
    items = page["items"]
    while page["next"]:
        page = get(client, f"http://127.0.0.1{page['next']}")
        items += page["items"]
    assert len(items) == page["total"]
    return items


def download(client, path, **query):
    response = client.get(path, params={**query, "format": "csv"})
    assert response.headers["content-type"].startswith("text/csv"), response.text
    return list(csv.DictReader(io.StringIO(response.text, newline="")))

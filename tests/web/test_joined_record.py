"""The joined record in the API, the metrics and the pages."""

import re
from datetime import date

import pytest

from co2watch.simulate import oco, swir
from tests.harness import ingest, new_store, published_rows, published_text
from tests.web_client import BEARER, TOKEN, client_of, download, get

pytestmark = pytest.mark.slow
SITE = "http://127.0.0.1"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("joined")
    months = [*(f"2019-{number:02d}" for number in range(1, 13)), "2020-02"]
    files = [swir.write_l3(folder, month, n=2000) for month in months]
    with new_store(folder / "home", token=TOKEN) as store:
        ingest(store, *files, oco.write_oco(folder, date(2020, 3, 9), n=2000))
        yield store


@pytest.fixture(scope="module")
def client(home):
    return client_of(home)


def test_the_api_and_the_metrics_give_the_published_record(home, client):
    for name in ("record", "annual"):
        assert download(client, name) == published_rows(home, f"{name}.csv") != []
    [newest] = get(client, "record", year=2020)["items"]
    metric = f'co2watch_record_co2_ppm{{simulated="true"}} {newest["co2_ppm"]}'
    assert metric in client.get(f"{SITE}/metrics").text
    assert [one["role"] for one in get(client, "record/products")["items"]] == [
        "reference",
        "left-out",
    ]
    assert client.get("record/files/record.nc").content[1:4] == b"HDF"
    assert client.get("record/files/drift.csv").status_code == 404


def test_the_pages_lead_with_the_record_and_say_why_a_month_has_none(home, client):
    assert "CO₂ in 2020-02" in client.get(f"{SITE}/").text
    page = client.get(f"{SITE}/record?year=2020").text
    assert re.findall(r"<td>(\d{4}-\d\d)</td>", page) == ["2020-03", "2020-02", "2020-01"]
    assert "No granule of this month has arrived" in page
    assert re.search("oco2</a>: stays out, as it shares no month", page)
    own = client.get(f"{SITE}/record?product=gosat-swir-l3&year=2020").text
    assert re.findall(r">(\d{4}-\d\d)</a>", own) == ["2020-02"]
    assert client.get(f"{SITE}/bulletin").text == published_text(home, "bulletin.html")


def test_a_release_needs_the_token_and_a_new_name(client):
    def post(name, headers=BEARER):
        return client.post("releases", json={"name": name}, headers=headers).status_code

    assert [post("v1", {}), post("../v1"), post("v1"), post("v1")] == [401, 422, 201, 409]
    assert [one["name"] for one in get(client, "releases")["items"]] == ["v1"]
    assert get(client, "diff", before="v1")["months"] == []
    assert client.get("diff?before=v2").status_code == 404

"""The API says what the published files and the commands say."""

import csv
import io
import json
from collections import Counter
from datetime import date
from urllib.parse import quote

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from sqlalchemy.exc import OperationalError

from co2watch.pipeline.matching import export
from co2watch.pipeline.mean import explain
from co2watch.pipeline.running import status
from co2watch.queries import pairs
from co2watch.science.pairs import AVERAGING_RULES
from co2watch.simulate import aircraft, oco, swir
from co2watch.store.archive import Archive
from tests import biased_mission
from tests.biased_mission import DAYS, PARK_FALLS
from tests.harness import ingest, new_store, published_rows
from tests.web_client import client_of, download, every_page, get

pytestmark = pytest.mark.slow

LISTS = ["files", "months", "whole-atmosphere", "bias", "bias/choices", "pairs", "profiles"]
LISTS += ["series", "alarms"]
ODD_NAMES = ["=SUM(A1).csv", "<img src=x onerror=alert(1)>.csv", "one\r=2+2.csv", "100%_x.csv"]


def in_csv(text):
    """A lone carriage return would begin a row in a spreadsheet, so it is written as a newline."""
    return text.replace("\r", "\n")


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("api")
    files = biased_mission.write_mission(folder / "files", DAYS[:2])
    aircraft.write_flight(files, DAYS[0].replace(day=16), PARK_FALLS, top_m=9000)
    aircraft.write_flight(files, DAYS[0].replace(day=20), PARK_FALLS, top_m=1200)
    oco.write_oco(files, date(2014, 6, 3), n=1, places=[PARK_FALLS], per_place=30)
    for name in ODD_NAMES:
        (files / name).write_text(f"no data in {name}")
    with new_store(folder / "home", validation=biased_mission.SETTINGS) as store:
        ingest(store, files)
        yield store


@pytest.fixture(scope="module")
def client(mission):
    return client_of(mission)


@pytest.fixture(scope="module")
def exported(mission):
    stream = io.StringIO()
    export.write_pairs(mission, stream)
    return list(csv.DictReader(stream.getvalue().splitlines()))


@pytest.mark.parametrize("name", ["whole_atmosphere", "bias_statistics"])
def test_downloads_are_the_published_tables(mission, client, name):
    path = {"whole_atmosphere": "whole-atmosphere", "bias_statistics": "bias"}[name]
    assert download(client, path) == published_rows(mission, f"{name}.csv") != []


def test_status_is_that_of_the_command(mission, client):
    assert get(client, "status") == json.loads(json.dumps(status.report(mission)))


@pytest.mark.parametrize("path", LISTS[:-1])
def test_pages_add_up_to_the_download(client, path):
    query = {"product": "gosat-swir"} if path in ("bias", "pairs") else {}
    rows = download(client, path, **query)
    items = every_page(client, path, **query, limit=len(rows) // 4 + 1)
    assert len(rows) == len(items) > 1
    texts = [name for name, value in items[0].items() if isinstance(value, str)]
    for row, item in zip(rows, items, strict=True):
        assert [row[name].lstrip("'") for name in texts] == [
            in_csv(item[name] or "") for name in texts
        ]
    assert get(client, path, offset=2**53 - 1)["items"] == []


def test_every_list_of_an_empty_home_is_empty(store):
    client = client_of(store)
    for path in LISTS:
        assert get(client, path) == {"items": [], "total": 0, "next": None}
        assert download(client, path) == []
    assert get(client, "pairs/sample") == {"items": [], "total": 0}


def test_bias_is_filtered_by_every_label(mission, client):
    published = published_rows(mission, "bias_statistics.csv")
    for row in published[:: len(published) // 7]:
        labels = dict(list(row.items())[:13])
        assert download(client, "bias", **labels) == [row]
    by_month = get(client, "bias", product="oco2", month="each", limit=5000)["items"]
    assert len(by_month) == sum(r["product"] == "oco2" and r["month"] != "all" for r in published)


def test_new_statistics_and_pairs_replace_the_cached_ones(store, tmp_path):
    client, totals = client_of(store), []
    for day in DAYS[:2]:
        near = oco.write_oco(tmp_path, day, n=1, places=[PARK_FALLS], per_place=5)
        ingest(store, near, aircraft.write_flight(tmp_path, day, PARK_FALLS))
        [choice] = [c for c in get(client, "bias/choices")["items"] if c["rule"] == "same-day-box"]
        totals.append(get(client, "pairs", rule="same-day-box", used=True)["total"])
        assert choice["n"] == totals[-1]
    assert totals[1] > totals[0] > 0


def test_pairs_are_those_of_the_export(client, exported):
    labels = ("product", "rule", "reference", "layer", "surface", "used", "n_soundings", "flags")
    figures = ("satellite_ppm", "satellite_raw_ppm", "reference_ppm", "reference_unsmoothed_ppm")

    def table(rows):
        keyed = sorted(
            ([row[name] for name in labels], [float(row[name] or 0) for name in figures])
            for row in rows
        )
        return [key for key, _ in keyed], np.array([values for _, values in keyed])

    (ours, our_ppm), (theirs, their_ppm) = table(download(client, "pairs")), table(exported)
    assert ours == theirs
    assert len({key[1] for key in ours}) == 7
    assert our_ppm == pytest.approx(their_ppm, abs=1.1e-3)


def test_each_choice_has_as_many_used_pairs_as_its_statistics(client):
    for choice in get(client, "bias/choices")["items"]:
        labels = {name: choice[name] for name in ("product", "version", "rule", "layer")}
        used = every_page(client, "pairs", **labels, used=True, limit=5000)
        if choice["rule"] in AVERAGING_RULES:  # there is a mean for each surface
            used = {pair["reference"] for pair in used}
        assert len(used) == choice["n"]


@pytest.fixture
def opened(monkeypatch):
    keys, plain = [], Archive.get
    monkeypatch.setattr(Archive, "get", lambda self, key: keys.append(key) or plain(self, key))
    return keys


def test_a_page_of_pairs_opens_only_its_own_granule(client, opened):
    assert len(get(client, "pairs", offset=500, limit=1)["items"]) == 1
    assert len(opened) == 1


def test_a_sample_is_bounded_and_spread_in_proportion(client, exported, opened, monkeypatch):
    sample = get(client, "pairs/sample", size=200)
    assert (len(sample["items"]), sample["total"]) == (200, len(exported))
    drawn = Counter(pair["product"] for pair in sample["items"])
    for product, n in Counter(pair["product"] for pair in exported).items():
        assert drawn[product] == pytest.approx(200 * n / len(exported), abs=1)
    opened.clear()
    monkeypatch.setattr(pairs, "MAX_OPENED", 2)
    monkeypatch.setattr(pairs, "MAX_OPENED_FOR_OUTLIERS", 1)
    assert 150 < len(get(client, "pairs/sample", size=200, product="gosat-tir")["items"]) <= 200
    assert len(set(opened)) in (2, 3)


def test_coverage_is_that_of_the_netcdf(mission, client):
    published = xr.load_dataset(mission.settings.published / "whole_atmosphere.nc")
    month = published.isel(product=0, time=0)
    found = get(client, f"coverage/{month['product_name'].item()}/2013-01")
    assert found["counts"] == month["box_soundings"].values.tolist()
    for name in ("field_ppm", "box_mean_ppm"):
        assert np.array(found[name], float) == pytest.approx(month[name].values, nan_ok=True)
    assert np.sum(found["used"]) == found["n_boxes"] > 0
    assert len(download(client, "coverage/oco2/2013-01")) == 108


def test_a_withheld_month_shows_its_boxes_and_its_reason(mission, client):
    found = get(client, "coverage/oco2/2014-06")
    assert found["withheld"].startswith("regional")
    assert found["field_ppm"] is None
    assert (np.sum(found["counts"]), np.sum(found["used"])) == (
        found["n_soundings"],
        found["n_boxes"],
    )
    assert found["counts"][13][1] > 0  # Park Falls
    assert [get(client, "provenance/oco2/2014-06")] == explain.explain(mission, "2014-06", "oco2")
    assert "2014-06" in [month["month"] for month in get(client, "months", product="oco2")["items"]]
    assert len(download(client, "provenance/oco2/2014-06")) == 1


def test_an_edited_copy_in_published_does_not_reach_the_api(store, tmp_path):
    ingest(store, *(swir.write_l2(tmp_path, day) for day in (DAYS[0], DAYS[0].replace(day=15))))
    before = published_rows(store)
    (store.settings.published / "whole_atmosphere.csv").write_text("a;b\n1;2\n")
    assert download(client_of(store), "whole-atmosphere") == before != []


def test_profiles_have_their_published_fate(mission, client):
    published = published_rows(mission, "profiles.csv")
    listed = download(client, "profiles")
    shared = [[row[name] for name in published[0]] for row in listed]
    assert sorted(shared) == sorted(list(row.values()) for row in published)
    poor = get(client, "profiles", usable=False)["items"]
    assert len(poor) == sum(row["status"] != "usable" for row in published) > 0
    assert get(client, f"profiles/{poor[0]['id']}")["comparisons"] == []


def test_a_profile_stands_beside_each_retrieval_with_its_injected_bias(client):
    listed = get(client, "profiles", site="LEF", usable=True)["items"]
    profile = get(client, f"profiles/{listed[0]['id']}")
    assert len(profile["samples"]["co2_ppm"]) == profile["n_samples"]
    whole = profile["completed"]
    mass = -np.gradient(whole["pressure_hpa"])
    assert np.average(whole["co2_ppm"], weights=mass) == pytest.approx(
        profile["xco2_ppm"], abs=0.05
    )
    found = {(one["product"], one["rule"]): one["layers"] for one in profile["comparisons"]}
    for product in ("oco2", "gosat-tir"):
        errors = [layer["raw_ppm"] - layer["smoothed_ppm"] for layer in found[product, "radius"]]
        assert np.mean(errors) == pytest.approx(biased_mission.INJECTED_PPM[product], abs=1.5)
    assert [layer["layer"] for layer in found["oco2", "radius"]] == [0]
    assert np.all(np.diff([layer["pressure_hpa"] for layer in found["gosat-tir", "radius"]]) < 0)
    assert len(download(client, f"profiles/{profile['id']}")) == sum(map(len, found.values()))
    for other in listed:  # a month's profiles are pooled under the key of only one of them
        rules = {one["rule"] for one in get(client, f"profiles/{other['id']}")["comparisons"]}
        assert "averaged-box" in rules


def test_files_are_found_by_state_and_by_literal_text(client):
    refused = get(client, "files", state="quarantined")["items"]
    assert sorted(file["name"] for file in refused) == sorted(ODD_NAMES)
    assert all(file["reason"] and file["format"] is None for file in refused)
    assert [file["name"] for file in get(client, "files", text="%_X")["items"]] == ["100%_x.csv"]

    [flights] = get(client, "files", text="flights.csv")["items"]
    detail = get(client, f"files/{flights['id']}")
    assert (detail["kind"], detail["profiles"]) == ("aircraft", {"usable": 16})


def test_formulas_in_names_stay_text_in_a_download(client):
    rows = download(client, "files", state="quarantined")
    assert sorted(row["name"] for row in rows) == sorted(
        ["'=SUM(A1).csv", *map(in_csv, ODD_NAMES[1:])]
    )


@pytest.mark.parametrize(
    ("address", "code", "cause"),
    [
        ("files/999", 404, "no file 999"),
        ("profiles/1-99999999999999999999999", 404, "no profile"),
        ("series/a/b", 404, "no series a/b"),
        ("alarms/7", 404, "no alarm 7"),
        ("coverage/oco2/1999-01", 404, "1999-01"),
        ("provenance/oco2/2013-01?revision=999", 404, "revision 999"),
        ("nothing", 404, "Not Found"),
        ("coverage/oco2/2013-13", 422, "month"),
        (f"files/{10**30}", 422, "id"),
        (f"files?offset={10**30}", 422, "offset"),
        ("files?limit=0", 422, "limit"),
        ("pairs?limit=5001", 422, "5000"),
        ("pairs?layer=40000", 422, "layer"),
        ("files?state=lost", 422, "quarantined"),
        ("bias?prodcut=oco2", 422, "prodcut: no such parameter"),
        ("files?text=%00", 422, "NUL"),
        ("series/%00", 422, "NUL"),
        ("bias?site=%ED%A0%80", 422, "UTF-8"),
    ],
)
def test_errors_name_their_cause(client, address, code, cause):
    response = client.get(address)
    assert response.status_code == code
    assert cause in response.json()["detail"]
    assert response.headers["x-content-type-options"] == "nosniff"


@settings(max_examples=60)
@given(data=st.data())
def test_no_parameter_causes_a_fault(client, data):
    routes = {
        path: item["get"] for path, item in client.app.openapi()["paths"].items() if "get" in item
    }
    path = data.draw(st.sampled_from([path for path in routes if "parameters" in routes[path]]))
    values = st.one_of(st.text(), st.integers().map(str), st.sampled_from(["oco2", "2013-01"]))
    query = {}
    for parameter in routes[path]["parameters"]:
        if parameter["in"] == "path":
            path = path.replace(f"{{{parameter['name']}}}", "_" + quote(data.draw(values)))
        elif not query and data.draw(st.booleans()):
            query[parameter["name"]] = data.draw(values)
    assert client.get(f"http://127.0.0.1{path}", params=query).status_code in (200, 404, 422)


def test_a_database_outage_is_503(mission, client, monkeypatch):
    def fail():
        raise OperationalError("SELECT secret", {}, Exception("disk I/O error"))

    monkeypatch.setattr(mission, "read", fail)
    for path in ["overview", "status", "files/1", "pairs?format=csv", *LISTS]:
        response = client.get(path)
        assert response.status_code == 503
        assert response.json() == {"detail": "the database cannot be used now: disk I/O error"}


def test_openapi_describes_every_answer_and_the_token(client):
    document = get(client, "openapi.json")
    assert document == get(client, "http://127.0.0.1/openapi.json")
    for path, item in document["paths"].items():
        for method, operation in item.items():
            assert ("security" in operation) == (method != "get")
            if method == "get" and path.startswith("/api/") and not path.endswith("/status"):
                content = operation["responses"]["200"]["content"]
                if path.endswith("/record/files/{name}"):
                    assert {"text/csv", "text/html"} <= set(content)
                else:
                    assert "$ref" in content["application/json"]["schema"]

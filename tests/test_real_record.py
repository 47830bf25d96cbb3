"""The real GOSAT record against figures from elsewhere."""

import csv
import shutil

import pytest

from co2watch.pipeline.deriving import against, derive
from co2watch.store import catalogue
from tests.harness import Service, co2watch, ingest, published_rows

pytestmark = pytest.mark.slow

# NIES published these from earlier product versions.
NIES_PPM = {
    "2015-05": 398.8,
    "2015-12": 400.2,
    "2016-01": 401.1,
    "2016-05": 402.3,
    "2018-05": 406.9,
}


@pytest.mark.parametrize("way", ["service", "process"])
def test_the_l2_granules_give_the_expected_2023(provider_data, real_data, tmp_path, way):
    granules = sorted(provider_data.glob("l2/*.h5"))
    if way == "process":
        co2watch("process", *granules, "--home", tmp_path)
    else:
        with Service(tmp_path) as service:
            for path in granules:
                shutil.copy(path, service.inbox)
            assert service.settle(665)["files"]["done"] == 665
    ours = {row["month"]: row for row in published_rows(tmp_path)}
    lines = (real_data / "expected" / "whole_atmosphere_2023.csv").read_text().splitlines()
    assert len(lines) == 13
    for expected in csv.DictReader(lines):
        row = ours[expected["month"]]
        assert (row["n_soundings"], row["n_boxes"]) == (
            expected["n_soundings"],
            expected["n_boxes"],
        )
        assert float(row["co2_ppm"]) == pytest.approx(float(expected["co2_ppm"]), abs=0.02)


def test_the_l3_files_agree_with_what_nies_published(provider_data, store):
    ingest(store, provider_data / "l3")
    rows = {row["month"]: row for row in published_rows(store)}
    assert len(rows) == 174
    assert min(month for month, row in rows.items() if float(row["co2_ppm"]) >= 400) == "2015-12"
    assert {m: float(rows[m]["co2_ppm"]) for m in NIES_PPM} == pytest.approx(NIES_PPM, abs=0.7)
    assert float(rows["2018-05"]["trend_ppm"]) == pytest.approx(405.9, abs=0.7)


def test_l2_and_l3_join_and_a_new_version_fits_in(provider_data, store):
    ingest(store, *provider_data.glob("l[23]/*.h5"))
    months = {row["month"]: row for row in published_rows(store, "record.csv")}
    *_, before, last = published_rows(store, "annual.csv")
    assert (min(months), max(months), last["status"]) == ("2009-06", "2024-11", "preliminary")
    assert float(before["co2_ppm"]) == pytest.approx(417.8, abs=0.25)  # as NIES gave them
    assert float(last["increase_ppm"]) == pytest.approx(3.5, abs=0.25)

    ingest(store, provider_data / "v0280")
    derived = against.derive(store, "gosat-swir", "V02.80", "gosat-swir-l3")
    assert derived.report["terms"][0]["bias_ppm"] == pytest.approx(-0.6, abs=0.1)  # land, H
    derive.keep(store, derived)
    with store.write() as db:
        catalogue.activate(db, derived.coefficients.name)
    ingest(store)
    [month] = (row for row in published_rows(store, "record.csv") if row["month"] == "2018-11")
    assert month["products"] == "gosat-swir"
    assert float(month["co2_ppm"]) == pytest.approx(float(months["2018-11"]["co2_ppm"]), abs=0.3)

import hashlib
import json
import shutil
from datetime import date

import numpy as np
import pytest
import xarray as xr

from co2watch import __version__
from co2watch.formats.own.climatology_table import format_table
from co2watch.pipeline import steps
from co2watch.pipeline.mean.explain import explain
from co2watch.simulate import swir, truth
from co2watch.simulate.mission import write_swir
from tests.harness import ingest, new_store, published_rows, published_text

pytestmark = pytest.mark.slow

HEADER = (
    "product,month,co2_ppm,uncertainty_ppm,trend_ppm,growth_ppm_per_year,n_soundings,n_boxes,status"
    ",growth_uncertainty_ppm_per_year,growth_status"
)


def manifest(store):
    return json.loads(published_text(store, "whole_atmosphere.manifest.json"))


def in_boxes(path, places, time="2016-01-15", each=6, xco2=400.0, **options):
    latitude, longitude = np.repeat(np.array(places, float), each, axis=0).T
    times = np.broadcast_to(np.array(time, "datetime64[ms]"), latitude.shape)
    return swir.write_l2_arrays(
        path, times, latitude, longitude, 390, xco2_corrected=xco2, simulated=False, **options
    )


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    with new_store(folder / "home") as store:
        ingest(store, *write_swir(folder / "files", date(2014, 1, 1), date(2016, 3, 20)))
        yield store


@pytest.mark.one_database
def test_a_mission_of_five_versions_gives_the_true_mean(mission):
    rows = published_rows(mission)
    assert published_text(mission).splitlines()[0] == HEADER
    errors = np.array([float(r["co2_ppm"]) - truth.global_mean_ppm(r["month"]) for r in rows])
    assert len(rows) == 27
    assert np.abs(errors).max() < 0.3  # a missed correction would be 0.5 ppm or more
    assert all(1 < float(row["growth_ppm_per_year"]) < 4 for row in rows)


@pytest.mark.one_database
def test_simulated_data_are_marked_wherever_they_appear(mission):
    statuses = [row["status"] for row in published_rows(mission)]
    assert statuses == ["simulated-complete"] * 26 + ["simulated-preliminary"]
    assert explain(mission, "2015-01")[0]["simulated"]
    assert "SIMULATED" in xr.load_dataset(mission.settings.published / "whole_atmosphere.nc").title


@pytest.mark.one_database
def test_the_netcdf_says_the_same_as_the_csv(mission):
    rows = published_rows(mission)
    data = xr.load_dataset(mission.settings.published / "whole_atmosphere.nc").isel(product=0)
    assert data.product_name == "gosat-swir"
    assert data.time.dt.strftime("%Y-%m").values.tolist() == [row["month"] for row in rows]
    for name in set(HEADER.split(",")[2:]) - {"status", "growth_status"}:
        assert data[name].values == pytest.approx([float(row[name]) for row in rows], abs=5.1e-4)
    mean = data.field_ppm.weighted(np.cos(np.radians(data.latitude))).mean(
        ["latitude", "longitude"]
    )
    assert mean.values == pytest.approx(data.co2_ppm.values, abs=1e-4)


@pytest.mark.one_database
def test_explain_names_files_sets_settings_and_software(mission):
    [month] = explain(mission, "2015-08")
    assert [s["name"] for s in month["coefficient_sets"]] == [
        "gosat-swir-v02.40",
        "gosat-swir-v02.50-v02.60",
    ]
    assert sum(file["n_soundings"] for file in month["files"]) == month["n_soundings"]
    for file in month["files"]:
        content = mission.absolute(file["path"]).read_bytes()
        assert hashlib.sha256(content).hexdigest() == file["sha256"]
    assert month["settings"]["min_soundings"] == 6
    assert month["software_version"] == __version__


@pytest.mark.one_database
def test_growth_is_compared_with_noaa_when_its_series_arrives(mission, real_data):
    ingest(mission, real_data / "series" / "co2-mm-gl.csv")
    rows = published_rows(mission, "growth_comparison.csv")
    in_2015 = [float(r["noaa_growth_ppm_per_year"]) for r in rows if r["month"][:4] == "2015"]
    assert len(rows) == 27
    assert np.mean(in_2015) == pytest.approx(2.95, abs=0.15)  # NOAA's published increase


def test_a_hand_computed_month(store, tmp_path):
    table = np.zeros((12, 18, 6))
    table[0, 9:] = 2.0  # in January the north is 2 ppm above the south
    store.settings.own_climatology.write_text(format_table(table, "a test"))
    places = [(45, 10), (45, 100), (-25, -100), (-25, 130)]
    values = np.repeat([403.0, 405.0, 400.0, 420.0], 6)
    gain = ["H"] * 23 + ["M"]  # which leaves the last box one sounding short
    ingest(store, in_boxes(tmp_path / "g.h5", places, xco2=values, gain=gain))
    [row] = published_rows(store)
    assert float(row["co2_ppm"]) == pytest.approx((401 + 403 + 400) / 3 + 1, abs=1e-3)
    assert (row["n_soundings"], row["n_boxes"], row["trend_ppm"]) == ("23", "3", "")


def test_a_soundings_own_time_decides_its_month(store, tmp_path):
    times = ["2016-01-31T23:59:59.999"] * 18 + ["2016-02-01T00:00:00"] * 18
    ingest(store, in_boxes(tmp_path / "g.h5", [(45, 10), (45, 100), (-25, -100)] * 2, times))
    rows = [(row["month"], row["n_soundings"], row["status"]) for row in published_rows(store)]
    assert rows == [("2016-01", "18", "thin"), ("2016-02", "18", "preliminary")]


@pytest.mark.parametrize(
    "places", [[(35, -90), (45, -90), (-5, -70)], [(35, -90), (45, 10), (35, 100)]]
)
def test_a_region_yields_no_global_figure_and_explain_says_why(store, tmp_path, places):
    ingest(store, in_boxes(tmp_path / "g.h5", places))
    assert published_text(store) == HEADER + "\n"
    assert explain(store, "2016-01")[0]["withheld"].startswith("regional")


def test_l3_is_a_product_of_its_own(store, granules, tmp_path):
    ingest(store, swir.write_l3(tmp_path, "2020-01", simulated=False), *granules[:31])
    level_2, level_3 = published_rows(store)
    assert (level_2["product"], level_3["product"]) == ("gosat-swir", "gosat-swir-l3")
    assert (level_3["n_soundings"], level_3["status"]) == ("9000", "complete")
    assert float(level_3["co2_ppm"]) == pytest.approx(truth.global_mean_ppm("2020-01"), abs=0.2)


def test_simulated_days_do_not_mix_into_a_real_month(store, granules, tmp_path):
    ingest(store, *granules[:10])
    before = published_text(store)
    ingest(store, swir.write_l2(tmp_path, date(2020, 1, 20), offset_ppm=9))
    assert published_text(store) == before


def test_revisions_are_numbered_kept_and_made_only_on_change(store, granules):
    ingest(store, *granules[:10])
    first = published_text(store)
    with (store.settings.published / "whole_atmosphere.csv").open() as reader:
        ingest(store, *granules[:10])
        assert manifest(store)["revision"] == 1
        ingest(store, *granules[10:20])
        assert reader.read() == first != published_text(store)

    now = manifest(store)
    assert now["revision"] == 2
    assert published_text(store, "revisions/whole_atmosphere/000001/whole_atmosphere.csv") == first
    assert sorted(now["files"]) == ["whole_atmosphere.csv", "whole_atmosphere.nc"]
    for name, listed in now["files"].items():
        for folder in (".", now["folder"]):
            content = (store.settings.published / folder / name).read_bytes()
            assert hashlib.sha256(content).hexdigest() == listed["sha256"]
    assert len(explain(store, "2020-01", revision=1)[0]["files"]) == 10
    assert len(explain(store, "2020-01")[0]["files"]) == 20


def test_a_deleted_publication_comes_back(store, granules):
    ingest(store, *granules[:10])
    before = published_text(store)
    shutil.rmtree(store.settings.published)
    steps.drain(store)
    assert published_text(store) == before
    assert explain(store, "2020-01")[0]["revision"] == 2


def test_a_broken_table_is_a_named_problem_and_leaves_the_publication(store, granules):
    ingest(store, *granules[:10])
    before = published_text(store)
    store.settings.own_climatology.write_text("nonsense\n")
    [problem] = ingest(store, granules[10])["problems"]
    assert "climatology.csv" in problem["reason"]
    assert published_text(store) == before

"""What damaged files once did to the pipeline. Run these with `--postgresql` too."""

import random
from datetime import date

import netCDF4
import numpy as np
import pytest
from sqlalchemy import select

from co2watch.pipeline.intake.discover import MAX_PATH_BYTES
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import aircraft, model, oco, tir
from co2watch.store.models import File, Granule
from tests.damage import catalogue, drill
from tests.damage.catalogue import CATALOGUE, NARITA, tarred, zipped
from tests.formats import in_situ_files as climbs
from tests.harness import bias_rows, ingest, new_store, published_rows
from tests.spectra import CACHE

pytestmark = pytest.mark.slow

DAY = date(2015, 7, 14)


def noise(n_letters):
    """PostgreSQL compresses what it indexes, so only random text reaches its limit."""
    return random.Random(n_letters).randbytes(n_letters // 2).hex()


def test_long_member_names_give_distinct_paths_that_an_index_can_hold(store, tmp_path):
    folder = tmp_path
    while (room := MAX_PATH_BYTES - len(f"{folder}/a.tar")) > 1:
        folder /= noise(2 * room)[: min(room - 1, 200)]
    folder.mkdir(parents=True)
    texts = [climbs.csv().replace("391.25", f"39{n}").encode() for n in range(3)]
    members = {f"{noise(3000)}/{n}/{noise(3002)}.csv": texts[n] for n in range(2)}
    inner = zipped({"\x01\u00e9" * 2000 + "/b.csv": texts[2]})
    (folder / "a.tar").write_bytes(tarred({**members, f"{noise(3004)}.zip": inner}))

    assert ingest(store, folder / "a.tar")["files"]["done"] == 4
    with store.read() as db:
        paths = db.scalars(select(File.path)).all()
    assert 2400 < max(len(path.encode()) for path in paths) <= 2600
    assert sum(path.endswith(".csv") for path in paths) == 3


def test_long_text_in_a_file_is_shortened_before_it_is_stored(store, tmp_path):
    path = CATALOGUE["own-l2"].write(tmp_path, DAY)
    with netCDF4.Dataset(path, "a") as file:
        file.slot = file.date_created = noise(9000)
        file.product_version += "\x1b" + noise(9000)
        file.comment = f"{noise(2000)}\n" * 300
    tower = tmp_path / "tower.txt"
    tower.write_text(climbs.event().replace("site_code : TST", f"site_code : {noise(9000)}"))

    report = ingest(store, path, tower, aircraft.write_flight(tmp_path, DAY, NARITA))
    assert (report["problems"], report["idle"]) == ([], True)
    with store.read() as db:
        granules = db.scalars(select(Granule)).all()
    for granule in granules:
        labels = (granule.version, granule.slot, granule.produced, granule.remarks["platform"])
        assert all(len(label) <= 100 and label.isprintable() for label in labels)
        assert len(str(granule.remarks)) < 110_000


def test_pairs_that_only_damage_explains_are_left_out(store, tmp_path):
    path = oco.write_oco(tmp_path, DAY, n=0, places=[NARITA], per_place=40, noise_ppm=0)
    with netCDF4.Dataset(path, "a") as file:
        file["xco2_averaging_kernel"][:3], file["co2_profile_apriori"][:3] = 4.0, 256.0
    field = model.write_model(tmp_path, DAY, step_degrees=(20, 60))
    ingest(store, path, field, aircraft.write_flight(tmp_path, DAY, NARITA))

    [row] = bias_rows(store, product="oco2", rule="same-day-box")
    assert (row["n_excluded"], abs(float(row["bias_ppm"])) < 1) == ("3", True)
    assert "impossibly large" in row["notes"]
    points = published_rows(store, "drift_series.csv")
    assert any("/model/" in point["series"] for point in points)
    assert all(abs(float(point["bias_ppm"])) < 3 for point in points)


def test_a_layer_without_its_edges_does_not_block_the_drift_test(store, tmp_path, monkeypatch):
    from co2watch.pipeline.intake import read

    def without_edges(path, *others, read_file=read.read_file):
        dataset = read_file(path, *others)
        if "pressure_edges" in dataset:
            dataset["pressure_edges"].values[0, 4:8] = np.nan
        return dataset

    monkeypatch.setattr(read, "read_file", without_edges)
    granule = tir.write_tir(tmp_path, DAY, n=0, places=[NARITA])
    report = ingest(store, granule, aircraft.write_flight(tmp_path, DAY, NARITA))
    assert (report["problems"], report["idle"]) == ([], True)
    rows = [row for row in bias_rows(store, product="gosat-tir") if row["n"] != "0"]
    assert rows
    assert all(row["bias_ppm"] for row in rows)
    assert drill.impossible_values(store.settings.published) == []


@pytest.mark.parametrize(("wait_s", "state"), [(3600, "pending"), (0, "quarantined")])
def test_a_lone_focal_plane_gives_up_but_is_retrieved_if_the_other_comes(tmp_path, wait_s, state):
    retrieval = RetrievalSettings(cache=CACHE, plane_wait_seconds=wait_s, max_iterations=1)
    with new_store(tmp_path / "home", retrieval=retrieval) as store:
        report = ingest(store, CATALOGUE["tes-l1b"].write(tmp_path, DAY))
        assert (report["files"][state], report["idle"]) == (1, state == "quarantined")
        assert "another focal plane" in report["problems"][0]["reason"]
        report = ingest(store, catalogue.write_other_plane(tmp_path, DAY))
    assert (report["files"]["done"], report["problems"]) == (3, [])

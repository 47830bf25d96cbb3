import shutil
from datetime import date

import numpy as np
import pytest
from sqlalchemy import select

from co2watch.errors import InputError
from co2watch.formats.own.coefficient_set import CoefficientSet
from co2watch.formats.registry import read_file
from co2watch.pipeline import steps
from co2watch.pipeline.correcting import correct, correction
from co2watch.pipeline.flow import propagation, publishing
from co2watch.pipeline.intake import discover
from co2watch.pipeline.mean.explain import explain
from co2watch.pipeline.running import status
from co2watch.simulate import swir
from co2watch.store import catalogue, jobs
from co2watch.store.models import Job
from tests.harness import ingest, new_store, published_rows, published_text


def constant(name="mine", bias_ppm=1.0, **more):
    fields = {"product": "gosat-swir", "versions": ["V03.05"], "source": "a test", **more}
    return CoefficientSet(
        name=name, correction={"form": "constant", "bias_ppm": bias_ppm}, **fields
    )


def activate(store, chosen):
    with store.write() as db:
        catalogue.add(db, chosen)
        catalogue.activate(db, chosen.name)


def by_month(store):
    return {row["month"]: float(row["co2_ppm"]) for row in published_rows(store)}


def quadratic(days):
    return 400 - (-1.76 + 2.30e-3 * days - 7.83e-7 * days**2)


@pytest.mark.parametrize(
    ("version", "day", "provider", "expected"),
    [
        ("V02.21", "2011-10-20", None, 400.243),  # 1000 days after launch
        ("V02.21", "2009-04-23", None, quadratic(98)),  # held at 1 May 2009
        ("V02.21", "2018-01-01", None, quadratic(1955)),  # held at the end of May 2014
        ("V02.31", "2014-08-01", None, 400.62),
        ("V02.40", "2015-03-01", None, 401.35),
        ("V02.50", "2015-09-01", None, 400.52),
        ("V02.60", "2016-01-01", 405.0, 400.52),  # its own row comes before the provider's value
        ("V02.97", "2020-01-01", 401.5, 401.5),
        ("V03.05", "2023-01-01", 407.25, 407.25),
        ("V02.80", "2019-01-01", None, np.nan),
    ],
)
def test_each_version_gets_its_published_correction(
    store, tmp_path, version, day, provider, expected
):
    path = swir.write_l2_arrays(
        tmp_path / "g.h5",
        [np.datetime64(day)],
        10,
        10,
        400,
        xco2_corrected=provider,
        version=version,
    )
    with store.read() as db:
        sets = catalogue.active(db)
    days = (date.fromisoformat(day),) * 2
    chosen = correction.choose(sets, "gosat-swir", version, days, has_provider_value=bool(provider))
    assert correction.corrected_ppm(read_file(path), chosen) == pytest.approx(
        [expected], abs=1e-9, nan_ok=True
    )


@pytest.mark.slow
def test_an_uncovered_version_is_stored_and_reported_until_a_set_covers_it(store, tmp_path):
    path = swir.write_l2(tmp_path, date(2019, 5, 1), version="V02.80", n=900)
    report = ingest(store, path)
    assert report["files"]["done"] == 1
    assert report["uncovered"] == [
        {
            "product": "gosat-swir",
            "version": "V02.80",
            "granules": 1,
            "soundings": 900,
            "unknown_version_soundings": 900,
        }
    ]
    assert published_rows(store) == []
    assert "no active coefficient set" in explain(store, "2019-05")[0]["left_out"][0]["reason"]

    activate(store, constant(versions=["v02.8*"]))
    steps.drain(store)
    assert list(by_month(store)) == ["2019-05"]
    assert status.report(store)["uncovered"] == []


@pytest.mark.slow
@pytest.mark.parametrize("way_back", ["deactivate", "activate the earlier set"])
def test_a_set_recorrects_only_what_it_covers_and_going_back_is_exact(
    store, granules, tmp_path, way_back
):
    originals = tmp_path / "originals"
    originals.mkdir()
    for path in granules[20:70]:
        shutil.copy(path, originals)
    ingest(store, originals)
    shutil.rmtree(originals)
    text, before = published_text(store), by_month(store)

    activate(store, constant(start=date(2020, 2, 1), end=date(2020, 2, 29)))
    propagation.adopt(store)
    with store.read() as db:
        assert len(db.scalars(select(Job)).all()) == 29
    steps.drain(store)
    assert by_month(store) == pytest.approx({**before, "2020-02": before["2020-02"] - 1}, abs=1e-9)
    assert [s["name"] for s in explain(store, "2020-02")[0]["coefficient_sets"]] == ["mine"]

    with store.write() as db:
        if way_back == "deactivate":
            catalogue.deactivate(db, "mine")
        else:
            catalogue.activate(db, "gosat-swir-v03.05")
    steps.drain(store)
    assert published_text(store) == text


def test_a_period_that_ends_inside_a_granule_splits_it(tmp_path):
    times = np.array(["2020-01-31T23:59:59", "2020-02-01T00:00:00"], "datetime64[ms]")
    dataset = read_file(swir.write_l2_arrays(tmp_path / "g.h5", times, 0.5, 0.5, 400))
    sets = [constant("a", 1, end=date(2020, 1, 31)), constant("b", 2)]
    assert correction.corrected_ppm(dataset, sets).tolist() == [399, 398]


def test_a_set_activated_while_a_file_is_being_read_still_reaches_it(store, granules, tmp_path):
    discover.submit(store, granules[:1])
    [lease] = jobs.claim(store, jobs.Queue.FILES)
    result = steps.STEPS["read"](lease)
    store.archive.flush()
    activate(store, constant())
    propagation.adopt(store)
    steps.finish(store, [(lease, result, 0)])
    steps.drain(store)
    assert explain(store, "2020-01")[0]["files"][0]["coefficient_sets"] == ["mine"]


@pytest.mark.slow
def test_a_half_recorrected_product_is_not_published(store, granules):
    ingest(store, *granules[:40])
    before = published_text(store)
    activate(store, constant())
    propagation.adopt(store)
    [first] = jobs.claim(store, jobs.Queue.FILES)
    result = correct.run(first)
    steps.finish(store, [(first, result, 0)])
    publishing.queue_outdated(store)
    steps.empty(store, jobs.Queue.PUBLISH)
    assert published_text(store) == before
    assert "re-correction" in status.report(store)["waiting"][0]["reason"]


def test_a_set_cannot_change_under_its_name(store):
    with store.write() as db:
        assert catalogue.add(db, constant())
        assert not catalogue.add(db, constant())
        with pytest.raises(InputError, match="give it a new name"):
            catalogue.add(db, constant(bias_ppm=2))


@pytest.mark.slow
def test_another_selection_is_applied_from_the_archive(tmp_path, granules):
    with new_store(tmp_path) as store:
        ingest(store, *granules[:10])
        [land] = published_rows(store)
    everything = {"surfaces": ["land", "ocean", "mixed"], "gains": ["H", "M"]}
    with new_store(tmp_path, mean=store.settings.mean.model_copy(update=everything)) as store:
        steps.drain(store)
        assert int(land["n_soundings"]) < int(published_rows(store)[0]["n_soundings"]) == 3000

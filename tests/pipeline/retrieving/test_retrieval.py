"""Spectra through the pipeline, with the synthetic line list."""

import json
import shutil
from datetime import date, timedelta

import netCDF4
import numpy as np
import pytest
import xarray as xr
from sqlalchemy import select, update

from co2watch.pipeline import steps
from co2watch.pipeline.intake import discover
from co2watch.pipeline.retrieving import retrieve
from co2watch.pipeline.retrieving.forward_models import reference_for
from co2watch.pipeline.running import status
from co2watch.retrieval.sounding import Quality
from co2watch.retrieval.strategies import instrument_for
from co2watch.retrieval.synthetic import synthetic_spectroscopy
from co2watch.services.demo import simulated_instrument
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import aircraft, l1b, model, swir
from co2watch.store import jobs
from co2watch.store.jobs import Queue
from co2watch.store.models import Job
from tests import truths
from tests.harness import (
    QUICK,
    Service,
    bias_rows,
    co2watch,
    file_counts,
    ingest,
    new_store,
    published_rows,
    wait_for,
)
from tests.pipeline.correcting.test_correction import activate, constant
from tests.spectra import CACHE, RETRIEVING

pytestmark = pytest.mark.slow

DAY, NARITA = date(2015, 7, 14), (35.8, 140.4)


@pytest.fixture(scope="module")
def forward():
    return simulated_instrument(CACHE)


def retrieving(home, **options):
    return new_store(home, retrieval=RetrievalSettings(cache=CACHE, **options))


@pytest.fixture
def store(tmp_path):
    with retrieving(tmp_path / "home", chunk_soundings=2) as opened:
        yield opened


def granule(folder, forward, day=DAY, **options):
    return l1b.write_gosat_l1b(folder, day, forward, places=[NARITA], **options)


def l2_of(store):
    [path] = (store.settings.published / "retrievals").rglob("*.nc")
    return xr.load_dataset(path)


def test_a_granule_travels_into_the_bias_statistics_and_takes_a_set(store, tmp_path, forward):
    files = [
        granule(tmp_path, forward, per_place=5, noise_k=0),
        l1b.write_meteorology(tmp_path, [DAY], step_degrees=2.5),
        aircraft.write_flight(tmp_path, DAY, NARITA),
    ]
    report = ingest(store, *files)

    assert report["files"] == file_counts(done=4)
    l2 = l2_of(store)
    assert l2.sizes["sounding"] == 5
    assert not l2.quality.any()
    assert "SYNTHETIC LINES" in l2.title
    assert l2.product_version.startswith("co2watch-gosat2-synthetic-")
    assert not list(store.archive.folder.rglob("*-in-*")) + list(
        store.archive.folder.rglob("*-out-*")
    )
    [row] = bias_rows(store, product="gosat-tir", rule="radius", layer=6)
    assert (row["version"], row["simulated"]) == (l2.product_version, "true")
    assert float(row["bias_ppm"]) == pytest.approx(0, abs=1)

    activate(store, constant(product="gosat-tir", versions="co2watch-gosat2-*"))
    steps.drain(store)
    [after] = bias_rows(store, product="gosat-tir", rule="radius", layer=6)
    assert float(after["bias_ppm"]) == pytest.approx(float(row["bias_ppm"]) - 1, abs=2e-3)


def test_late_meteorology_and_models_give_the_same_result_as_early_ones(store, tmp_path, forward):
    spectra = granule(tmp_path, forward)
    fields = [l1b.write_meteorology(tmp_path, [DAY]), model.write_model(tmp_path, DAY)]
    ingest(store, spectra)
    assert "weather prior from the climatology" in l2_of(store).comment
    ingest(store, *fields)
    late = l2_of(store)
    assert "weather prior from the meteorology" in late.comment
    assert "CO2 prior from the model" in late.comment

    with retrieving(tmp_path / "early") as early:  # with another size of chunk, too
        ingest(early, *fields)
        ingest(early, spectra)
        xr.testing.assert_equal(l2_of(early), late)
    ingest(
        store,
        shutil.copy(spectra, tmp_path / "copy"),
        l1b.write_meteorology(tmp_path, [DAY + timedelta(days=9)]),
    )
    assert l2_of(store).date_created == late.date_created  # nothing was retrieved again


@pytest.mark.one_database
def test_a_bad_or_cloudy_sounding_is_flagged_and_the_granule_goes_on(store, tmp_path, forward):
    path = granule(tmp_path, forward, layout="plain", per_place=4)
    with netCDF4.Dataset(path, "a") as file:
        file["radiance"][0] = np.nan
        file["radiance"][1] = file["radiance"][1] * 0.6
    assert ingest(store, path)["problems"] == []
    l2 = l2_of(store)
    assert l2.quality.values.tolist() == [Quality.BAD_INPUT, Quality.CLOUDY, 0, 0]
    assert np.isfinite(l2.co2[:, 5]).values.tolist() == [False, False, True, True]
    assert "weather prior from the file" in l2.comment

    result = co2watch(
        "retrieve",
        path,
        "-o",
        tmp_path / "out.nc",
        "--json",
        "--home",
        tmp_path / "h",
        env=RETRIEVING,
    )
    direct = xr.load_dataset(tmp_path / "out.nc")
    assert json.loads(result.stdout)["soundings"]["good"] == 2
    assert direct.quality[1] & Quality.CLOUDY
    assert direct.iterations[1] > 0  # flagged, not skipped
    xr.testing.assert_equal(direct.co2[2:], l2.co2[2:])


def test_real_spectra_wait_for_spectroscopy_and_never_get_the_synthetic_lines(tmp_path, real_data):
    spectra = real_data / "spectra" / "cris_2013-08-28.nc"
    new_store(tmp_path).database.close()
    result = co2watch("process", spectra, "--home", tmp_path, expect=1)
    assert "waits for spectroscopy" in result.stderr
    with retrieving(tmp_path, spectroscopy="synthetic") as store:
        report = ingest(store)
    assert report["files"]["pending"] == 1
    assert "synthetic line list is refused" in report["problems"][0]["reason"]

    with retrieving(tmp_path, spectroscopy=real_data / "spectroscopy") as store:
        report = ingest(store)
        l2 = l2_of(store)
    assert (report["files"]["done"], report["problems"]) == (2, [])
    assert "SYNTHETIC" not in l2.title


@pytest.mark.one_database
def test_retrieve_fits_both_measured_spectra(tmp_path, real_data):
    arguments = ["retrieve", real_data / "spectra" / "cris_2013-08-28.nc", "--home", tmp_path]
    arguments += ["-o", tmp_path / "out.nc"]
    assert "needs spectroscopy" in co2watch(*arguments, env=RETRIEVING, expect=2).stderr
    co2watch(*arguments, "--spectroscopy", real_data / "spectroscopy", env=RETRIEVING)
    l2 = xr.load_dataset(tmp_path / "out.nc")
    assert l2.converged.all()
    assert (l2.residual_rms_k < 0.5).all()
    assert l2.co2.dims == l2.pressure.dims == ("sounding", "layer")
    assert np.nansum(np.diagonal(l2.averaging_kernel, axis1=1, axis2=2), 1) == pytest.approx(
        l2.dof, abs=1e-3
    )
    mass = -np.diff(l2.pressure_edges)[:, 2:10]
    for name, layered in (("", l2.co2), ("_prior", l2.co2_prior)):
        expected = np.average(layered[:, 2:10], axis=1, weights=mass)
        assert l2[f"co2_mid_troposphere{name}"].values == pytest.approx(expected)
    assert (l2.co2_mid_troposphere_kernel.sum("true_layer") > 0.85).all()
    assert (l2.co2_mid_troposphere_error > l2.co2_mid_troposphere_noise).all()
    assert (l2.dof_co2_alone > l2.dof).all()
    assert "line mixing couples 99.4 %" in l2.comment


def test_tes_waits_for_its_other_focal_plane_and_is_then_retrieved(store, tmp_path):
    channels = np.arange(10_000, 19_000) * l1b.TES_SPACING
    instrument, _ = instrument_for("tes", channels, 8.45, "none", RetrievalSettings(masked=()))
    forward = reference_for(synthetic_spectroscopy(), instrument, CACHE)
    first, second = l1b.write_tes_l1b(tmp_path, DAY, forward, places=[NARITA], per_place=2)
    weather = l1b.write_meteorology(tmp_path, [DAY], step_degrees=2.5)

    report = ingest(store, first, weather, aircraft.write_flight(tmp_path, DAY, NARITA))
    assert "another focal plane" in report["problems"][0]["reason"]
    report = ingest(store, second)

    assert (report["files"]["done"], report["files"]["pending"], report["problems"]) == (5, 0, [])
    l2 = l2_of(store)
    assert (l2.sizes["layer"], l2.kernel_space, l2.converged.values.tolist()) == (14, "log", [1, 1])
    assert bias_rows(store, product="tes", version=l2.product_version, rule="temperature")


def test_spectra_without_the_windows_are_quarantined(tmp_path, forward):
    with retrieving(tmp_path, gosat_windows=[(1150, 1190)]) as store:
        report = ingest(store, granule(tmp_path, forward))
    assert report["files"]["quarantined"] == 1
    assert "1150" in report["problems"][0]["reason"]


def test_a_chunk_that_keeps_killing_its_worker_is_flagged(store, tmp_path, forward):
    discover.submit(store, [granule(tmp_path, forward, layout="plain")])
    steps.empty(store, Queue.FILES)
    [planning] = jobs.claim(store, Queue.RETRIEVAL)
    result = retrieve.plan(planning)
    with planning.finish() as db:
        result.save(db)
    with store.write() as db:
        db.execute(update(Job).where(Job.subject.endswith(":0")).values(attempts=3))
    steps.drain(store)
    assert l2_of(store).quality.values.tolist() == [Quality.FAILED, Quality.FAILED, 0]
    assert status.report(store)["files"]["pending"] == 0


@pytest.mark.one_database
def test_a_backlog_delays_no_l2_file_and_a_crash_repeats_one_chunk(tmp_path, forward):
    env = {
        **QUICK,
        **RETRIEVING,
        "CO2WATCH_RETRIEVAL__CHUNK_SOUNDINGS": "4",
        "CO2WATCH_RETRIEVAL__WORKERS": "1",
    }
    truths.tuned("gosat")  # first, so that no service idles while it is tuned
    with Service(tmp_path, env=env) as service:

        def chunks():
            with service.store.read() as db:
                return db.scalars(select(Job).where(Job.step == "retrieve")).all()

        granule(service.inbox, forward, layout="plain", per_place=40)
        wait_for(lambda: 0 < len(now := chunks()) < 10 and any(job.owner for job in now), 240, 0.01)
        [worker] = service.part("retriever").children()
        worker.suspend()

        swir.write_l2(service.inbox, DAY, n=900)
        wait_for(lambda: published_rows(tmp_path))
        left = len(chunks())
        assert left > 0

        worker.kill()
        assert service.settle(3)["files"]["done"] == 3
        counts = service.get("/metrics")[1]
    assert 'co2watch_step_duration_seconds_count{step="retrieve"} 10.0' in counts
    assert not l2_of(service.store).quality.any()

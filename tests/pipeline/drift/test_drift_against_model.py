from collections import defaultdict
from datetime import date

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sqlalchemy import select

from co2watch.formats.registry import read_file
from co2watch.pipeline import reconcile, steps
from co2watch.pipeline.drift import against_model, model_sums, months
from co2watch.pipeline.intake import discover
from co2watch.science.bands import band_names
from co2watch.settings.drift import DriftSettings
from co2watch.simulate import files, model, swir, tes, tir
from co2watch.store import changes
from co2watch.store.changes import Publication
from co2watch.store.jobs import Queue
from co2watch.store.models import Job, ModelSums, StoredSet
from tests.harness import ingest, new_store

pytestmark = pytest.mark.slow


def all_series(store, product="gosat-swir"):
    with store.read() as db:
        return against_model.series(product, months.Update().months_of(db, product))


def series(store, product="gosat-swir"):
    found = all_series(store, product)
    return {(one.labels.surface, one.labels.band, one.labels.layers): one for one in found}


def land_ppm(store):
    return series(store)["land", "all", "column"].bias_ppm.tolist()


def write_flat(folder, steps_ppm, *, source="flat", simulated=True, east=(-90.0, 90.0)):
    """Write a model of columns alone, with one value everywhere on each of some days."""
    days = np.array(list(steps_ppm), "datetime64[D]")
    xco2 = np.array(list(steps_ppm.values()), "f4")[:, None, None] * np.ones((2, 2), "f4")
    variables = {
        "time": (("time",), days.astype(float) + 0.5, {"units": "days since 1970-01-01"}),
        "lat": (("lat",), np.array([-45.0, 45.0]), {"units": "degrees_north"}),
        "lon": (("lon",), np.array(east), {"units": "degrees_east"}),
        "xco2": (("time", "lat", "lon"), xco2, {"units": "ppm"}),
    }
    path = folder / f"{source}-{days[0]}-{xco2.max()}-{simulated}.nc"
    return files.write_netcdf(path, variables, {"source": source}, simulated)


def write_day(folder, day, ppm, *, n=20, **options):
    """Write soundings of one value in two bands, over land."""
    path = folder / f"swir-{day}-{np.max(ppm)}-{options.get('simulated')}.h5"
    latitude = np.resize([0.0, 30.0], n)
    return swir.write_l2_arrays(
        path, f"{day}T12:00", latitude, 10.0, ppm, **{"xco2_corrected": ppm, **options}
    )


def work_of(store, *paths):
    """Return the matching jobs that the files cause, and the products then noted for the test."""
    discover.submit(store, list(paths))
    reconcile.repair(store)
    steps.empty(store, Queue.FILES)
    with store.read() as db:
        queued = db.scalars(select(Job.subject).where(Job.queue == Queue.MATCHING)).all()
    steps.empty(store, Queue.MATCHING)
    with store.read() as db:
        noted = changes.waiting(db, Publication.DRIFT)
    steps.drain(store)
    return len(queued), {change.product for change in noted} - {"model"}


def test_columns_agree_with_a_sounding_by_sounding_calculation(store, tmp_path):
    paths = [
        swir.write_l2(tmp_path, date(2015, 7, day), version="V02.60", n=150) for day in (8, 16, 24)
    ]
    field_path = model.write_model(tmp_path, "2015-07", noise_ppm=2)
    ingest(store, field_path, *paths)

    field, by_day = read_file(field_path), defaultdict(lambda: defaultdict(list))
    for path in paths:
        granule = read_file(path)
        for row in range(granule.sizes["sounding"]):
            one = {name: granule.variables[name].values[row] for name in granule.variables}
            north, east = int((one["latitude"] + 90) // 5), int((one["longitude"] + 180) // 10)
            hpa, ppm = (field[n].values[0, ::-1, north, east] for n in ("pressure", "co2"))
            fine_hpa = np.linspace(one["pressure_edges"][:-1], one["pressure_edges"][1:], 401)
            departure = np.interp(fine_hpa[1::2], hpa, ppm).mean(axis=0) - one["prior"]
            seen = one["pressure_weight"] @ (one["prior"] + one["column_kernel"] * departure)
            for band in ("all", str(band_names(one["latitude"]))):
                by_day[one["surface"], band, "column"][path].append(one["xco2"] + 0.52 - seen)

    found = series(store)
    enough = {key: days for key, days in by_day.items() if sum(map(len, days.values())) >= 10}
    assert found.keys() == enough.keys() != by_day.keys()
    for key, days in enough.items():
        values = np.concatenate(list(days.values()))
        spread = sum(np.sum(day - values.mean()) ** 2 for day in days.values())
        error = np.sqrt(spread * len(days) / (len(days) - 1)) / values.size
        assert found[key].bias_ppm == pytest.approx([values.mean()], abs=0.003)
        assert found[key].standard_error_ppm == pytest.approx([error], abs=0.003)
        assert found[key].n.tolist() == [len(days)]
    assert found["land", "all", "column"].labels[:3] == ("gosat-swir", "V02.60", "model")


def test_a_drift_in_some_layers_and_latitudes_shows_there_alone(store, tmp_path):
    def bias_ppm(time, latitude, layer):
        years = (time - np.datetime64("2015-04-16")) / np.timedelta64(365, "D")
        return 0.5 * years * (abs(latitude) < 20) * np.isin(layer, (3, 4, 5, 6))

    for year in range(2015, 2019):
        day = date(year, 4, 16)
        granule = tir.write_tir(tmp_path, day, bias_ppm=bias_ppm, n=300, noise_ppm=0.05)
        ingest(store, granule, model.write_model(tmp_path, day))
    found = series(store, "gosat-tir")
    groups = {"surface-700hPa", "700-400hPa", "400-200hPa", "200-0hPa"}
    assert {layers for _, _, layers in found} == groups
    for band, layers in ((band, layers) for band in ("20S-20N", "20N-40N") for layers in groups):
        drift = 0.5 * ((band, layers) == ("20S-20N", "700-400hPa"))
        bias = found["ocean", band, layers].bias_ppm
        assert bias == pytest.approx(drift * np.arange(4), abs=0.1)

    with new_store(store.settings.home, drift=DriftSettings(layer_edges_hpa=[500])) as regrouped:
        assert work_of(regrouped)[0] == 4
        assert {key[2] for key in series(regrouped, "gosat-tir")} == {"surface-500hPa", "500-0hPa"}


def test_tes_is_corrected_and_seen_through_its_scaled_logarithmic_kernel(store, tmp_path):
    granule = tes.write_tes(tmp_path, "2010-04", published_bias=True, n=400, noise_ppm=0.1)
    ingest(store, granule, write_flat(tmp_path, {"2010-04-01": 390}, source="z"))
    assert series(store, "tes") == {}  # columns say nothing of a profile
    ingest(store, model.write_model(tmp_path, "2010-04"))
    found = series(store, "tes")["ocean", "20S-20N", "700-400hPa"]
    assert found.bias_ppm == pytest.approx([0], abs=0.1)
    assert found.n[0] > 20


def test_monthly_cells_meet_the_mean_of_all_steps(store, tmp_path):
    granule = swir.write_l3(tmp_path, "2020-04", n=500)
    ingest(store, granule, write_flat(tmp_path, {"2020-04-01": 400, "2020-04-08": 402}))
    assert series(store, "gosat-swir-l3") == {}
    ingest(store, write_flat(tmp_path, {"2020-04-22": 404, "2020-04-29": 410}))
    found = series(store, "gosat-swir-l3")["all", "all", "column"]
    expected = read_file(granule)["xco2_provider"].values.mean(dtype=float) - 404
    assert found.bias_ppm == pytest.approx([expected], abs=1e-4)
    assert np.isnan(found.standard_error_ppm).all()


def test_the_result_is_the_same_in_any_order(tmp_path_factory):
    folder = tmp_path_factory.mktemp("order")
    paths = [
        write_day(folder, "2020-04-10", 450.0, produced="2020-05-01"),
        write_day(folder, "2020-04-10", 411.0, produced="2020-06-01"),
        write_day(folder, "2020-04-20", 415.0),
        write_flat(folder, {"2020-04-10": 300}),
        write_flat(folder, {"2020-04-10": 410}),  # a reissue
        write_flat(folder, {"2020-04-20": 412}),
    ]

    @settings(max_examples=4, phases=[Phase.generate])
    @given(st.permutations(paths))
    def check(order):
        with new_store(tmp_path_factory.mktemp("home")) as store:
            for path in order:
                work_of(store, path)
            assert land_ppm(store) == [2.0]
            assert series(store)["land", "all", "column"].standard_error_ppm.tolist() == [1.0]

    check()


def test_only_what_changed_is_compared_again(store, tmp_path, monkeypatch):
    days = [write_day(tmp_path, day, 411.0) for day in ("2020-04-02", "2020-04-20", "2020-05-15")]
    work_of(store)
    assert work_of(store, *days)[0] == 0
    first = write_flat(tmp_path, {"2020-04-01": 410, "2020-04-03": 410})
    assert work_of(store, first) == (2, {"gosat-swir"})

    computed, cells = [], model_sums._cells
    monkeypatch.setattr(model_sums, "_cells", lambda *given: computed.append(1) or cells(*given))
    later = write_flat(tmp_path, {"2020-04-20": 408})
    assert work_of(store, later) == (2, {"gosat-swir"})
    assert (len(computed), land_ppm(store)) == (1, [2.0])
    lesser = write_flat(tmp_path, {"2020-04-20": 300}, source="a")
    assert work_of(store, lesser) == (2, set())


def test_a_change_of_coefficient_set_reaches_the_series(store, tmp_path):
    granule = write_day(tmp_path, "2015-04-15", 400.0, version="V02.40", xco2_corrected=None)
    ingest(store, granule, write_flat(tmp_path, {"2015-04-01": 400}))
    assert land_ppm(store) == pytest.approx([1.35])
    with store.write() as db:
        for stored in db.scalars(select(StoredSet)):
            stored.active = False
    assert work_of(store) == (1, {"gosat-swir"})
    assert land_ppm(store) == [0]


def test_simulated_and_real_data_never_meet(store, tmp_path):
    real = write_day(tmp_path, "2020-04-15", 413.0, simulated=False)
    ingest(store, real, write_flat(tmp_path, {"2020-04-15": 400}))
    assert series(store) == {}
    ingest(store, write_day(tmp_path, "2020-04-16", 401.0))
    ingest(store, write_flat(tmp_path, {"2020-04-15": 410}, source="real", simulated=False))
    found = all_series(store)
    assert {(one.labels.simulated, *one.bias_ppm) for one in found} == {(False, 3), (True, 1)}


def test_a_new_model_begins_a_new_series_instead_of_making_a_step(store, tmp_path):
    ingest(store, *(write_day(tmp_path, f"2020-0{month}-15", 411.0) for month in (3, 4, 5)))
    ingest(store, write_flat(tmp_path, {"2020-03-01": 410, "2020-04-01": 410}))
    assert land_ppm(store) == [1, 1]
    ingest(store, write_flat(tmp_path, {"2020-05-01": 408}, source="other"))
    assert land_ppm(store) == [3]


def test_the_start_of_a_month_is_not_judged_by_its_mean(store, tmp_path):
    ingest(store, write_flat(tmp_path, {"2020-04-01": 410}), write_day(tmp_path, "2020-04-02", 409))
    assert series(store) == {}
    ingest(store, write_day(tmp_path, "2020-04-28", 412))
    assert land_ppm(store) == [0.5]


def test_soundings_that_are_bad_or_outside_the_field_take_no_part(store, tmp_path):
    ppm = np.repeat([411.0, 500.0], 20)
    ingest(store, write_day(tmp_path, "2020-04-15", ppm, n=40, good=ppm < 500))
    ingest(store, write_flat(tmp_path, {"2020-04-01": 410}, east=(100.0, 110.0)))
    assert series(store) == {}
    ingest(store, write_flat(tmp_path, {"2020-04-01": 409}, source="global"))
    assert land_ppm(store) == [2]


def test_a_large_granule_is_thinned_evenly(store, tmp_path):
    granule = write_day(tmp_path, "2020-04-15", np.linspace(410, 420, 9001), n=9001)
    ingest(store, granule, write_flat(tmp_path, {"2020-04-01": 410}))
    with store.read() as db:
        cells = db.scalars(select(ModelSums.sums)).one()["cells"]
    assert sum(model_sums.Cell(*cell).n for cell in cells) == 2000
    assert land_ppm(store) == pytest.approx([5], abs=0.01)


def test_switching_off_stops_the_work_and_switching_on_catches_up(tmp_path):
    paths = write_day(tmp_path, "2020-04-15", 411.0), write_flat(tmp_path, {"2020-04-01": 410})
    with new_store(tmp_path / "home", drift=DriftSettings(against_model=False)) as store:
        assert work_of(store, *paths)[0] == 0
    with new_store(tmp_path / "home") as store:
        assert work_of(store) == (1, {"gosat-swir"})
        assert land_ppm(store) == [1]
    with new_store(tmp_path / "home", drift=DriftSettings(against_model=False)) as store:
        assert work_of(store) == (0, {"gosat-swir"})
        assert series(store) == {}

import hashlib
import json
import re
from datetime import date, timedelta

import numpy as np
import pytest

from co2watch.errors import UsageError
from co2watch.formats.own.coefficient_set import read_set
from co2watch.pipeline import steps
from co2watch.pipeline.deriving.derive import Request, derive, keep
from co2watch.simulate import aircraft, model, oco, tes, tir
from co2watch.store import catalogue
from tests.harness import co2watch, copy_home, ingest, new_store, published_rows

pytestmark = pytest.mark.slow

PLACES = [(35.8, 140.4), (1.4, 104.0)]  # Narita and Singapore
SPRING, SUMMER = ([date(2020, m, 1) + timedelta(days=8 * i) for i in range(6)] for m in (4, 7))


def tir_bias_ppm(time, latitude, layer):
    summer = time >= np.datetime64("2020-06-01")
    return -5 + np.sin(layer) + np.where(latitude > 20, 0.7, -0.7) + np.where(summer, -0.8, 0.8)


def deliver_tir(store, folder, days, places=PLACES, **options):
    options = {"bias_ppm": tir_bias_ppm, "noise_ppm": 0.5, **options}
    files = [tir.write_tir(folder, d, n=0, places=places, per_place=12, **options) for d in days]
    flights, simulated = folder / f"{days[0]}.csv", options.get("simulated", True)
    files.append(aircraft.write_flights(flights, days, places, simulated=simulated))
    assert ingest(store, *files)["problems"] == []


@pytest.fixture(scope="module")
def tir_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tir")
    # With the model's stratosphere the references are true, so each cell must get its own bias.
    (folder / "home").mkdir()
    (folder / "home" / "co2watch.toml").write_text('[validation]\nstratosphere = "model"\n')
    with new_store(folder / "home") as store:
        ingest(store, *(model.write_model(folder, f"2020-0{month}") for month in (4, 5, 7, 8)))
        deliver_tir(store, folder, SPRING + SUMMER)
        yield store


def published_bias_ppm(store, values):
    labels = ("site", "surface", "gain", "band", "season", "month")
    return {
        int(row["layer"]): float(row["bias_ppm"])
        for row in published_rows(store, "bias_statistics.csv")
        if (row["rule"], row["values"]) == ("radius", values)
        and row["layer"].isdigit()
        and all(row[label] == "all" for label in labels)
    }


def test_a_derived_table_recovers_each_cell_and_removes_the_held_out_bias(tir_store):
    derived = derive(tir_store, Request("gosat-tir", rule="radius"))
    report, coefficients = derived.report, derived.coefficients
    assert report["held_out"]["before_ppm"] == pytest.approx(-5, abs=0.5)
    assert abs(report["held_out"]["after_ppm"]) < 0.3
    assert (report["justified"], report["doubts"]) == (True, [])
    assert report["held_out"]["n_pairs_in_empty_cells"] == 0
    assert report["fitted"]["n_references"] == 2 * report["held_out"]["n_references"]
    layers = {row["layer"]: row for row in report["held_out_by_layer"]}
    assert all(abs(layers[layer]["after_ppm"]) < 0.3 for layer in range(3, 9))

    rows = coefficients.correction.rows
    assert [(row.year, row.season, row.latitudes) for row in rows] == [
        (2020, season, band) for season in ("MAM", "JJA") for band in ((-20, 20), (20, 40))
    ]
    for row in rows:
        time = np.datetime64({"MAM": "2020-04-01", "JJA": "2020-07-01"}[row.season])
        fitted = dict(zip(row.layers, row.bias_ppm, strict=True))
        expected = tir_bias_ppm(time, row.latitudes[1], np.arange(3, 9))
        assert [fitted[layer] for layer in range(3, 9)] == pytest.approx(expected, abs=0.3)
    assert (coefficients.start, coefficients.end) == (date(2020, 3, 1), date(2020, 8, 31))
    assert coefficients.correction.mostly_prior_poleward_of == 60
    assert "SIMULATED" in coefficients.source


def test_a_derived_set_changes_nothing_until_it_is_activated(tir_store, tmp_path):
    home = copy_home(tir_store.settings.home, tmp_path / "home")
    command = ("coefficients", "derive", "gosat-tir", "--rule=radius", f"--home={home}")
    report = json.loads(co2watch(*command, "--json", "-o", tmp_path / "set.toml").stdout)
    assert report["added"]
    assert read_set(tmp_path / "set.toml").name == report["name"]
    text = co2watch(*command).stdout
    assert "SIMULATED" in text
    assert f"{report['held_out']['before_ppm']:.2f}" in text
    assert f"{report['name']} is already there" in text
    with new_store(home) as store:
        steps.drain(store)
        raw = published_bias_ppm(store, "raw")
        assert published_bias_ppm(store, "corrected") == raw
        with store.write() as db:
            catalogue.activate(db, report["name"])
        steps.drain(store)
        assert published_bias_ppm(store, "raw") == raw
        corrected = published_bias_ppm(store, "corrected")
    assert all(raw[layer] < -3.5 and abs(corrected[layer]) < 0.3 for layer in range(3, 9))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"product": "oco2"}, "no pairs of oco2"),
        ({"version": "V02"}, "no version V02, only V01.00"),
        ({"rule": None}, "several rules .* choose one with --rule"),
        ({"rule": "temperature"}, "no rule temperature, only .*radius"),
        ({"min_references": 13}, "no cell has 13 references"),
        ({"min_references": 99}, "too few pairs: of .* references"),
        ({"form": "tes"}, "not for gosat-tir"),
        ({"form": "spline"}, "the forms are"),
        ({"form": "table", "degree": 1}, "--degree is for"),
        ({"name": "../up"}, "name: use only letters, digits"),
        ({"name": "gosat-tir-v01"}, "new name with --name"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(tir_store, options, cause):
    request = Request(**{"product": "gosat-tir", "rule": "radius", **options})
    with pytest.raises(UsageError, match=cause):
        keep(tir_store, derive(tir_store, request))


def test_thin_cells_stay_empty_and_simulated_pairs_stay_out_of_a_real_set(store, tmp_path):
    real = {"simulated": False, "bias_ppm": -4}
    deliver_tir(store, tmp_path, SPRING[:4], PLACES[:1], **real)
    deliver_tir(store, tmp_path, SUMMER[:2], PLACES[:1], **real)
    deliver_tir(store, tmp_path, SPRING[4:5], PLACES[:1], bias_ppm=20)
    derived = derive(store, Request("gosat-tir", rule="radius", min_references=5))
    [row] = derived.coefficients.correction.rows
    assert (row.season, np.mean(row.bias_ppm)) == ("MAM", pytest.approx(-4, abs=0.3))
    assert derived.report["n_thin_cells"] == derived.report["n_cells"]
    held_out = derived.report["held_out"]  # one flight in each season, of which summer is empty
    assert held_out["n_pairs"] == 2 * held_out["n_pairs_in_empty_cells"]
    assert held_out["after_ppm"] == pytest.approx(-2, abs=0.3)
    assert "SIMULATED" not in derived.coefficients.source
    assert "simulated pairs were left out" in derived.report["notes"][0]

    deliver_tir(store, tmp_path, SPRING[5:], PLACES[:1], version="V01.10")
    with pytest.raises(UsageError, match=r"\(V01.00, V01.10\); choose one with --version"):
        derive(store, Request("gosat-tir"))


def test_columns_get_a_constant_or_a_polynomial_that_is_held_outside_its_period(store, tmp_path):
    def drift_ppm(time, latitude, layer):
        return -3 + 0.005 * ((time - np.datetime64("2020-01-01")) / np.timedelta64(1, "D"))

    days = [date(2020, 1, 1) + timedelta(days=80 * i) for i in range(9)]
    options = {"n": 0, "places": PLACES[:1], "noise_ppm": 0.1, "bias_ppm": drift_ppm}
    files = [oco.write_oco(tmp_path, day, **options) for day in days]
    ingest(store, *files, aircraft.write_flights(tmp_path / "f.csv", days, PLACES[:1]))
    constant = derive(store, Request("oco2"))
    assert constant.coefficients.correction.bias_ppm == pytest.approx(-1.4, abs=0.4)
    assert constant.report["held_out_by_layer"] == []
    line = derive(store, Request("oco2", degree=1))
    form = line.coefficients.correction
    assert form.bias_ppm == [pytest.approx(-3, abs=0.3), pytest.approx(0.005, abs=0.0005)]
    assert (form.hold_before, form.hold_after) == (days[0], days[-1])
    assert abs(line.report["held_out"]["after_ppm"]) < 0.3
    assert line.report["justified"]
    with pytest.raises(UsageError, match="holds columns"):
        derive(store, Request("oco2", form="table"))


def test_tes_gets_its_published_terms_a_map_once_there_is_a_model_and_a_residual(store, tmp_path):
    def patch_ppm(time, latitude, layer):
        return np.where(latitude < 0, 2.0, -1.5)

    months, site, far = ["2011-03", "2011-04", "2011-05"], (32.5, -97.5), (-22.5, 62.5)
    options = {"n": 0, "places": [site, far], "per_place": 2, "noise_ppm": 0.3}
    files = [
        tes.write_tes(tmp_path, month, bias_ppm=patch_ppm, published_bias=True, **options)
        for month in months
    ]
    days = [date(2011, 3, 11) + timedelta(days=9 * i) for i in range(9)]
    ingest(store, *files, aircraft.write_flights(tmp_path / "f.csv", days, [site]))
    request = Request("tes", rule="temperature")
    plain = derive(store, request)
    form = plain.coefficients.correction
    assert (form.add_fraction, form.add_ppm_per_year, form.map) == (0.0025, 0.3, [])
    # Higher levels also see the stratosphere, which the aircraft did not sample.
    assert np.array(form.residual[0].bias_ppm[1:5]) == pytest.approx(-1.5, abs=0.3)
    assert "no map, as no 3-D model field" in plain.report["notes"][0]

    ingest(store, *(model.write_model(tmp_path, month) for month in months))
    mapped = derive(store, request)
    form = mapped.coefficients.correction
    assert [(cell.south, cell.west) for cell in form.map] == [(-25, 60), (30, -100)]
    dataset = store.archive.get(hashlib.sha256(files[1].read_bytes()).hexdigest())
    seen = (dataset["averaging_kernel"].values[:, 3] * tes.KERNEL_FACTOR).sum(axis=1)
    south = dataset["latitude"].values < 0
    assert form.map[0].bias_ppm * seen[south].mean() == pytest.approx(2, abs=0.3)
    assert form.map[1].bias_ppm * seen[~south].mean() == pytest.approx(-1.5, abs=0.3)
    assert "3 of the 12 calendar months" in mapped.report["notes"][0]
    for derived in (plain, mapped):
        assert derived.report["held_out"]["before_ppm"] < -1.5
        assert abs(derived.report["held_out"]["after_ppm"]) < 0.3
        assert derived.report["held_out"]["n_pairs_in_empty_cells"] == 0


def test_precorrected_tes_gets_a_table_and_never_the_terms(store, tmp_path):
    options = {"version": "v007", "published_bias": True, "corrections": "applied", "n": 0}
    file = tes.write_tes(
        tmp_path, "2011-04", bias_ppm=1, places=PLACES[:1], noise_ppm=0.3, **options
    )
    days = [date(2011, 4, day) for day in (5, 15, 25)]
    ingest(store, file, aircraft.write_flights(tmp_path / "f.csv", days, PLACES[:1]))
    derived = derive(store, Request("tes", rule="temperature", min_references=2))
    assert derived.report["form"] == "table"
    assert derived.report["held_out"]["before_ppm"] == pytest.approx(1, abs=0.3)
    with pytest.raises(UsageError, match="the provider has corrected"):
        derive(store, Request("tes", rule="temperature", form="tes"))


def test_a_set_that_only_fits_noise_is_called_unjustified_and_gives_its_error(store, tmp_path):
    days = [date(2020, 1, 1) + timedelta(days=30 * i) for i in range(6)]
    biases_ppm = [1.5, -1, 0.5, 1, -1.2, -0.6]  # the second and the fifth are held out
    options = {"n": 0, "places": PLACES[:1], "noise_ppm": 0.01}
    files = [
        oco.write_oco(tmp_path, d, bias_ppm=b, **options)
        for d, b in zip(days, biases_ppm, strict=True)
    ]
    ingest(store, *files, aircraft.write_flights(tmp_path / "f.csv", days, PLACES[:1]))
    derived = derive(store, Request("oco2"))
    found_ppm = [float(row["bias_ppm"]) for row in published_rows(store, "overpasses.csv")]
    report, error_ppm = derived.report, np.std(np.delete(found_ppm, [1, 4]), ddof=1) / 2
    assert report["standard_error_ppm"] == pytest.approx(error_ppm, abs=0.001)
    assert f"standard error {report['standard_error_ppm']:.2f} ppm" in derived.coefficients.source
    assert not report["justified"]
    said = co2watch("coefficients", "derive", "oco2", "--home", store.settings.home).stdout
    assert re.search(
        "not justified: .* cannot be told from none, and it worsens the held-out", said
    )
    assert "activate" not in said

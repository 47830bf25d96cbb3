import csv
import json
from datetime import UTC, date, datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from co2watch.errors import UsageError
from co2watch.pipeline.deriving.global_check import check
from co2watch.pipeline.model_fields import ModelFields
from co2watch.services.cli.global_check import app
from co2watch.simulate import model, tes, tir, truth
from tests.harness import ingest, new_store

APRIL_S = datetime(2010, 4, 15, tzinfo=UTC).timestamp()


def bias_ppm(time, latitude, layer):
    """-4.5 ppm, as published for the tropics in spring; in summer far less than the -7 there."""
    return np.where(time < np.datetime64("2010-06-01"), -4.5, -3.0)


@pytest.fixture(scope="module")
def checked_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("global")
    days = [date(2010, 4, 14), date(2010, 4, 16), date(2010, 7, 16), date(2010, 10, 16)]
    files = [tir.write_tir(folder, day, bias_ppm=bias_ppm, n=200, noise_ppm=0.2) for day in days]
    files.append(tir.write_tir(folder, days[0], bias_ppm=30, produced=date(2010, 1, 1), seed=1))
    files.append(tes.write_tes(folder, "2010-04", published_bias=True, n=300, noise_ppm=0.1))
    files += [model.write_model(folder, month) for month in ("2010-04", "2010-07")]
    with new_store(folder / "home") as store:
        assert ingest(store, *files)["problems"] == []
        yield store


def by_key(report):
    return {(group["period"], group["layer"], group["band"]): group for group in report["groups"]}


def test_the_check_finds_the_bias_and_the_overcorrection_of_tropical_summer(checked_store):
    report = check(checked_store, "gosat-tir")
    groups = by_key(report)
    spring, summer = (groups[f"2010-{season}", 5, "20S-20N"] for season in ("MAM", "JJA"))
    assert (spring["raw"]["mode_ppm"], spring["corrected"]["mode_ppm"]) == (-4.5, 0)
    assert (summer["raw"]["mode_ppm"], summer["corrected"]["mode_ppm"]) == (-3, 4)
    assert (spring["overcorrected"], summer["overcorrected"]) == (False, True)
    assert spring["raw"]["mode_share"] == max(spring["raw"]["counts"]) / spring["n_cells"]
    assert groups["all", 5, "20S-20N"]["n_cells"] == spring["n_cells"] + summer["n_cells"]
    untouched = groups["all", 3, "all"]
    assert (untouched["raw"], untouched["corrected_share"]) == (untouched["corrected"], 0)
    assert max(untouched["raw"]["bins_ppm"]) < 0  # the superseded issue has no part in it
    assert report["simulated"]
    assert (report["months"], list(report["months_left_out"])) == (
        ["2010-04", "2010-07"],
        ["2010-10"],
    )


def test_tes_is_checked_through_its_scaled_kernel(checked_store):
    level = by_key(check(checked_store, "tes"))["all", 4, "20S-20N"]
    assert level["raw"]["mean_ppm"] < -0.6
    assert level["corrected"]["mean_ppm"] == pytest.approx(0, abs=0.1)


@pytest.mark.slow
def test_the_command_prints_and_writes_the_histograms(checked_store, tmp_path, monkeypatch):
    # Later tests would log to the runner's closed stream.
    monkeypatch.setattr("co2watch.logs.configure", lambda *_: None)

    def run(*more):
        arguments = ["gosat-tir", f"--home={checked_store.settings.home}", *more]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    report = json.loads(run("--json", "--from=2010-07", "-o", str(tmp_path / "h.csv")).stdout)
    assert report["months"] == ["2010-07"]
    expected = by_key(report)["all", 5, "20S-20N"]["corrected"]
    wanted = {"period": "all", "layer": "5", "band": "20S-20N", "values": "corrected"}
    rows = csv.DictReader((tmp_path / "h.csv").read_text().splitlines())
    rows = [row for row in rows if wanted.items() <= row.items()]
    assert [float(row["bin_ppm"]) for row in rows] == expected["bins_ppm"]
    assert [int(row["count"]) for row in rows] == expected["counts"]
    assert {(row["simulated"], row["overcorrected"]) for row in rows} == {("true", "true")}
    printed = run()
    assert "SIMULATED" in printed.stdout
    assert "2010-JJA" in printed.stdout.partition("Overcorrected:")[2]
    assert "2010-10 was left out" in printed.stderr
    for arguments, cause in [
        (["--from=2010-7"], "YYYY-MM"),
        (["--from=2010-07", "--to=2010-04"], "earlier than"),
        (["--from=2011-01"], "span 2010-04 to 2010-10"),
        (["--from=2010-10"], "no 3-D model field"),
        (["--version=V02"], "only V01.00"),
    ]:
        with pytest.raises(UsageError, match=cause):
            run(*arguments)
    with pytest.raises(UsageError, match="no profiles of oco2"):
        check(checked_store, "oco2")


def test_a_model_profile_is_that_of_the_nearest_cell_in_its_own_month(checked_store):
    fields = ModelFields(checked_store, APRIL_S, APRIL_S)
    pressure_hpa, co2_ppm = fields.profile(APRIL_S, 41, 179.9)
    assert (np.diff(pressure_hpa) < 0).all()
    true_ppm = truth.co2_ppm(np.datetime64("2010-04-16"), 42.5, 175, pressure_hpa)
    assert co2_ppm == pytest.approx(true_ppm, abs=0.3)
    assert fields.profile(APRIL_S + 17 * 86400, 41, 0) is None
    assert fields.simulated


@pytest.mark.parametrize("order", [1, -1])
def test_a_real_model_goes_before_a_simulated_one_in_any_order(store, tmp_path, order):
    files = []
    for name, options in (("a", {"simulated": False}), ("b", {"offset_ppm": 50})):
        (tmp_path / name).mkdir()
        files.append(
            model.write_model(tmp_path / name, "2010-04", step_degrees=(30, 60), **options)
        )
    for path in files[::order]:
        ingest(store, path)
    fields = ModelFields(store, APRIL_S, APRIL_S)
    assert fields.profile(APRIL_S, 0, 0)[1].max() < 400
    assert not fields.simulated


def test_a_field_of_columns_gives_no_profile(store, real_data):
    ingest(store, real_data / "model" / "cams_xco2_2020_monthly.nc")
    time_s = datetime(2020, 4, 15, tzinfo=UTC).timestamp()
    assert ModelFields(store, time_s, time_s).profile(time_s, 0, 0) is None

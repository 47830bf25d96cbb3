import json
import shutil
import subprocess
import sys
import tarfile

import h5py
import numpy as np
import pytest

from co2watch import data
from co2watch.formats.own.climatology_table import read_table
from tests.commands import co2watch_process
from tests.formats.own.test_coefficient_set import GOOD
from tests.harness import FAULTS, co2watch, file_counts, ingest, published_rows, published_text


@pytest.mark.slow
def test_help_imports_nothing_heavy():
    code = "import sys, co2watch.services.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"numpy", "sqlalchemy", "celery", "pydantic", "fastapi"}
    assert "process" in co2watch("--help").stdout


@pytest.mark.slow
def test_process_publishes_and_names_what_it_refused(store, granules, tmp_path):
    home = tmp_path / ("a home with spaces, a # and a name too long for a socket " + "x" * 60)
    with tarfile.open(tmp_path / "month.tar", "w") as tar:
        for path in granules[:31]:
            tar.add(path, path.name)
    bad = tmp_path / "[bold]\x1b[2Jbad.h5"
    bad.touch()

    arguments = ("process", tmp_path / "month.tar", bad, "--home", home, "--json")
    result = co2watch_process(*arguments, expect=1)

    problems = [{"path": str(bad), "reason": "is empty"}]
    files = file_counts(done=32, quarantined=1)
    assert json.loads(result.stdout) == {
        "files": files,
        "problems": problems,
        "uncovered": [],
        "notes": [],
    }
    ingest(store, *granules[:31])
    assert published_text(home) == published_text(store)
    report = json.loads(co2watch("status", "--home", home, "--json").stdout)
    assert (report["files"], report["problems"]) == (files, problems)
    assert r"[bold]\x1b[2Jbad.h5: is empty" in co2watch("status", "--home", home).stdout

    shutil.copy(granules[31], bad)
    assert "1 done" in co2watch("retry", "--home", home).stdout


def test_inspect_reports_raw_values_and_stores_nothing(granules, tmp_path):
    found = json.loads(co2watch("inspect", granules[0], "--json", "--home", tmp_path / "h").stdout)
    with h5py.File(granules[0]) as file:
        raw = file["Data/mixingRatio/XCO2"][()].astype(float)
        times = file["scanAttribute/time"][()]
    assert (found["format"], found["kind"], found["count"]) == ("nies-swir-l2", "column", 300)
    assert found["co2_mean_ppm"] == pytest.approx(raw.mean(), abs=1e-4)
    assert found["time_end"] == times[-1].decode()[:19].replace(" ", "T") + "Z"
    assert not (tmp_path / "h").exists()


def test_inspect_totals_an_archive(granules, tmp_path):
    with tarfile.open(tmp_path / "month.tar", "w") as tar:
        for path in granules[:2]:
            tar.add(path, path.name)
    found = json.loads(co2watch("inspect", tmp_path / "month.tar", "--json").stdout)
    assert (found["count"], len(found["members"])) == (600, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "cause"), [("hangs.h5", "hung"), ("kills.h5", "crashed"), ("x.txt", "no known format")]
)
def test_inspect_survives_a_bad_file(tmp_path, name, cause):
    (tmp_path / name).write_text("not data\n")
    env = {**FAULTS, "CO2WATCH_READ_TIMEOUT_SECONDS": "3"}
    result = co2watch_process("inspect", tmp_path / name, "--json", env=env, expect=1)
    assert cause in json.loads(result.stdout)["error"]
    assert name in result.stderr


@pytest.mark.slow
def test_a_set_is_added_activated_explained_and_withdrawn(store, granules, tmp_path):
    home = ("--home", store.settings.home)
    ingest(store, *granules[:10])
    text, [before] = published_text(store), published_rows(store)
    (tmp_path / "set.toml").write_text(GOOD.replace("V02.80", "V03.05"), encoding="utf-16")

    co2watch("coefficients", "add", tmp_path / "set.toml", *home)
    assert "corrects 10 stored" in co2watch("coefficients", "activate", "mine", *home).stdout

    assert float(published_rows(store)[0]["co2_ppm"]) == pytest.approx(
        float(before["co2_ppm"]) + 0.5
    )
    explained = co2watch("explain", "2020-01", *home).stdout
    assert "mine: a test" in explained
    assert granules[9].name in explained
    assert co2watch("coefficients", "list", *home).stdout.splitlines()[1].startswith("mine ")
    assert "bias_ppm = -0.5" in co2watch("coefficients", "show", "mine", *home).stdout
    co2watch("coefficients", "deactivate", "mine", *home)
    assert published_text(store) == text


@pytest.mark.slow
def test_climatology_rebuilds_the_shipped_table_and_republishes(store, granules, real_data):
    ingest(store, *granules[:10])
    home = ("--home", store.settings.home)
    co2watch("climatology", real_data / "model" / "cams_xco2_2020_monthly.nc", *home)
    assert np.array_equal(read_table(store.settings.own_climatology), read_table(data.CLIMATOLOGY))
    [month] = json.loads(co2watch("explain", "2020-01", "--json", *home).stdout)
    assert month["climatology"]["name"] == "climatology.csv"
    assert "not a model field" in co2watch("climatology", granules[0], *home, expect=1).stderr


@pytest.mark.parametrize(
    ("arguments", "env", "cause"),
    [
        (["process", "absent.h5"], {}, "does not exist"),
        (["explain", "2020-13"], {}, "YYYY-MM"),
        (["explain", "2020-01"], {}, "nothing has been published"),
        (["coefficients", "activate", "absent"], {}, "no coefficient set"),
        (["retry", "absent.h5"], {}, "no quarantined file"),
        (["status"], {"CO2WATCH_WORKERS": "many"}, "workers"),
    ],
)
def test_wrong_usage_exits_with_2(tmp_path, arguments, env, cause):
    assert cause in co2watch(*arguments, "--home", tmp_path, env=env, expect=2).stderr

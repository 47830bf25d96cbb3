"""With no aircraft: products against each other, ocean against land, and gain against gain."""

from collections import defaultdict

import numpy as np
import pytest

from co2watch.formats.registry import read_file
from co2watch.pipeline import steps
from co2watch.pipeline.drift import against_siblings, alarms, decisions, testing
from co2watch.settings.drift import DriftSettings
from co2watch.store import catalogue
from tests.deliveries import undo, withdraw
from tests.harness import copy_home, ingest, made_once, new_store, published_rows, published_text
from tests.pipeline.correcting.test_correction import constant
from tests.sibling_mission import OCO, SWIR, write_months

pytestmark = [pytest.mark.slow, pytest.mark.one_database]

OCEAN = "gosat-swir/V03.05/land/ocean/all/column/simulated"
GAIN = "gosat-swir/V03.05/high-gain/land/all/column/simulated"
BETWEEN = "oco2/11.1.00/gosat-swir@V03.05/land/all/column/simulated"
QUIET, LATER = range(22), range(22, 26)  # the later months begin with 2020-11
PRECISE = {"noise_ppm": 0.5}


def listed(store):
    with store.read() as db:
        return alarms.listed(db, ended=True)


def points(store, key):
    rows = published_rows(store, "drift_series.csv")
    return {row["month"]: row for row in rows if row["series"] == key}


@pytest.fixture(scope="module")
def quiet_home(tmp_path_factory):
    def fill(folder):
        with new_store(folder / "home") as store:
            files = (write_months(folder, product, QUIET, **PRECISE) for product in (SWIR, OCO))
            ingest(store, *(path for paths in files for path in paths))

    return made_once(tmp_path_factory, "siblings", fill) / "home"


@pytest.fixture
def quiet(quiet_home, tmp_path):
    with new_store(copy_home(quiet_home, tmp_path / "home")) as store:
        yield store


def test_a_month_agrees_with_a_sounding_by_sounding_calculation(store, tmp_path):
    [path] = write_months(tmp_path, SWIR, [5], n=600, ocean_offset_ppm=1.5)
    ingest(store, path)
    granule, boxes = read_file(path), defaultdict(lambda: ([], []))
    names = ("latitude", "longitude", "surface", "gain", "xco2_provider")
    for north, east, surface, gain, ppm in zip(*(granule[n].values for n in names), strict=True):
        if surface == "ocean" or gain == "H":
            boxes[north // 10, east // 60][int(surface == "land")].append(float(ppm))
    shared = [(ocean, land) for ocean, land in boxes.values() if ocean and land]

    def mean_ppm(cells):
        return np.average(
            [np.mean(ocean) - np.mean(land) for ocean, land in cells],
            weights=[1 / (0.2 + 1 / len(ocean) + 1 / len(land)) for ocean, land in cells],
        )

    expected, n = mean_ppm(shared), len(shared)
    shifts = [mean_ppm(shared[:one] + shared[one + 1 :]) - expected for one in range(n)]
    [point] = points(store, OCEAN).values()
    assert float(point["bias_ppm"]) == pytest.approx(expected, abs=0.001)
    assert int(point["n"]) == n
    error_ppm = np.linalg.norm(shifts) * np.sqrt((n - 1) / n)
    assert float(point["standard_error_ppm"]) == pytest.approx(error_ppm, abs=0.001)


def test_the_first_days_of_a_month_are_not_set_against_its_last(store, tmp_path):
    ingest(store, *write_months(tmp_path, SWIR, [6], days=[2]), *write_months(tmp_path, OCO, [6]))
    assert points(store, BETWEEN) == {}
    ingest(store, *write_months(tmp_path, SWIR, [6], days=[27]))
    assert list(points(store, BETWEEN)) == ["2019-07"]


def test_a_step_in_one_product_is_one_alarm_that_names_both(quiet, tmp_path):
    assert listed(quiet) == []
    stepped = write_months(tmp_path, SWIR, LATER, 1.5, **PRECISE)
    ingest(quiet, *stepped, *write_months(tmp_path, OCO, LATER, **PRECISE))
    [alarm] = listed(quiet)
    assert (alarm["kind"], alarm["onset"]) == ("step", "2020-11")
    assert alarm["size_ppm"] == pytest.approx(-1.5, abs=0.4)
    assert "difference of simulated oco2 11.1.00 from gosat-swir V03.05" in alarm["summary"]
    assert "cannot tell whether" in " ".join(alarm["evidence"]["remarks"])
    assert len(alarm["evidence"]["series"]) == 2  # over land and over ocean

    decisions.rebaseline(quiet, alarm["id"], None, "")
    steps.drain(quiet)
    assert [one["state"] for one in listed(quiet)] == ["rebaselined"]


def test_a_step_over_ocean_is_laid_to_the_product_whose_land_disagrees(quiet, tmp_path):
    stepped = write_months(tmp_path, SWIR, LATER, ocean_offset_ppm=2, **PRECISE)
    ingest(quiet, *stepped, *write_months(tmp_path, OCO, LATER, **PRECISE))
    [alarm] = listed(quiet)
    assert (alarm["product"], alarm["evidence"]["suspects"]) == (SWIR, [SWIR])
    assert alarm["summary"].startswith("The bias of simulated gosat-swir V03.05 over ocean step")
    assert alarm["size_ppm"] == pytest.approx(2, abs=0.5)
    assert OCEAN in [one["key"] for one in alarm["evidence"]["series"]]


def test_withdrawals_and_sets_reach_the_series_of_the_other_product(quiet, quiet_home):
    before = published_text(quiet, "drift_series.csv")
    ids = withdraw(quiet, next(quiet_home.parent.glob("GOSATTFTS20190315*")))
    assert "2019-03" not in points(quiet, BETWEEN)
    undo(quiet, ids)
    assert published_text(quiet, "drift_series.csv") == before

    old = points(quiet, BETWEEN)
    with quiet.write() as db:
        catalogue.add(db, constant("lower", 0.5))
        catalogue.activate(db, "lower")
    steps.drain(quiet)
    new = points(quiet, BETWEEN)
    moved = [float(new[month]["bias_ppm"]) - float(old[month]["bias_ppm"]) for month in old]
    assert moved == pytest.approx([0.5] * len(QUIET), abs=0.002)


def test_a_granule_has_one_month_compared_and_only_changed_series_tested(
    quiet, tmp_path, monkeypatch
):
    compared, tested = [], []
    compare, row = against_siblings.compare, testing.Tester._row
    monkeypatch.setattr(
        against_siblings, "compare", lambda db, month: compared.append(month) or compare(db, month)
    )
    monkeypatch.setattr(
        testing.Tester, "_row", lambda *given: tested.append(given[1].labels.key) or row(*given)
    )
    ingest(quiet, *write_months(tmp_path, SWIR, [7], days=[16]))
    assert set(compared) == {"2019-08"}
    assert {OCEAN, BETWEEN} <= set(tested)
    assert "oco2/11.1.00/land/ocean/all/column/simulated" not in tested


def test_the_setting_removes_the_series(quiet):
    with new_store(quiet.settings.home, drift=DriftSettings(against_siblings=False)) as store:
        steps.drain(store)
        assert published_rows(store, "drift.csv") == []

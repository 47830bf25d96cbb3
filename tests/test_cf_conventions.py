"""Every kind of netCDF file that is published, before the IOOS compliance checker."""

import shutil
from datetime import date

import netCDF4
import pytest
from compliance_checker.acdd import ACDD1_3Check
from compliance_checker.cf.cf import CF1_8Check
from compliance_checker.runner import CheckSuite, ComplianceChecker

from co2watch.services.demo import simulated_instrument
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import l1b, swir
from tests.drifting_mission import write_mission
from tests.harness import ingest, new_store
from tests.spectra import CACHE

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def published(tmp_path_factory, granules):
    folder = tmp_path_factory.mktemp("cf")
    spectra = l1b.write_gosat_l1b(
        folder, date(2013, 1, 15), simulated_instrument(CACHE), places=[(35, 140)]
    )
    year = [swir.write_l3(folder, f"2020-{m:02d}", n=2000, simulated=False) for m in range(1, 13)]
    with new_store(folder / "home", retrieval=RetrievalSettings(cache=CACHE)) as store:
        report = ingest(store, *granules[:40:2], *year, spectra, *write_mission(folder, range(2)))
    assert report["problems"] == []
    return store.settings.published


def complaints(path, tmp_path):
    """Return the checker's report if it has any error or warning."""
    CheckSuite.checkers["cf:1.8"], report = CF1_8Check, tmp_path / "report.txt"
    passed, crashed = ComplianceChecker.run_checker(
        str(path), ["cf:1.8"], 0, "normal", output_filename=str(report)
    )
    return "" if passed and not crashed else report.read_text()


@pytest.mark.parametrize(
    "name",
    ["whole_atmosphere.nc", "record.nc", "annual.nc", "bias_statistics.nc", "retrievals/*/*.nc"],
)
def test_published_netcdf_follows_cf(published, name, tmp_path):
    [path] = published.glob(name)
    assert complaints(path, tmp_path) == ""


@pytest.mark.parametrize(
    ("name", "unnamed"),
    [
        ("record.nc", "growth_ppm_per_year growth_uncertainty_ppm_per_year"),
        ("annual.nc", "increase_ppm increase_uncertainty_ppm n_months noaa_increase_ppm"),
    ],
)
def test_the_record_follows_acdd_except_where_cf_has_no_standard_name(published, name, unnamed):
    suite = CheckSuite()
    suite.checkers["acdd:1.3"] = ACDD1_3Check
    with netCDF4.Dataset(published / name) as dataset:
        results, errors = suite.run_all(dataset, ["acdd:1.3"])["acdd:1.3"]
    failed = {one.name: one.msgs for one in results if one.weight > 1 and len({*one.value}) > 1}
    header = 'variable "{}" missing the following attributes:'
    assert failed == {header.format(one): ["standard_name"] for one in unnamed.split()}
    assert not errors


def test_the_checker_notices_a_fault(published, tmp_path):
    path = shutil.copy(published / "whole_atmosphere.nc", tmp_path)
    with netCDF4.Dataset(path, "a") as dataset:
        dataset["co2_ppm"].units = "no such unit"
    assert "co2_ppm" in complaints(path, tmp_path)

"""All ACT-America flights against the OCO-2 subsets, as the manual's worked case has them."""

import re

import pytest

from tests.commands import co2watch
from tests.harness import bias_rows, ingest, new_store, published_rows
from tests.pipeline.matching.test_matching import exported
from tests.web_client import client_of, get

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def real(provider_data, tmp_path_factory):
    with new_store(tmp_path_factory.mktemp("real")) as store:
        ingest(store, provider_data / "oco2", *(provider_data / "flights").glob("*merge*"))
        yield store


def test_no_sounding_is_paired_twice_and_the_overpasses_agree_with_an_independent_estimate(real):
    pairs = exported(real)
    assert len(pairs) == len({(pair["granule"], pair["sounding"]) for pair in pairs}) == 1883
    [row] = bias_rows(real)
    assert row["n_overpasses"] == "5"
    found = [float(row[f"overpass_{name}_ppm"]) for name in ("bias", "standard_error", "sd")]
    assert found == pytest.approx([0.34, 0.50, 1.1], abs=0.1)


def test_a_months_bias_is_the_same_in_every_file_page_and_metric(real):
    [row] = bias_rows(real, month="2018-05")
    bias_ppm, client = float(row["bias_ppm"]), client_of(real)
    of_pairs = [
        float(p["difference_ppm"]) for p in exported(real) if p["time"].startswith("2018-05")
    ]
    assert sum(of_pairs) / len(of_pairs) == pytest.approx(bias_ppm, abs=1e-3)
    months = [one for one in published_rows(real, "drift_series.csv") if one["month"] == "2018-05"]
    assert {(one["bias_ppm"], one["standard_error_ppm"]) for one in months} == {
        (row["bias_ppm"], "")
    }
    [pooled] = get(client, "series", product="oco2", band="all")["items"]
    metrics = client.get("http://127.0.0.1/metrics").text
    [metric] = re.findall(r'^co2watch_bias_ppm\{band="all".*\} (\S+)$', metrics, re.MULTILINE)
    assert float(metric) == pytest.approx(bias_ppm, abs=1e-3)
    unrounded_ppm = get(client, "bias", month="2018-05")["items"][0]["bias_ppm"]
    assert unrounded_ppm == pytest.approx(bias_ppm, abs=1e-3)
    for page in ("bias", "pairs?month=2018-05", f"drift?series={pooled['key']}"):
        assert (
            f"\N{MINUS SIGN}{-unrounded_ppm:.2f}" in client.get(f"http://127.0.0.1/{page}").text
        ), page


def test_five_overpasses_justify_no_set(real):
    said = co2watch("coefficients", "derive", "oco2", "--home", real.settings.home).stdout
    assert "This set is not justified" in said
    assert "activate" not in said

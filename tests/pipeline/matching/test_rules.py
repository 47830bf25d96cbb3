"""Every coincidence rule, from simulated files to the published bias."""

from datetime import timedelta

import numpy as np
import pytest

from co2watch.settings.validation import ValidationSettings
from co2watch.simulate import aircraft, model, oco
from tests.biased_mission import DAYS, INJECTED_PPM, PARK_FALLS, RULES, SETTINGS, write_mission
from tests.harness import bias_of, bias_rows, ingest, new_store, published_rows

pytestmark = [pytest.mark.slow, pytest.mark.one_database]


@pytest.fixture(scope="module")
def mission(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rules")
    files = write_mission(folder / "files")
    with new_store(folder, validation=SETTINGS) as store:
        assert ingest(store, files)["problems"] == []
        yield store


@pytest.mark.parametrize(("product", "rule"), RULES)
def test_each_rule_recovers_the_injected_bias(mission, product, rule):
    rows = bias_rows(mission, product=product, rule=rule, values="raw")
    assert rows
    assert all(row["simulated"] == "true" for row in rows)
    biases = [float(row["bias_ppm"]) for row in rows]
    assert np.average(biases, weights=[int(row["n"]) for row in rows]) == pytest.approx(
        INJECTED_PPM[product], abs=0.3
    )


def test_only_the_sampled_layers_are_compared(mission):
    pressures = [
        float(r["pressure_hpa"]) for r in bias_rows(mission, product="gosat-tir", rule="radius")
    ]
    assert len(pressures) >= 8
    assert min(pressures) == pytest.approx(216.4, abs=0.1)  # the last layer below 11 km


def test_a_site_on_the_date_line_is_matched_from_both_sides(mission):
    [row] = bias_rows(mission, product="oco2", rule="same-day-box", site="5N 180E")
    assert int(row["n"]) >= 8 * len(DAYS)


@pytest.mark.parametrize(
    "settings",
    [
        {"stratosphere": "model"},
        {"stratosphere": "prior"},
        {"stratosphere": "top"},
        {"upper_troposphere": "ramp"},
        {"record": "inoue"},
    ],
)
def test_each_way_of_completing_a_low_profile_is_a_setting(tmp_path, settings):
    day, place, files = DAYS[3], PARK_FALLS, tmp_path / "files"
    files.mkdir()
    aircraft.write_flight(files, day, place, top_m=7000, noise_ppm=0)
    aircraft.write_flight(files, day + timedelta(days=5), place, top_m=8500, noise_ppm=0)
    oco.write_oco(files, day, n=1, places=[place], noise_ppm=0)
    model.write_model(files, day)
    with new_store(tmp_path) as store:
        ingest(store, files)
        default = bias_of(store, "oco2", "same-day-box")
    with new_store(tmp_path, validation=ValidationSettings(**settings)) as store:
        ingest(store)
        bias = bias_of(store, "oco2", "same-day-box")
        stated_ppm = float(published_rows(store, "profiles.csv")[0]["uncertainty_ppm"])
    assert bias != default
    if settings == {"stratosphere": "top"}:  # which ignores that the stratosphere is older
        assert bias < default - 0.3
    else:
        assert abs(bias) < stated_ppm < 1

"""A radiance bias goes through the running service into a bias of CO2, and a set removes it."""

import json
from datetime import date, timedelta

import pytest

from co2watch.simulate import aircraft, l1b
from tests import truths
from tests.harness import QUICK, Service, bias_of, co2watch, wait_for
from tests.spectra import RETRIEVING

NARITA = (35.8, 140.4)
DAYS = [date(2015, 6, 2) + timedelta(days=7 * week) for week in range(13)]
LAYER = 6


@pytest.mark.slow
@pytest.mark.one_database
def test_a_set_derived_against_aircraft_removes_what_a_radiance_bias_does(tmp_path):
    env = {**QUICK, **RETRIEVING, "CO2WATCH_RETRIEVAL__WORKERS": "1"}
    options = {"places": [NARITA], "per_place": 8, "layout": "plain", "radiance_bias_k": 0.3}
    forward = truths.tuned("gosat")  # first, so that no service idles while it is tuned
    with Service(tmp_path, env=env) as service:
        aircraft.write_flights(service.inbox / "flights.csv", DAYS, [NARITA])
        for day in DAYS:
            l1b.write_gosat_l1b(service.inbox, day, forward, **options)
        assert service.settle(1 + 2 * len(DAYS), seconds=600)["problems"] == []
        before_ppm = bias_of(tmp_path, "gosat-tir", "radius", layer=LAYER)

        command = ("coefficients", "derive", "gosat-tir", "--rule", "radius", "--json")
        report = json.loads(co2watch(*command, "--home", tmp_path, env=env).stdout)
        co2watch("coefficients", "activate", report["name"], "--home", tmp_path, env=env)
        wait_for(lambda: bias_of(tmp_path, "gosat-tir", "radius", layer=LAYER) != before_ppm)
        after_ppm = bias_of(tmp_path, "gosat-tir", "radius", layer=LAYER)

    [held_out] = [row for row in report["held_out_by_layer"] if row["layer"] == LAYER]
    print(f"published {before_ppm} before and {after_ppm} after; held out: {held_out}")
    assert before_ppm < -3
    assert abs(after_ppm) < 1
    assert held_out["before_ppm"] < -3 * held_out["standard_error_ppm"]
    assert abs(held_out["after_ppm"]) < 2 * held_out["standard_error_ppm"]

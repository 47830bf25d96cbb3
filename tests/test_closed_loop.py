"""The whole mission through `co2watch run --demo`, against what the simulator put in.

Every expected value comes from `co2watch.simulate`. A bias must lie within three of its own
published standard errors, or else be published with the reason why it may not.
"""

import json
from datetime import date, timedelta

import numpy as np
import pytest

from co2watch.science.pairs import Flag
from co2watch.science.statistics import WORDS
from co2watch.simulate import mission, swir, truth
from tests.harness import Service, bias_rows, file_counts, published_rows, published_text, wait_for
from tests.spectra import RETRIEVING

pytestmark = pytest.mark.slow

MONTHS = np.arange("2013-01", "2017-01", dtype="datetime64[M]").astype(str).tolist()
ONSET = f"{mission.DRIFT_ONSET:%Y-%m}"
# The demo has no granule of either day.
REISSUED_DAY, DAMAGED_DAY = date(2014, 3, 12), date(2014, 3, 14)


def test_the_service_recovers_the_truth_of_a_simulated_mission(tmp_path):
    service = Service(tmp_path, "--demo", env=RETRIEVING)
    issue(service.inbox, REISSUED_DAY, days_later=1, offset_ppm=1.8)  # too little to be held
    damaged = issue(service.inbox, DAMAGED_DAY, days_later=1)
    damaged.write_bytes(damaged.read_bytes()[:20_000])

    with service:
        # The spectra are delivered last.
        wait_for(lambda: count_retrieved(tmp_path) == mission.SPECTRA_DAYS, 900, every=0.5)
        n_files = sum(service.settle(0, 300)["files"].values())
        too_high_ppm = errors_of_the_mean_ppm(tmp_path)[f"{REISSUED_DAY:%Y-%m}"]
        issue(service.inbox, REISSUED_DAY, days_later=30)
        report = service.settle(n_files + 1)
        alarms = json.loads(service.get("/api/v1/alarms")[1])["items"]  # ended ones too
        assert len(alarms) == 1, alarms
        alarm = json.loads(service.get(f"/api/v1/alarms/{alarms[0]['id']}")[1])
        assert service.get("/")[0] == 200

    assert errors_of_the_mean_ppm(tmp_path) == pytest.approx(dict.fromkeys(MONTHS, 0), abs=0.2)
    assert too_high_ppm - errors_of_the_mean_ppm(tmp_path)[f"{REISSUED_DAY:%Y-%m}"] > 1.8 / 20
    assert all(row["status"].startswith("simulated") for row in published_rows(tmp_path))
    assert report["files"] == file_counts(done=n_files, quarantined=1)
    [problem] = report["problems"]
    assert problem["path"].endswith(damaged.name)
    assert "completed by a tower" in published_text(tmp_path, "profiles.csv")
    check_swir_by_version(tmp_path)
    check_tir_before_its_drift(tmp_path)
    check_tes(tmp_path)
    check_our_own_retrievals(tmp_path)
    check_the_alarm(alarm)


def issue(folder, day, days_later, offset_ppm=0.0):
    version, produced = mission.version_on(day), day + timedelta(days=days_later)
    return swir.write_l2(folder, day, version=version, produced=produced, offset_ppm=offset_ppm)


def count_retrieved(home):
    return len(list(home.glob("published/retrievals/*/*.nc")))


def errors_of_the_mean_ppm(home):
    rows = published_rows(home)
    return {r["month"]: float(r["co2_ppm"]) - truth.global_mean_ppm(r["month"]) for r in rows}


def assert_recovered(rows, injected_ppm, largest_error_ppm=0.35):
    """Hold the mean of independent rows against the error that their stated ones give it."""
    assert rows
    bias_ppm = np.mean([float(row["bias_ppm"]) for row in rows])
    error_ppm = np.linalg.norm([float(row["standard_error_ppm"]) for row in rows]) / len(rows)
    assert error_ppm < largest_error_ppm, rows[0]  # or any bias would pass
    assert abs(bias_ppm - injected_ppm) < 3 * error_ppm, rows[0]


def check_swir_by_version(home):
    for version in mission.VERSIONS.values():
        days = [day for day in mission.flight_days() if mission.version_on(day) == version]
        injected_ppm = swir.bias_ppm(version, days).mean()
        raw, corrected = (
            bias_rows(home, product="gosat-swir", version=version, values=values)
            for values in ("raw", "corrected")
        )
        assert_recovered(raw, injected_ppm)
        assert_recovered(corrected, 0)
        removed_ppm = float(raw[0]["bias_ppm"]) - float(corrected[0]["bias_ppm"])
        assert removed_ppm == pytest.approx(injected_ppm, abs=0.02)


def leans(row):
    return WORDS[Flag.ASSUMED_AIR] in row["notes"]


def check_layer(rows, injected_ppm, most_ppm=None):
    """A layer is within its errors, unless its rows say that these leave out the assumed air."""
    if most_ppm is None:
        assert_recovered(rows, injected_ppm)
    else:
        assert all(map(leans, rows)), rows[0]
        bias_ppm = np.mean([float(row["bias_ppm"]) for row in rows])
        assert bias_ppm == pytest.approx(injected_ppm, abs=most_ppm)


def check_tir_before_its_drift(home):
    """Even without noise, the top two layers inherit 0.2 and 1.1 ppm from the air assumed above."""
    wanted = {"version": "V01.00", "rule": "radius", "surface": "all"}
    table = published_rows(home, "bias_statistics.csv")
    before = [r for r in table if wanted.items() <= r.items() and r["year"] in ("2013", "2014")]
    before = [row for row in before if row["season"] != "all"]
    assert len(before) >= 2 * 9 * 8 * len(mission.SITES)  # by band, season and year
    assert not any(leans(row) for row in before if int(row["layer"]) < 8)
    for layer in range(1, 11):
        for values, left_ppm in (("raw", mission.TIR_BIAS_PPM), ("corrected", 0)):
            rows = [row for row in before if (row["layer"], row["values"]) == (str(layer), values)]
            check_layer(rows, left_ppm, {9: 0.5, 10: 1.5}.get(layer))


def check_tes(home):
    """Level 7 inherits up to 2.2 ppm likewise. The third site is past the correction's 45 N."""
    for site in ("NRT", "SYD"):
        for level in range(1, 8):
            rows = bias_rows(home, product="tes", rule="averaged-box", layer=level, site=site)
            check_layer(rows, mission.TES_BIAS_PPM, {7: 3.0}.get(level))


def check_our_own_retrievals(home):
    for layer in range(1, 11):
        rows = bias_rows(home, product="gosat-tir", rule="radius", layer=layer)
        # The mission has 54 spectra, each with about 4 ppm of noise. Layer 10 uses 21.
        assert_recovered([row for row in rows if "synthetic" in row["version"]], 0, 1.0)


def check_the_alarm(alarm):
    assert (alarm["product"], alarm["version"]) == ("gosat-tir", "V01.00")
    assert (alarm["state"], alarm["kind"], alarm["simulated"]) == ("firing", "drift", True)
    assert abs(MONTHS.index(alarm["onset"]) - MONTHS.index(ONSET)) <= 3
    assert alarm["evidence"]["onset_earliest"] <= ONSET <= alarm["evidence"]["onset_latest"]
    assert alarm["first_alarm"] > ONSET
    assert alarm["slope_ppm_per_year"] == pytest.approx(mission.DRIFT_PPM_PER_YEAR, rel=0.25)

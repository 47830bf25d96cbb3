"""quality.csv and the intervals, from the files of an uneven mission."""

import numpy as np
import pytest

from co2watch.settings.quality import QualitySettings
from tests import uneven_mission as mission
from tests.harness import bias_rows, ingest, new_store, published_rows

pytestmark = [pytest.mark.slow, pytest.mark.one_database]


def test_quality_recovers_site_biases_and_a_drift_and_is_judged_by_the_settings(tmp_path):
    def figures(version):
        [row] = [
            row for row in published_rows(tmp_path, "quality.csv") if row["version"] == version
        ]
        return {name: float(text) if "ppm" in name else text for name, text in row.items()}

    with new_store(tmp_path) as store:
        ingest(store, mission.write_mission(tmp_path / "files", 28, 65))
    steady, drifting = figures(mission.STEADY), figures(mission.DRIFTING)
    sites_ppm = [bias_ppm for _, _, bias_ppm in mission.SITES.values()]
    assert drifting["site_scatter_ppm"] == pytest.approx(np.std(sites_ppm, ddof=1), abs=0.3)
    assert steady["relative_accuracy_ppm"] < 2 * steady["accuracy_noise_ppm"]
    low, high = (drifting[f"drift_{end}_ppm_per_year"] for end in ("low", "high"))
    assert 0.1 < low < mission.DRIFT_PPM_PER_YEAR < high
    assert (drifting["stability_verdict"], steady["stability_verdict"]) == (
        "not-met",
        "too-few-data",
    )
    single_ppm = np.linalg.norm([mission.OVERPASS_PPM, mission.FLIGHT_PPM, mission.NOISE_PPM])
    assert steady["precision_ppm"] == pytest.approx(single_ppm, rel=0.15)
    assert steady["precision_verdict"] == "not-met"

    [row] = bias_rows(tmp_path, version=mission.STEADY)
    assert int(row["n_references"]) > int(row["n_overpasses"])
    assert float(row["bias_low_ppm"]) < mission.BIAS_PPM < float(row["bias_high_ppm"])
    assert float(row["standard_error_ppm"]) > mission.OVERPASS_PPM / np.sqrt(
        int(row["n_overpasses"])
    )

    with new_store(tmp_path, quality=QualitySettings(precision_ppm=[1, 4, 8])) as store:
        ingest(store)
    assert figures(mission.STEADY)["precision_verdict"] == "breakthrough"

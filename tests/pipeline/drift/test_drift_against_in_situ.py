"""A month's bias is that of the bias statistics, and a changing mix of sites is no step."""

from datetime import date

import numpy as np
import pytest

from co2watch.formats.base.source import Source
from co2watch.formats.own.bias_series import read_bias_series
from co2watch.simulate import aircraft, oco
from tests.harness import bias_rows, ingest, published_rows

pytestmark = [pytest.mark.slow, pytest.mark.one_database]

# Park Falls and Amsterdam share a band, and Sydney lies in another.
LEF, AMS, SYD = (45.9, -90.3), (52.3, 4.8), (-33.9, 151.2)


def test_a_site_that_opens_moves_the_bias_and_not_the_tested_value(store, tmp_path):
    def bias_ppm(_time, latitude, _layer):
        return 3.0 * (latitude > 50)

    for month in range(1, 9):
        day, places = date(2020, month, 15), [LEF, SYD, AMS][: 2 + (month > 4)]
        oco.write_oco(tmp_path, day, bias_ppm=bias_ppm, n=0, places=places, noise_ppm=0.1)
        aircraft.write_flights(tmp_path / f"flights-{month}.csv", [day], places)
    ingest(store, *tmp_path.glob("*.*"))

    for band, step_ppm in (("40N-60N", 1.5), ("all", 1)):
        key = f"oco2/11.1.00/same-day-box/land/{band}/column/simulated"
        points = [row for row in published_rows(store, "drift_series.csv") if row["series"] == key]
        for point in points:
            [row] = bias_rows(store, month=point["month"], band=band, surface="land")
            for name in ("bias_ppm", "standard_error_ppm", "n"):
                assert point[name] == row[name]
            assert float(point["adjusted_standard_error_ppm"]) >= float(
                row["standard_error_ppm"] or 0.01
            )
        plain, adjusted = (
            np.diff(np.reshape([float(point[name]) for point in points], (2, 4)).mean(axis=1))
            for name in ("bias_ppm", "adjusted_bias_ppm")
        )
        # Both also hold the aircraft columns' own error, which varies with the season.
        assert plain - adjusted == pytest.approx(step_ppm, abs=0.15)
        assert abs(adjusted) < plain / 2

        with Source(store.settings.published / "drift_series.csv") as source:
            [read] = [one for one in read_bias_series(source)[0] if one.name == key]
        assert read.bias_ppm.tolist() == [float(point["adjusted_bias_ppm"]) for point in points]

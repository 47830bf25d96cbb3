from datetime import date

import numpy as np
import pytest

from co2watch.pipeline.drift import against_noaa
from co2watch.settings.drift import DriftSettings
from co2watch.settings.mean import MeanSettings
from co2watch.simulate import swir, tir, truth
from tests.harness import ingest, new_store, published_rows


def write_noaa(path, months, offset_ppm=1.0):
    lines = ["year,month,decimal,average,average_unc,trend,trend_unc"]
    for name in months:
        year, month = map(int, name.split("-"))
        ppm = truth.global_mean_ppm(name) + offset_ppm
        lines.append(f"{year},{month},{year + (month - 0.5) / 12:.3f},{ppm:.2f},0.1,400,0.1")
    path.write_text("\n".join(lines) + "\n")
    return path


def series(store, product):
    with store.read() as db:
        return against_noaa.series(store, db, product)


def months_by_version(store, product):
    return {one.labels.version: [*map(str, one.months)] for one in series(store, product)}


@pytest.mark.slow
def test_an_injected_drift_shows_as_the_published_mean_minus_noaa(store, tmp_path):
    months = [f"{year}-04" for year in range(2015, 2021)]
    files = [
        swir.write_l3(tmp_path, month, offset_ppm=0.3 * years, noise_ppm=0.2, simulated=False)
        for years, month in enumerate(months)
    ]
    ingest(store, *files)
    assert series(store, "gosat-swir-l3") == []
    ingest(store, write_noaa(tmp_path / "noaa.csv", months[:-1]))

    [found] = series(store, "gosat-swir-l3")
    assert found.labels == ("gosat-swir-l3", "V03.05", "noaa", "all", "all", "column", False)
    rows = published_rows(store)[:-1]
    expected = [float(row["co2_ppm"]) - truth.global_mean_ppm(row["month"]) - 1 for row in rows]
    assert found.bias_ppm == pytest.approx(expected, abs=0.01)
    errors = [float(row["uncertainty_ppm"]) for row in rows]
    assert found.standard_error_ppm == pytest.approx(errors, abs=0.005)
    assert np.polyfit(range(5), found.bias_ppm, 1)[0] == pytest.approx(0.3, abs=0.02)
    assert found.n.tolist() == [1] * 5

    ingest(store, write_noaa(tmp_path / "later.csv", months, offset_ppm=2))
    [later] = series(store, "gosat-swir-l3")
    assert later.bias_ppm[:-1] == pytest.approx(found.bias_ppm - 1)
    with new_store(store.settings.home, drift=DriftSettings(against_noaa=False)) as switched_off:
        assert series(switched_off, "gosat-swir-l3") == []


@pytest.mark.slow
def test_mixed_thin_preliminary_and_simulated_months_are_left_out(tmp_path):
    def days(month, *numbers, version="V03.05", simulated=False):
        options = {"version": version, "simulated": simulated, "n": 800}
        return [swir.write_l2(tmp_path, date(2016, month, day), **options) for day in numbers]

    files = [
        *days(1, 10, 20, version="V02.60"),
        *days(2, 10, version="V02.60"),
        *days(2, 20),
        *days(3, 10, 20),
        *days(4, 10),
        *days(5, 10, 20, simulated=True),
        *days(6, 10, 20),
        tir.write_tir(tmp_path, date(2016, 1, 10), n=5, simulated=False),
        write_noaa(tmp_path / "noaa.csv", [f"2016-0{month}" for month in range(1, 8)]),
    ]
    with new_store(tmp_path / "home", mean=MeanSettings(thin_days=2, thin_boxes=10)) as store:
        ingest(store, *files)
        assert len(published_rows(store)) == 6
        expected = {"V02.60": ["2016-01"], "V03.05": ["2016-03"]}
        assert months_by_version(store, "gosat-swir") == expected
        assert series(store, "gosat-tir") == []
        ingest(store, *days(6, 30))
        assert months_by_version(store, "gosat-swir")["V03.05"] == ["2016-03", "2016-06"]


def test_the_real_record_keeps_within_a_quarter_ppm_of_noaa(store, provider_data, real_data):
    ingest(store, provider_data / "l3", real_data / "series" / "co2-mm-gl.csv")
    [found] = series(store, "gosat-swir-l3")
    number = found.months.astype(int)
    design = np.c_[number / 12, np.eye(12)[number % 12]]
    fit = np.linalg.lstsq(design, found.bias_ppm)[0]
    assert number.size == 174
    assert abs(fit[0]) < 0.03
    assert np.std(found.bias_ppm - design @ fit) < 0.25

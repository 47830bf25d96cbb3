import numpy as np
import pytest

from co2watch.data.tables import climate
from co2watch.science.stratosphere import age_of_air_years
from co2watch.science.times import YEAR_S
from tests.flights import seconds

MID_MONTHS_S = np.array([seconds(f"2021-{month:02}-16") for month in range(1, 13)])


def test_tropopause_at_35_north_follows_the_seasons():
    assert climate().tropopause_hpa(MID_MONTHS_S[[0, 6]], 35) == pytest.approx([214, 124], abs=4)


def test_tropopause_reproduces_the_reanalysis(real_data):
    table = np.loadtxt(real_data / "model/tropopause_ncep_hPa.csv", delimiter=",", skiprows=1)
    error_hpa = climate().tropopause_hpa(MID_MONTHS_S, table[:, :1]) - table[:, 1:]
    assert np.sqrt(np.mean(error_hpa**2)) < 2
    assert np.abs(error_hpa).max() < 8


def test_record_reproduces_noaas_deseasonalised_series(real_data):
    path = real_data / "series/co2-mm-gl.csv"
    year, ppm = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 4)).T
    assert climate().troposphere_ppm((year - 1970) * YEAR_S) == pytest.approx(ppm, abs=0.4)


def test_record_keeps_growing_past_both_ends():
    ppm = climate().troposphere_ppm([seconds(year) for year in ("1970", "1971", "2040", "2041")])
    assert 1 < ppm[1] - ppm[0] < 2 < ppm[3] - ppm[2] < 3


def test_inoues_record_is_right_in_2006_and_about_7_ppm_low_in_2024():
    time_s = [seconds("2006-07-02"), seconds("2024-07-02")]
    inoue_ppm = climate().troposphere_ppm(time_s, "inoue")
    assert inoue_ppm[0] == pytest.approx(381.2, abs=0.01)
    assert climate().troposphere_ppm(time_s) - inoue_ppm == pytest.approx([0, 7], abs=0.5)


def test_unknown_record_is_refused():
    with pytest.raises(ValueError, match="noaa, inoue"):
        climate().troposphere_ppm(0.0, "mlo")


@pytest.mark.parametrize(
    ("latitude", "tropopause_m", "lowest_km", "years"),
    [
        (0, 16_500, 16, [0.37, 0.59, 0.54, 1.62, 2.61, 2.82, 3.47, 3.40, 3.92]),
        (40, 12_000, 12, [0.78, 0.79, 1.25, 1.88, 3.03, 4.16, 4.56, 4.75, 4.78, 4.75, 4.74]),
    ],
)
def test_age_of_air_agrees_with_ages_from_co2(latitude, tropopause_m, lowest_km, years):
    """The table is ESMValTool's, and independent of the formula."""
    error = age_of_air_years(np.arange(lowest_km, 33, 2) * 1e3, latitude, tropopause_m) - years
    assert np.abs(error).max() < 1.1
    assert np.sqrt(np.mean(error**2)) < 0.65

"""Real files against counts and means that an independent script computed."""

import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.base.summary import summarise
from co2watch.formats.registry import read_file


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pattern", "kind", "count", "mean_ppm"),
    [
        ("aircraft/*c130_merge_20160727*", "aircraft", 3334, 402.3743),
        ("aircraft/*b200_merge_20170215*", "aircraft", 1374, 409.3272),
        ("aircraft/*c130_merge_20171024*", "aircraft", 2023, 407.1395),
        ("aircraft/MER-TOGA*", "aircraft", 252, 403.4095),
        ("aircraft/aircore_sod*", "aircraft", 3013, 401.9579),
        ("aircraft/HIPPO*pfp.txt", "aircraft", 1296, 388.3480),
        ("aircraft/HIPPO*medusa.txt", "aircraft", 1558, 388.1863),
        ("ground/co2_lef*", "tower", 5504, 404.5143),
        ("ground/co2_sgp*", "tower", 401, 421.1451),
    ],
)
def test_public_file_gives_its_count_and_mean(real_data, pattern, kind, count, mean_ppm):
    summary = summarise(read_file(next(real_data.glob(pattern))))
    assert (summary["kind"], summary["count"]) == (kind, count)
    assert summary["co2_mean_ppm"] == pytest.approx(mean_ppm, abs=6e-5)
    assert not [note for note in summary["notes"] if "disagree" in note]


@pytest.mark.parametrize(
    ("pattern", "kind", "count", "mean_ppm"),
    [
        ("co2_con*", "aircraft", 318, 379.2613),
        ("hw*", "ground-column", 64, 420.8328),
        ("ICOS_ATC_NRT_GAT*", "tower", 23, 419.2309),
        ("Reference_Output_Example_Sodankyla*", "ground-column", 26, 405.4694),
        ("DECC-picarro_TAC*", "tower", 30, 407.9297),
    ],
)
def test_providers_file_gives_its_count_and_mean(provider_data, pattern, kind, count, mean_ppm):
    summary = summarise(read_file(next((provider_data / "insitu").glob(pattern))))
    assert (summary["kind"], summary["count"]) == (kind, count)
    assert summary["co2_mean_ppm"] == pytest.approx(mean_ppm, abs=6e-5)


@pytest.mark.parametrize(("site", "count", "ground_m"), [("htm", 100, 115), ("ssl", 94, 1205)])
def test_hourly_tower_is_centred_on_the_half_hour(provider_data, site, count, ground_m):
    tower = read_file(next((provider_data / "insitu").glob(f"co2_{site}*")))
    assert (tower.kind, tower.sizes["sample"], tower.scale) == ("tower", count, "X2019")
    assert (tower.time.dt.minute == 30).all()
    assert (tower.ground_altitude == ground_m).all()


def test_tccon_dry_prior_and_weights_give_the_files_own_prior_column(provider_data):
    import netCDF4

    path = next((provider_data / "insitu").glob("hw*"))
    columns = read_file(path)
    with netCDF4.Dataset(path) as file:
        stated_ppm = file["prior_xco2"][:].data
        dry_sum = (file["integration_operator"][:] * (1 - file["prior_h2o"][:])).sum(axis=1).data
    integrated_ppm = (columns.prior * columns.pressure_weight).sum("layer")
    np.testing.assert_allclose(integrated_ppm * dry_sum, stated_ppm, atol=0.03)


@pytest.mark.parametrize("site", ["LNK", "WAL"])
def test_extract_of_many_flights_agrees_with_pandas(real_data, site):
    import pandas as pd

    path = real_data / "aircraft" / f"act_america_near_{site}.csv"
    samples, table = read_file(path), pd.read_csv(path).sort_values("time", kind="stable")
    np.testing.assert_allclose(samples.co2, table.co2_ppm)
    np.testing.assert_allclose(samples.altitude, table.gps_alt_km * 1000)
    np.testing.assert_array_equal(samples.time, pd.to_datetime(table.time).dt.tz_localize(None))
    np.testing.assert_array_equal(samples.track, pd.factorize(table.flight)[0])


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("ch4_aoa*", "no CO2.*CH4"),
        ("ch4_inx*", "no CO2.*CH4"),
        ("*flag-metadata*", "no CO2 column"),
    ],
)
def test_file_without_co2_is_refused_by_cause(real_data, pattern, cause):
    with pytest.raises(InputError, match=cause):
        read_file(next((real_data / "aircraft").glob(pattern)))

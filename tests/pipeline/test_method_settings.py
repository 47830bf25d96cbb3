"""The numbers of the methods are settings: each one, changed, moves the result as it should."""

from collections import Counter
from datetime import date, timedelta

import netCDF4
import numpy as np
import pytest

from co2watch.formats.base.options import ReadOptions
from co2watch.formats.own.climatology_table import read_table
from co2watch.pipeline.mean.climatology import build_table
from co2watch.settings.mean import MeanSettings
from co2watch.settings.validation import ValidationSettings
from co2watch.simulate import aircraft, ground, model, oco, sampling, swir, tes, tir, truth
from tests.harness import bias_rows, ingest, new_store, published_rows
from tests.pipeline.matching.test_matching import exported
from tests.pipeline.mean.test_publication import in_boxes

pytestmark = [pytest.mark.slow, pytest.mark.one_database]

DAY, PARK_FALLS = date(2015, 7, 14), (45.9, -90.3)
# Days after the flight, and degrees north and east of it. A degree north is 111 km, one east 77.
OFFSETS = np.array(
    [(0, 0.5, 0), (0, 1.5, 0), (0, 3, 0), (0, 0, 7), (2, 0.5, 0), (4, 0.5, 0), (0, 7, 0)]
)
RULES = ["same-day-box", "radius", "averaged-box", "temperature", "ground-column"]
# How many of these soundings each rule takes by default.
TAKEN = dict(zip(RULES, [3, 3, 6, 7, 2], strict=True))


@pytest.fixture(scope="module")
def overpass(tmp_path_factory):
    """Soundings at known distances from a flight and a TCCON site, 20 minutes after its last."""
    folder = tmp_path_factory.mktemp("overpass")
    for days in np.unique(OFFSETS[:, 0]):
        day, (_, north, east) = DAY + timedelta(days), OFFSETS[OFFSETS[:, 0] == days].T
        time = sampling.local_time(day, PARK_FALLS[1], 16 + 10 / 60)
        place = PARK_FALLS[0] + north, PARK_FALLS[1] + east
        swir.write_l2_arrays(folder / f"{day}.h5", time, *place, 400, xco2_corrected=400)
    aircraft.write_flight(folder, DAY, PARK_FALLS)
    ground.write_tccon(folder, [DAY], PARK_FALLS)
    return folder


def validated(home, *files, **settings):
    with new_store(home, validation=ValidationSettings(**settings)) as store:
        assert ingest(store, *files)["problems"] == []
        return exported(store)


def taken(pairs):
    """Return for each rule the most soundings that count with one reference."""
    counts = Counter()
    for pair in pairs:
        counts[pair["rule"], pair["reference"]] += int(pair["n_soundings"]) * (
            pair["used"] == "true"
        )
    return {r: max((n for (of, _), n in counts.items() if of == r), default=0) for r in RULES}


@pytest.mark.parametrize(
    ("settings", "counts"),
    [
        ({}, TAKEN.values()),
        (
            {
                "box_degrees": 2,
                "radius_hours": 24,
                "average_latitude": 2,
                "temperature_days": 3,
                "ground_degrees": 1,
            },
            [2, 2, 5, 6, 1],
        ),
        (
            {
                "radius_km": 400,
                "average_longitude": 5,
                "temperature_latitude": 5,
                "ground_minutes": 15,
            },
            [3, 4, 5, 6, 0],
        ),
        ({"average_days_apart": 0.5, "temperature_longitude": 5}, [3, 3, 0, 6, 2]),
    ],
)
def test_each_limit_of_a_rule_takes_the_soundings_inside_it(overpass, tmp_path, settings, counts):
    # So wide a scale of temperature leaves place and time to decide.
    pairs = validated(tmp_path, overpass, column_rules=RULES, temperature_k=100, **settings)
    assert list(taken(pairs).values()) == list(counts)


def test_a_profile_beyond_the_reach_of_a_site_is_averaged_by_days(overpass, tmp_path):
    granules = overpass.glob("*.h5")
    flight = aircraft.write_flight(tmp_path, DAY, (PARK_FALLS[0] + 1, PARK_FALLS[1]))
    pairs = validated(
        tmp_path,
        flight,
        *granules,
        rules={"gosat-swir": ["averaged-box", "temperature"]},
        site_km=50,
        average_days=3,
        temperature_k=1e-4,
    )
    assert {(p["rule"], p["site"], p["n_soundings"]) for p in pairs} == {
        ("averaged-box", "47N 90W", "5")
    }


def test_a_cruise_counts_in_its_own_area_and_in_the_layers_near_it(tmp_path):
    files = [
        aircraft.write_flight(tmp_path, DAY, PARK_FALLS, top_m=9000),
        tir.write_tir(tmp_path, DAY, n=0, places=[PARK_FALLS, (45, 10)]),
    ]
    lakes = {"name": "Lakes", "south": 40, "north": 50, "west": -100, "east": -80}

    def found(**settings):
        pairs = validated(tmp_path, *files, areas=[lakes], **settings)
        level = [pair for pair in pairs if pair["rule"] == "level-flight"]
        return {(pair["site"], pair["n_soundings"], int(pair["layer"])) for pair in level}

    # The cruise is at 314 hPa. Layers 7, 8 and 9 are 1.1 km below it, level, and 1.2 km above.
    assert found() == {("Lakes UT", "4", 8)}
    assert found(cruise_layer_m=1600) == {("Lakes UT", "4", layer) for layer in (7, 8, 9)}
    assert found(cruise_min_m=10_000) == set()


def test_cloud_is_screened_and_the_predicted_error_is_that_of_the_mean(tmp_path):
    granule = tes.write_tes(tmp_path, DAY, n=0, places=[PARK_FALLS], noise_ppm=4)
    with netCDF4.Dataset(granule) as file:
        depth = file["Retrieval/AverageCloudEffOpticalDepth"][:]
    flight = aircraft.write_flight(tmp_path, DAY, PARK_FALLS)
    for settings, limit in (({}, 0.5), ({"max_cloud_depth": 0.2}, 0.2)):
        validated(tmp_path, granule, flight, **settings)
        [row] = bias_rows(tmp_path, rule="averaged-box", layer=4)
        clear = np.count_nonzero(depth < limit)
        assert int(row["n_soundings"]) == clear < depth.size
        assert float(row["predicted_error_ppm"]) == pytest.approx(4 / np.sqrt(clear), rel=0.02)


def test_the_uncertainty_of_a_column_follows_from_its_four_parts(tmp_path):
    parts = ("boundary_layer", "sampled", "unsampled_troposphere", "stratosphere")
    flight = aircraft.write_flight(tmp_path, DAY, PARK_FALLS, top_m=7000)
    edges_hpa = truth.pressure_hpa(DAY, *PARK_FALLS, np.array([0, 1500, 7000]))
    shares = []
    for part in parts:
        validated(tmp_path, flight, **{f"{name}_sd_ppm": 10 * (name == part) for name in parts})
        shares.append(float(published_rows(tmp_path, "profiles.csv")[0]["uncertainty_ppm"]) / 10)
    assert shares[:2] == pytest.approx(-np.diff(edges_hpa) / truth.SURFACE_HPA, abs=0.01)
    assert min(shares) > 0.1
    assert sum(shares) == pytest.approx(1, abs=0.003)


def test_the_reach_of_a_tower_and_the_least_span_of_a_profile(tmp_path):
    files = [
        aircraft.write_flight(tmp_path, DAY, PARK_FALLS, top_m=7000),
        ground.write_tower(tmp_path, DAY, DAY, (PARK_FALLS[0] + 0.7, PARK_FALLS[1])),  # 78 km off
    ]

    def profile(**settings):
        validated(tmp_path / "home", *files, **settings)
        return published_rows(tmp_path / "home", "profiles.csv")[0]

    assert profile()["status"] == "usable"
    assert "tower" not in profile()["notes"]
    assert "completed by a tower" in profile(tower_km=100)["notes"]
    assert profile(min_span_m=8000)["status"] != "usable"


def test_a_curve_needs_enough_profiles_and_reaches_a_little_past_them(tmp_path):
    days = [DAY - timedelta(days=45 * number) for number in range(10)]  # 20 profiles
    files = [
        aircraft.write_flights(tmp_path / "flights.csv", days, [PARK_FALLS]),
        swir.write_l2(tmp_path, DAY + timedelta(days=20), n=1, places=[PARK_FALLS]),
    ]

    def used(**settings):
        pairs = validated(tmp_path / "home", *files, column_rules=["fitted-curve"], **settings)
        return {pair["used"] for pair in pairs if pair["site"] == "LEF"}

    assert used() == {"true"}
    assert used(curve_margin_days=10) == used(curve_min_profiles=21) == {"false"}


def test_a_flight_on_the_newer_scale_is_converted_to_the_satellites(tmp_path):
    granule = oco.write_oco(tmp_path, DAY, n=0, places=[PARK_FALLS])  # on X2007
    flight = aircraft.write_flight(tmp_path, DAY, PARK_FALLS, layout="csv")
    biases = []
    for scale in ("X2007", "X2019"):
        stated = tmp_path / f"{scale}.csv"
        stated.write_text(f"# calibration scale: WMO CO2 {scale}\n{flight.read_text()}")
        validated(tmp_path / scale, granule, stated, stratosphere="top")
        [row] = bias_rows(tmp_path / scale)
        biases.append(float(row["bias_unsmoothed_ppm"]))
    assert biases[1] - biases[0] == pytest.approx(0.00079 * 398 - 0.142, abs=0.01)


def test_a_region_and_small_boxes_give_a_figure_if_the_settings_allow(tmp_path):
    granule = in_boxes(tmp_path / "g.h5", [(35, -90), (45, -90)], each=2)
    allowing = MeanSettings(min_soundings=2, min_sectors=1, both_hemispheres=False)
    with new_store(tmp_path, mean=allowing) as store:
        ingest(store, granule)
    [row] = published_rows(tmp_path)
    assert (row["n_soundings"], row["n_boxes"]) == ("4", "2")


def test_each_filter_keeps_a_parabola_and_damps_a_short_wave_as_defined(tmp_path):
    years = np.arange(72) / 12
    parabola_ppm, wave_ppm = 390 + 2 * years + 0.1 * years**2, np.sin(2 * np.pi * years / 1.5)
    places = [(45, 10), (45, 100), (-25, -100)]
    files = [
        in_boxes(tmp_path / f"{month}.h5", places, month, xco2=ppm)
        for month, ppm in zip(
            np.datetime64("2010-01") + np.arange(72), parabola_ppm + wave_ppm, strict=True
        )
    ]

    def column(table, name):
        return np.array([float(row[name]) for row in published_rows(tmp_path, table)])

    passed = {}
    for trend in ("noaa", "nies"):
        with new_store(tmp_path, mean=MeanSettings(trend=trend)) as store:
            ingest(store, *files)
        trend_ppm, middle = column("whole_atmosphere.csv", "trend_ppm"), slice(18, 54)
        passed[trend] = np.polyfit(wave_ppm[middle], (trend_ppm - parabola_ppm)[middle], 1)[0]
    # A wave of 18 months takes 548 days.
    assert passed["noaa"] == pytest.approx(0.5 ** ((667 / 548) ** 6), abs=0.05)
    # The trend is that of the record's means, which allow for the days that a month lacks.
    means = column("record.csv", "co2_ppm"), column("record.csv", "uncertainty_ppm")
    expected_ppm = plain_gaussian_process(*means)
    assert trend_ppm == pytest.approx(expected_ppm, abs=0.002)
    expected = np.polyfit(wave_ppm[middle], (expected_ppm - parabola_ppm)[middle], 1)[0]
    assert passed["nies"] == pytest.approx(expected, rel=0.03)


def plain_gaussian_process(co2_ppm, error_ppm):
    """Return the default trend by one solve. Level, slope and season get very wide priors."""
    months = np.arange(co2_ppm.size)
    years, lags, wide = (months - months.mean()) / 12, np.abs(months[:, None] - months), 1e6
    s = 5**0.5 * lags / 12
    trend = 0.44**2 * (1 + s + s**2 / 3) * np.exp(-s) + 0.03**2 * np.outer(years**2, years**2)
    trend += wide * (1 + np.outer(years, years))
    rest = wide * ((lags % 12 == 0) - 1 / 12) + np.diag(error_ppm**2 + 0.1**2)
    return co2_ppm.mean() + trend @ np.linalg.solve(trend + rest, co2_ppm - co2_ppm.mean())


def test_a_field_with_levels_gives_the_gap_filling_table_of_its_columns(tmp_path):
    months = np.datetime64("2015-01") + np.arange(12)
    table = tmp_path / "table.csv"
    table.write_text(build_table([model.write_model(tmp_path, m) for m in months], ReadOptions()))
    time = (months + np.timedelta64(15, "D"))[:, None, None]
    north, east = np.arange(-87.5, 90, 5)[:, None], np.arange(-175, 180, 10)
    weights = np.broadcast_to(np.cos(np.radians(north)), (12, 36, 36)).reshape(12, 18, 2, 6, 6)
    cells_ppm = truth.xco2_ppm(time, north, east).reshape(weights.shape)
    boxes_ppm = np.average(cells_ppm, (2, 4), weights)
    expected = boxes_ppm - boxes_ppm[:, 0].mean(axis=1)[:, None, None]
    assert read_table(table) == pytest.approx(expected, abs=0.15)


def test_the_ramp_and_inoues_record_move_a_column_by_what_they_change(tmp_path):
    place, later = (0, 20), DAY + timedelta(days=5)  # with a tropopause near 100 hPa
    low = aircraft.write_flight(tmp_path, DAY, place, top_m=7000, noise_ppm=0)
    cruise = aircraft.write_flight(tmp_path, later, place, noise_ppm=0, layout="csv")
    comment, header, *samples = (line.rpartition(",") for line in cruise.read_text().splitlines())
    raised = [f"{start},{float(ppm) + 10:.3f}" for start, _, ppm in samples]
    cruise.write_text("\n".join(["".join(comment), "".join(header), *raised, ""]))
    granule = oco.write_oco(tmp_path, DAY, n=0, places=[place])

    def column_ppm(**settings):
        pairs = validated(tmp_path, low, cruise, granule, **settings)
        return float(pairs[0]["reference_unsmoothed_ppm"])

    top_hpa, cruise_hpa = truth.pressure_hpa(DAY, *place, np.array([7000, 11_000]))
    rise_ppm = 10 + np.diff(truth.co2_ppm(DAY, *place, [top_hpa, cruise_hpa])).item()
    ramp_ppm = column_ppm(stratosphere="top", upper_troposphere="ramp")
    assert ramp_ppm - column_ppm(stratosphere="top") == pytest.approx(
        rise_ppm * (top_hpa + cruise_hpa) / 2 / truth.SURFACE_HPA, abs=0.1
    )
    # A tenth of the air is stratospheric, and it left the ground around 2014, when NOAA's annual
    # mean was 397.3 ppm.
    lower_ppm = 381.2 + 1.9 * (2014 - 2006) - 397.3
    assert column_ppm(record="inoue") - column_ppm() == pytest.approx(0.1 * lower_ppm, abs=0.04)

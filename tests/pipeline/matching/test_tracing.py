"""Every figure can be followed to its pairs, and every pair to its files."""

import re

import numpy as np
import pytest

import co2watch
from co2watch.pipeline.deciding import decide
from co2watch.pipeline.steps import drain
from co2watch.science.geometry import distance_km
from co2watch.simulate import aircraft
from tests.harness import ingest, new_store, published_rows
from tests.pipeline.matching.test_matching import exported, lite
from tests.traced_home import DAY, FARTHER, OUTLIER_PPM, PARK_FALLS, write_files
from tests.web_client import client_of, download, get

pytestmark = pytest.mark.slow

LABELS = ("surface", "site", "band", "season", "year", "month")


@pytest.fixture(scope="module")
def traced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("traced")
    with new_store(folder / "home") as store:
        assert ingest(store, write_files(folder / "files"))["problems"] == []
        yield store


@pytest.fixture(scope="module")
def client(traced):
    return client_of(traced)


def profiles_of(store, name):
    rows = published_rows(store, "profiles.csv")
    return [row for row in rows if row["file"].endswith(f"/{name}.csv")]


@pytest.mark.parametrize(("north", "site"), [(0.4, "LEF"), (0.5, "46N 90W")])
def test_a_profile_takes_a_site_only_within_50_km_and_shows_where_it_was_flown(
    store, tmp_path, north, site
):
    flown = PARK_FALLS[0] + north
    ingest(store, aircraft.write_flight(tmp_path, DAY, (flown, PARK_FALLS[1])))
    for row in published_rows(store, "profiles.csv"):
        assert row["site"] == site
        assert float(row["flown_latitude"]) == pytest.approx(flown, abs=0.02)
        assert float(row["latitude"]) == pytest.approx(45.9 if site == "LEF" else flown, abs=0.02)


def test_a_sounding_has_one_partner_at_the_nearest_place_though_another_is_nearer_in_time(traced):
    pairs = exported(traced, product="oco2", rule="same-day-box")
    assert len(pairs) == len({(pair["granule"], pair["sounding"]) for pair in pairs}) == 70
    assert {pair["site"] for pair in pairs} == {"LEF"}


def test_each_pair_names_its_sounding_and_its_profile_with_the_distance_between_them(traced):
    profiles = {row["id"]: row for row in published_rows(traced, "profiles.csv")}
    pairs = exported(traced, rule="same-day-box") + exported(traced, rule="radius")
    granules = {path: co2watch.read(path) for path in {pair["granule"] for pair in pairs}}
    assert len(granules) == 3
    for pair in pairs:
        sounding, profile = (
            granules[pair["granule"]].isel(sounding=int(pair["sounding"])),
            profiles[pair["profile"]],
        )
        value = sounding.xco2 if pair["layer"] == "0" else sounding.co2[int(pair["layer"]) - 1]
        assert float(pair["satellite_raw_ppm"]) == pytest.approx(float(value), abs=1e-3)
        assert pair["reference_file"] == profile["file"]
        km = distance_km(
            sounding.latitude,
            sounding.longitude,
            float(profile["latitude"]),
            float(profile["longitude"]),
        )
        hours = abs(sounding.time.values - np.datetime64(profile["time"][:-1])) / np.timedelta64(
            1, "h"
        )
        assert [float(pair["distance_km"]), float(pair["hours_apart"])] == pytest.approx(
            [float(km), hours], abs=0.002
        )


def test_means_and_ground_columns_name_their_files_too(traced):
    [mean] = [pair for pair in exported(traced, rule="averaged-box") if pair["layer"] == "3"]
    assert (mean["sounding"], "TES" in mean["granule"].upper()) == ("", True)
    assert mean["profile"].split("; ") == [row["id"] for row in profiles_of(traced, "next-year")]
    columns = exported(traced, rule="ground-column")
    assert {(pair["profile"], pair["reference_file"][-3:]) for pair in columns} == {("", ".nc")}
    assert max(float(pair["hours_apart"]) for pair in columns) <= 0.5


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("no-granule", "^no simulated granule that is in use"),
        ("beyond", r"the nearest good sounding of its time is 1[34]\d\d km away, outside its box"),
        (
            "farther",
            r"most to the \w+ of \S+ UTC at LEF \(\w+-\d\), which is nearer to them",
        ),
        ("high", r"its column is uncertain by 2\.\d\d ppm"),
    ],
)
def test_a_profile_says_why_it_has_no_pairs(traced, client, name, why):
    rows = profiles_of(traced, name)
    assert len(rows) == 2
    for row in rows:
        assert (row["n_pairs"], bool(re.search(why, row["why_no_pairs"]))) == ("0", True), row
        assert get(client, f"profiles/{row['id']}")["why_no_pairs"] == row["why_no_pairs"]


def test_a_profile_that_no_column_can_use_is_not_called_plainly_usable(traced, client):
    [status] = {row["status"] for row in profiles_of(traced, "high")}
    assert status.startswith("usable for layers only")
    assert get(client, "status")["profiles"] == {"usable": 10, status: 2}
    assert get(client, "profiles", usable=True, counts_for_columns=False)["total"] == 2


def test_the_reason_follows_a_granule_that_comes_and_a_winner_that_is_withdrawn(store, tmp_path):
    flights = (
        aircraft.write_flights(tmp_path / f"{n}.csv", [DAY], [at])
        for n, at in enumerate([PARK_FALLS, FARTHER])
    )
    ingest(store, *flights)
    assert profiles_of(store, 1)[0]["why_no_pairs"].startswith("no simulated granule")
    ingest(store, lite(tmp_path))
    for row in profiles_of(store, 0):
        assert "went to other profiles" in profiles_of(store, 1)[0]["why_no_pairs"]
        decide.withdraw(store, "a leak", profile_ids=[row["id"]])
        drain(store)
    assert sum(int(row["n_pairs"]) for row in profiles_of(store, 1)) == 4
    assert {row["why_no_pairs"] for row in profiles_of(store, 0)} == {"it is not usable: withdrawn"}


@pytest.mark.parametrize(
    ("wanted", "total"),
    [
        ({"site": "lef"}, 6),
        ({"site": " 42n  90w"}, 2),
        ({"flight": "üBER-lef"}, 2),
        ({"date": "2015-07-14"}, 8),
        ({"date": "20150714", "site": "Lef"}, 2),
        ({"date": "2016"}, 2),
        ({"flight": "%"}, 0),
    ],
)
def test_profiles_are_found_by_flight_date_and_site_in_any_case(client, wanted, total):
    assert get(client, "profiles", **wanted)["total"] == total


def test_a_date_that_is_none_is_refused_with_the_forms_that_work(client):
    answer = client.get("profiles", params={"date": "2015-13"})
    assert (answer.status_code, "2016-07-27" in answer.text) == (422, True)


def test_each_row_of_the_statistics_and_each_overpass_selects_its_own_pairs(client):
    series = ("product", "rule", "layer")
    for layer in (0, 5):
        for row in get(client, "bias", values="corrected", gain="all", layer=layer, limit=5000)[
            "items"
        ]:
            if row["rule"] in ("same-day-box", "radius", "ground-column") and row["n"]:
                wanted = {name: row[name] for name in (*series, *LABELS) if row[name] != "all"}
                assert get(client, "pairs", **wanted, used=True, limit=1)["total"] == row["n"], row
    overpasses = get(client, "overpasses", product="oco2")["items"]
    assert len(overpasses) == 3
    for row in overpasses:
        pairs = get(
            client, "pairs", **{name: row[name] for name in (*series, "overpass")}, used=True
        )
        assert np.mean([pair["difference_ppm"] for pair in pairs["items"]]) == pytest.approx(
            row["bias_ppm"]
        )
    assert [
        row["overpass"] for row in get(client, "overpasses", product="oco2", year="2016")["items"]
    ] == ["2016-05-09 LEF"]


def test_every_kind_of_pair_opens_with_its_map(client):
    for choice in get(client, "bias/choices")["items"]:
        wanted = {name: choice[name] for name in ("product", "rule", "layer")}
        [pair] = get(client, "pairs", **wanted, limit=1)["items"]
        detail = get(client, f"pairs/{pair['id']}")
        assert pair.items() <= detail.items()
        assert len(detail["map"]["paired"]) >= pair["n_soundings"]
        assert bool(detail["map"]["flight"]["latitude"]) == bool(pair["profile"])
    assert client.get(f"pairs/{'0' * 12}{pair['id'][12:]}").status_code == 404


def test_a_thinned_sample_keeps_the_outlier(client):
    sample = get(client, "pairs/sample", product="oco2", rule="same-day-box", size=5)
    assert (sample["total"], len(sample["items"])) == (70, 5)
    assert max(pair["difference_ppm"] for pair in sample["items"]) > OUTLIER_PPM - 3


def test_a_profiles_download_holds_only_the_selected_comparison(traced, client):
    profile = max(profiles_of(traced, "next-year"), key=lambda row: int(row["n_pairs"]))["id"]
    assert len({row["product"] for row in download(client, f"profiles/{profile}")}) == 3
    rows = download(client, f"profiles/{profile}", product="gosat-tir", rule="radius")
    assert {(row["product"], row["rule"]) for row in rows} == {("gosat-tir", "radius")}


def test_an_id_of_the_first_releases_still_names_its_profile(client):
    profile = get(client, "profiles")["items"][0]
    number = profile["id"].partition("-")[2]
    answers = (client.get(f"profiles/{granule}-{number}").json() for granule in range(1, 12))
    assert profile["id"] in [answer.get("id") for answer in answers]


def test_a_live_home_gives_what_is_published(traced):
    with co2watch.open_home(traced.settings.home) as home:
        for name, table in (
            ("bias_statistics", home.statistics()),
            ("overpasses", home.overpasses()),
        ):
            rows = published_rows(traced, f"{name}.csv")
            assert list(table) == list(rows[0])
            published = [float(row["bias_ppm"] or "nan") for row in rows]
            assert table.bias_ppm.tolist() == pytest.approx(published, abs=5.1e-4, nan_ok=True)
        assert list(home.quality()) == list(published_rows(traced, "quality.csv")[0])
        assert home.pairs().id.tolist() == [pair["id"] for pair in exported(traced)]
        pairs = home.pairs(product="oco2", rule="same-day-box", year=2016)
        assert (pairs.dtypes == home.pairs().dtypes).all()
        [pair] = pairs.head(1).itertuples()
        granule = home.granule(pair.granule)
        assert granule.xco2_corrected[pair.sounding] == pytest.approx(pair.satellite_ppm)
        profile = home.profile(pair.profile)
        assert profile.xco2_ppm == pytest.approx(pair.reference_unsmoothed_ppm)
        assert profile.co2_ppm.size == profile.n_samples
        assert home.profiles(site="lef").id.isin([pair.profile]).sum() == 1
        assert home.granules("oco2").time_start.dt.year.tolist() == [2015, 2016]
        assert home.pairs(product="oco3").empty
        with pytest.raises(co2watch.UsageError, match="sight"):
            home.pairs(sight="LEF")


def test_opening_a_folder_that_is_no_home_makes_nothing(tmp_path):
    with pytest.raises(co2watch.UsageError, match="no co2watch home"):
        co2watch.open_home(tmp_path)
    assert list(tmp_path.iterdir()) == []

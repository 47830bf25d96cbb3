import csv
import math
from datetime import date, datetime, timedelta
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch import data
from co2watch.data.tables import climate
from co2watch.errors import InputError
from co2watch.formats.base import schema
from co2watch.formats.own.coefficient_set import CoefficientSet, read_set, to_toml
from co2watch.pipeline.correcting import correction
from co2watch.science.pairs import Flag
from co2watch.simulate.tir import PRESSURE_HPA as TIR_HPA
from co2watch.store import catalogue

MONTHS = {"DJF": (0, 1, 2), "MAM": (3, 4, 5), "JJA": (6, 7, 8), "SON": (9, 10, 11)}
TES_HPA = np.array([1000, 908.514, 681.291, 510.898, 383.117, 287.298, 215.444, 161.561])


def shipped(name):
    return [read_set(data.COEFFICIENTS / f"{name}.toml")]


def own(products="gosat-tir", **form):
    content = {"name": "own", "products": products, "versions": "*", "source": "a test"}
    return CoefficientSet.model_validate({**content, "correction": form})


def profiles(times, latitude, pressure_hpa=TIR_HPA, *, name="gosat-tir", done=False, **more):
    times, latitude = np.broadcast_arrays(np.array(times, "datetime64[s]", ndmin=1), latitude)
    n = times.size
    arrays = {
        "time": times,
        "latitude": latitude.astype(float),
        "longitude": np.full(n, 12.0),
        "good": np.ones(n, bool),
        "co2": np.full((n, len(pressure_hpa)), 390.0),
        "pressure": np.tile(pressure_hpa, (n, 1)),
        **{key: np.asarray(value, float) for key, value in more.items()},
    }
    identity = schema.Identity("test", "profile", name, "v", "", precorrected=done)
    return schema.build(identity, arrays)


def middle_of(year, month):
    return np.datetime64(f"{year}-01") + np.timedelta64(month - 1, "M") + np.timedelta64(14, "D")


@pytest.fixture(scope="module")
def published(real_data):
    def rows(name):
        return list(csv.DictReader((real_data.parent / "published" / name).read_text().split()))

    return rows


@pytest.mark.slow
def test_tir_layers_5_and_6_get_the_published_table(published):
    rows = published("gosat_tir_v1_bias_layers_5_6.csv")
    assert len(rows) == 48
    missing = {"2011": [-7.5, -7.8], "2012": [-8.0, -8.3]}
    for row in rows:
        edges = float(row["lat_min"]), float(row["lat_max"]) - 0.01
        times = [middle_of(row["year"], month) for month in MONTHS[row["season"]]]
        dataset = profiles(*zip(*product(times, edges), strict=True))
        result = correction.apply(dataset, shipped("gosat-tir-v01"))
        bias = [row["layer5_bias_ppm"], row["layer6_bias_ppm"]]
        expected = np.array(bias if bias[0] else missing[row["year"]], float)
        assert result.ppm[:, 4:6] == pytest.approx(np.tile(390 - expected, (6, 1))), row
        assert not result.flags[:, 4:6].any()
        others = [*range(4), 6, 7, *range(11, 28)]
        assert (result.ppm[:, others] == 390).all()
        assert (result.flags[:, others] == Flag.UNCORRECTED).all()


def test_tir_layers_9_to_11_go_by_their_side_of_the_tropopause(published):
    rows = {(r["lat_min"], r["region"]): r for r in published("gosat_tir_v1_bias_utls.csv")}
    for (south, _), season in product(rows, MONTHS):
        times = [middle_of(2010, month) for month in MONTHS[season] if month]
        dataset = profiles(times, float(south), tropopause_pressure=[240] * len(times))
        result = correction.apply(dataset, shipped("gosat-tir-v01"))
        for layer, region in ((9, "UT"), (10, "LS"), (11, "LS")):
            row = rows.get((south, region))
            assert result.ppm[:, layer - 1] == pytest.approx(390 - float(row[season] if row else 0))
            assert (result.flags[:, layer - 1] & Flag.UNCORRECTED == 0).all() == bool(row)
        assert not (result.flags & Flag.CLIMATOLOGICAL_TROPOPAUSE).any()


def test_unpublished_times_and_places_stay_raw_and_flagged():
    times = ["2009-12-15", "2010-12-15", "2012-12-01", "2009-11-30", "2011-06-01", "2011-06-01"]
    result = correction.apply(
        profiles(times, [30, 30, 30, 30, 60, -40.01]), shipped("gosat-tir-v01")
    )
    assert result.ppm[:, 4] == pytest.approx([394.2, 393.9, 390, 390, 390, 390])
    assert (result.flags[:, 4] == Flag.UNCORRECTED).tolist() == [False] * 2 + [True] * 4
    assert (result.ppm[:, 8:11] == 390).all()  # no December is in the winter of the level flights


def test_a_climatological_tropopause_is_flagged_where_it_decided():
    dataset = profiles(["2010-04-15"] * 2, 50, tropopause_pressure=[np.nan, 100])
    result = correction.apply(dataset, shipped("gosat-tir-v01"))
    above = TIR_HPA[8:11] < climate().tropopause_hpa(1271289600, 50)
    assert above.any()
    assert result.ppm[0, 8:11] == pytest.approx(390 - np.where(above, 0.3, -1.7))
    assert result.ppm[1, 8:11] == pytest.approx(391.7)
    guessed = np.argwhere(result.flags & Flag.CLIMATOLOGICAL_TROPOPAUSE).tolist()
    assert guessed == [[0, 8], [0, 9], [0, 10]]


def test_the_high_latitude_stratosphere_is_mostly_prior_outside_its_summer():
    times = ["2010-04-15", "2010-07-15", "2010-04-15", "2014-07-15", "2014-01-15"]
    dataset = profiles(times, [65, 65, 59, -65, -65], tropopause_pressure=[240] * 5)
    flagged = correction.apply(dataset, shipped("gosat-tir-v01")).flags & Flag.MOSTLY_PRIOR != 0
    assert flagged.sum(axis=1).tolist() == [19, 0, 0, 19, 0]
    assert not flagged[:, :9].any()


def test_the_tes_kernel_is_scaled_by_the_published_factor_of_each_true_level(published):
    pressure, factor = np.array(
        [list(r.values()) for r in published("tes_kernel_factor.csv")], float
    ).T
    kernel = np.random.default_rng(0).uniform(-0.1, 0.2, (1, 14, 14))
    tes, tir = (
        correction.kernel_of(profiles("2010-01-01", 0, pressure, name=n, averaging_kernel=kernel))
        for n in ("tes", "gosat-tir")
    )
    for i, j in product(range(14), repeat=2):
        assert tes[0, i, j] == pytest.approx(kernel[0, i, j] * factor[j])
    assert (tir == kernel).all()
    between = [1020, math.sqrt(pressure[1] * pressure[2])]
    dataset = profiles("2010-01-01", 0, between, name="tes", averaging_kernel=np.ones((1, 2, 2)))
    assert correction.kernel_of(dataset)[0, 0] == pytest.approx([factor[0], factor[1:3].mean()])


@pytest.mark.slow
@given(st.datetimes(datetime(2005, 1, 1), datetime(2013, 1, 1)), st.integers(0, 3), st.integers(0))  # noqa: DTZ001
def test_tes_terms_match_plain_loops(published, time, below_ground, seed):
    factor = [float(row["factor"]) for row in published("tes_kernel_factor.csv")]
    random, time = np.random.default_rng(seed), time.replace(microsecond=0)
    kernel, raw = random.uniform(-0.05, 0.2, (8, 8)), random.uniform(370, 400, 8)
    raw[:below_ground] = kernel[:below_ground] = kernel[:, :below_ground] = np.nan
    dataset = profiles(time, 10, TES_HPA, name="tes", co2=[raw], averaging_kernel=[kernel])
    start, end = (datetime(time.year + n, 1, 1) for n in (0, 1))  # noqa: DTZ001
    year = time.year + (time - start) / (end - start)
    v5 = shipped("tes-v005")[0].correction.model_dump()
    cell = {"south": 10, "west": 10, "bias_ppm": 2}
    row = {"latitudes": [0, 20], "layers": [5], "bias_ppm": -1}
    for sets, fraction, add_ppm, residual_ppm in (
        (shipped("tes-prototype"), -0.0013, 0, 0),
        (shipped("tes-v005"), 0.0025 * (year >= 2010), 0.3 * (year - 2008), 0),
        (
            [
                own(
                    "tes",
                    **{**v5, "map": [cell, {**cell, "west": 5, "bias_ppm": 9}], "residual": [row]},
                )
            ],
            0.0025 * (year >= 2010),
            0.3 * (year - 2008) - 2,
            -1,
        ),
    ):
        expected = raw.copy()
        for i, j in product(range(below_ground, 8), repeat=2):
            expected[i] += kernel[i, j] * factor[j] * (raw[i] * fraction + add_ppm)
        expected[4] -= residual_ppm
        result = correction.apply(dataset, sets)
        assert result.ppm[0] == pytest.approx(expected, abs=1e-9, nan_ok=True)
        assert not result.flags.any()


def test_tes_stays_raw_outside_its_latitudes_and_without_a_kernel():
    kernel = np.tile(np.eye(8), (5, 1, 1))
    kernel[4] = np.nan
    places = ("2011-01-01", [-40.1, -40, 45, 45.1, 0], TES_HPA)
    for more, raw in (({"averaging_kernel": kernel}, [1, 0, 0, 1, 1]), ({}, [1] * 5)):
        result = correction.apply(profiles(*places, name="tes", **more), shipped("tes-v005"))
        assert (result.ppm == 390).all(axis=1).tolist() == raw
        assert (result.flags == Flag.UNCORRECTED).all(axis=1).tolist() == raw


@pytest.mark.parametrize("name", ["tes-v005", "tes-provider"])
def test_tes_terms_never_apply_twice(name):
    dataset = profiles(
        "2011-01-01", 0, TES_HPA, name="tes", done=True, averaging_kernel=[np.eye(8)]
    )
    result = correction.apply(dataset, shipped(name))
    assert (result.ppm == 390).all()
    assert not result.flags.any()


def test_the_forms_for_columns_correct_profiles_too():
    dataset = profiles(["2020-01-01", "2020-01-11"], 0, [900, 500], co2_provider=[[1e3, 391]] * 2)
    line = own(form="polynomial", epoch=date(2020, 1, 1), bias_ppm=[1, 0.1])
    assert correction.corrected_ppm(dataset, [line]).tolist() == [[389, 389], [388, 388]]
    assert (correction.corrected_ppm(dataset, [own(form="constant", bias_ppm=-2)]) == 392).all()
    by_provider = correction.corrected_ppm(dataset, [own(form="provider")])
    assert by_provider[0] == pytest.approx([np.nan, 391], nan_ok=True)  # 610 ppm is no correction
    assert np.isnan(correction.corrected_ppm(dataset, [])).all()


@pytest.mark.slow
@given(st.lists(st.integers(0, 199), max_size=20))
def test_a_subset_is_corrected_as_within_the_whole(chosen):
    random = np.random.default_rng(1)
    times = np.datetime64("2009-10-01") + random.integers(0, 500, 200).astype("timedelta64[D]")
    dataset, sets = profiles(times, random.uniform(-90, 90, 200)), shipped("gosat-tir-v01")
    whole = correction.apply(dataset, sets)
    part = correction.apply(dataset.isel(sounding=np.array(chosen, int)), sets)
    assert np.array_equal(part.ppm, whole.ppm[chosen])
    assert np.array_equal(part.flags, whole.flags[chosen])
    assert part.flags.dtype == np.uint32


def test_a_form_for_profiles_does_not_cover_columns():
    place = {"latitude": np.zeros(1), "longitude": np.zeros(1), "good": np.ones(1, bool)}
    arrays = {"time": np.array(["2010-05-01"], "datetime64[s]"), "xco2": np.array([400.0]), **place}
    dataset = schema.build(schema.Identity("test", "column", "oco2", "v", ""), arrays)
    sets = [*shipped("gosat-tir-v01"), *shipped("tes-v005"), own(form="constant", bias_ppm=1)]
    assert correction.corrected_ppm(dataset, sets).tolist() == [399]


def test_each_product_gets_its_shipped_set(store):
    with store.read() as db:
        sets = catalogue.active(db)
    days = date(2015, 1, 1), date(2015, 1, 1) + timedelta(days=1)
    for name, version, expected in [
        ("gosat-tir", "V01.00", ["gosat-tir-v01"]),
        ("gosat-tir", "V02.00", []),
        ("tes", "prototype", ["tes-prototype"]),
        ("tes", "v005", ["tes-v005"]),
        ("tes", "v007", ["tes-provider"]),
        ("oco2", "10", ["oco-provider"]),
        ("oco3", "11", ["oco-provider"]),
        ("acos", "9", ["acos-provider"]),
        ("cci-gosat2-srfp", "2.0.0", ["cci-provider"]),
        ("gosat2", "V02.00", []),
    ]:
        chosen = correction.choose(sets, name, version, days, has_provider_value=True)
        assert [item.name for item in chosen] == expected


def test_a_set_stored_earlier_keeps_its_canonical_form():
    stored = (
        '{"name":"a","products":["gosat-swir"],"versions":["V02.21"],"source":"b","correction":'
        '{"form":"polynomial","epoch":"2009-01-23","bias_ppm":[-1.76,0.0023],'
        '"hold_after":"2014-05-31"}}'
    )
    assert catalogue.parse(stored).canonical == stored


TABLE = """name = "mine"
product = "gosat-tir"
versions = "*"
source = "a test"
[correction]
form = "table"
rows = [
    { year = 2010, season = "DJF", latitudes = [0, 20], layers = [5, 6], bias_ppm = [-1, -2] },
    { season = "MAM", latitudes = [10, 30], layers = [6], bias_ppm = -3 },
]
"""
TES = TABLE.replace("gosat-tir", "tes").replace(
    '"table"\nrows',
    '"tes"\nadd_ppm_per_year = 0.3\nzero_year = 2008\nfraction_from = 2010-01-01\n'
    "map = [{ south = 5, west = -180, bias_ppm = 1 }, { south = 0, west = -180, bias_ppm = 1e-7}]\n"
    "residual",
)


@pytest.mark.parametrize("text", [TABLE, TES], ids=["table", "tes"])
def test_a_set_is_shown_with_one_row_a_line_and_reads_back(tmp_path, text):
    (tmp_path / "a").write_text(text)
    first = read_set(tmp_path / "a")
    (tmp_path / "b").write_text(to_toml(first))
    assert (
        read_set(tmp_path / "b").sha256 == catalogue.parse(first.canonical).sha256 == first.sha256
    )
    assert '{ season = "MAM", latitudes = [10.0, 30.0], layers = [6], bias_ppm = -3.0 }' in to_toml(
        first
    )


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (TABLE, '"MAM"', '"JF"', "rows 0 and 1.* two biases for one cell"),
        (TABLE, "[-1, -2]", "[-1]", "1 biases for 2 layers"),
        (TABLE, "[5, 6]", "[5, 5]", "a layer twice"),
        (TABLE, "[6]", "[0]", "greater than or equal to 1"),
        (TABLE, "[0, 20]", "[20, 0]", "south, north"),
        (TABLE, "-3 }", "-300 }", "-50"),
        (TABLE, '"gosat-tir"', '"oco2"', "corrects the profiles of gosat-tir and tes, not oco2"),
        (TABLE, '"gosat-tir"', '"gosat-*"', "not gosat-"),
        (TES, 'product = "tes"', 'product = "gosat-tir"', "profiles of tes"),
        (TES, "zero_year = 2008", "", "needs zero_year"),
        (TES, "south = 5", "south = 7", "multiple of 5"),
        (TES, "south = 5", "south = 0", "a cell twice"),
    ],
    ids=lambda value: value[:20].splitlines()[0] if value else "",
)
def test_a_wrong_table_is_refused_by_cause(tmp_path, text, old, new, cause):
    (tmp_path / "set.toml").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_set(tmp_path / "set.toml")

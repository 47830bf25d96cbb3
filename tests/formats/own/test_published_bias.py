import csv
import io

import numpy as np
import pytest
import xarray as xr

from co2watch.formats.own.published_bias import COLUMNS, to_csv, to_netcdf
from co2watch.science.pairs import Flag
from tests.pair_tables import make_pairs, table_of


def published(flags=0):
    pairs = make_pairs(
        7,
        site=["Sodankylä".encode()] * 6 + [b"=SUM(1,2)"],
        flags=[flags] * 6 + [Flag.UNCERTAIN_COLUMN],
        reference=range(7),
        reference_ppm=[400, 403, 406] * 2 + [400],
        raw_ppm=[401, 400, 399] * 2 + [0],
    )
    table = table_of(pairs).assign(product="oco2", version="B10", caveats="")
    return {name: table[name].tolist() for name in COLUMNS}


def opened(table, tmp_path):
    path = tmp_path / "bias.nc"
    path.write_bytes(to_netcdf(table, 7, "2024-01-01T00:00:00Z"))
    return xr.load_dataset(path)


def test_csv_leaves_missing_figures_empty_and_defuses_formulas():
    rows = list(csv.DictReader(io.StringIO(to_csv(published()).decode())))
    assert tuple(rows[0]) == COLUMNS
    names = "product", "simulated", "site", "n", "bias_ppm", "slope"
    assert [[row[name] for name in names] for row in rows[:3]] == [
        ["oco2", "false", "all", "6", "-3.000", "-0.333333"],
        ["oco2", "false", "'=SUM(1,2)", "0", "", ""],
        ["oco2", "false", "Sodankylä", "6", "-3.000", "-0.333333"],
    ]


@pytest.mark.parametrize("flags", [0, Flag.SIMULATED])
def test_netcdf_holds_the_whole_table_and_marks_simulated_data(flags, tmp_path):
    table = published(flags)
    dataset = opened(table, tmp_path)
    for name in COLUMNS:
        np.testing.assert_array_equal(dataset[name].values, table[name])
        assert dataset[name].attrs["long_name"]
    assert dataset["site"].encoding["dtype"] == "S1"
    assert dataset.attrs["revision"] == 7
    assert dataset.attrs["title"].startswith("SIMULATED") == bool(flags)


def test_empty_table_gives_a_header_and_a_valid_file(tmp_path):
    table = {name: [] for name in COLUMNS}
    assert to_csv(table).decode() == ",".join(COLUMNS) + "\n"
    dataset = opened(table, tmp_path)
    assert set(dataset.variables) == set(COLUMNS)
    assert dataset.sizes["row"] == 0

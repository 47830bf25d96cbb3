from importlib.resources import files

import numpy as np
import pytest

from co2watch.errors import InputError
from co2watch.formats.base.source import Source
from co2watch.formats.fields import cf_model
from co2watch.formats.own.climatology_table import format_table, read_table
from co2watch.science.climatology import box_means, deviations_from_box_means

TABLE = np.random.default_rng(0).normal(0, 3, (12, 18, 6))
TEXT = format_table(TABLE, "Made at Météo, 2020\nfor a test")
LINES = TEXT.splitlines()

SAVED = {
    "as written": TEXT.encode(),
    "marked, with CRLF": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ",").encode("cp1252"),
    "titled and sorted": "\n".join(["My table", LINES[2].upper(), *sorted(LINES[3:])]).encode(),
    "columns reversed": "\n".join(",".join(row.split(",")[::-1]) for row in LINES[2:]).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_back_to_four_decimals_however_it_was_saved(tmp_path, how):
    (tmp_path / "d.csv").write_bytes(SAVED[how])
    np.testing.assert_allclose(read_table(tmp_path / "d.csv"), TABLE, rtol=0, atol=5e-5)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,-85,-90,abc", "line 5: 'abc' is not a number"),
        ("1,-85,-90,", "line 5: deviation_ppm has no value"),
        ("1,-85,-90,inf", "line 5: 'inf' is not a number"),
        ("1,-85,-90,-999", "line 5: a deviation of -999 ppm"),
        ("1,-85,-90,0,25", "line 5: has 5 cells"),
        ("1,-85,-90", "line 5: has 3 cells"),
        ("1,-80,-90,0.1", "line 5: latitude -80 is not one of"),
        ("1,-85,-150,0.1", "line 5: month 1, latitude -85, longitude -150 is on line 4 too"),
        ("", "the first missing is month 1, latitude -85, longitude -90"),
    ],
)
def test_a_bad_row_is_refused_with_file_line_and_cause(tmp_path, row, cause):
    (tmp_path / "d.csv").write_text("\n".join([*LINES[:4], row, *LINES[5:]]), "utf-8")
    with pytest.raises(InputError, match=rf"d\.csv: .*{cause}"):
        read_table(tmp_path / "d.csv")


def test_a_missing_or_empty_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_table(tmp_path / "d.csv")
    (tmp_path / "d.csv").touch()
    with pytest.raises(InputError, match="no header line"):
        read_table(tmp_path / "d.csv")


@pytest.mark.parametrize("table", [TABLE[:11], TABLE * np.nan, TABLE + 400])
def test_a_table_that_could_not_be_read_back_is_not_written(table):
    with pytest.raises(ValueError, match="a table is"):
        format_table(table, "")


def test_the_shipped_table_is_reproduced_from_the_cams_field(real_data):
    with Source(real_data / "model" / "cams_xco2_2020_monthly.nc") as source:
        field = cf_model.read(source)
    means = box_means(field.latitude, field.longitude, field.xco2)
    table = deviations_from_box_means(field.time.values, means)
    credit = "Generated using Copernicus Atmosphere Monitoring Service information (2020)"
    shipped = files("co2watch.data") / "climatology_cams_2020.csv"
    assert format_table(table, credit).splitlines() == shipped.read_text("utf-8").splitlines()

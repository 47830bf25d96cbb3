import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.base.source import Source
from co2watch.formats.own import bias_series

HEADER = "series,month,bias_ppm\n"
ROWS = ["007,2010-01,0.5\n", "007,2010-02,\n", "007,2010-11,-1.25\n", "NA,2010-01,2\n"]
EXPECTED = {
    "007": [("2010-01", "0.5"), ("2010-02", "nan"), ("2010-11", "-1.25")],
    "NA": [("2010-01", "2.0")],
}


def read(folder, content, **options):
    path = folder / "bias.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with Source(path, options=ReadOptions(**options)) as source:
        return bias_series.read_bias_series(source)


def spelled(series):
    return {
        s.name: list(zip(map(str, s.months), map(str, s.bias_ppm), strict=True)) for s in series
    }


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.permutations(ROWS))
def test_rows_come_in_any_order(tmp_path_factory, rows):
    series, notes = read(tmp_path_factory.mktemp("rows"), HEADER + "".join(rows))
    assert (spelled(series), notes) == (EXPECTED, [])
    assert series[0].name == rows[0].split(",")[0]


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
        lambda text: "Monthly bias\n\n" + text.replace(HEADER, "Series, Month ,Bias (ppm),,\n"),
        lambda text: text.replace("NA,", HEADER + "NA,"),
        lambda text: text.replace("02,\n", "02,NaN\n"),
    ],
)
def test_files_as_people_save_them_read_alike(tmp_path, save):
    assert spelled(read(tmp_path, save(HEADER + "".join(ROWS)))[0]) == EXPECTED


@pytest.mark.parametrize(
    "month",
    ["2010-3", "2010/03", "201003", "03/2010", "Mar-10", "March 2010", "2010-03-15", "31.03.2010"],
)
def test_months_are_read_in_many_spellings(tmp_path, month):
    (series,), _ = read(tmp_path, f"{HEADER}a,{month},1\n")
    assert series.months == [np.datetime64("2010-03")]


def test_the_setting_resolves_an_ambiguous_date(tmp_path):
    with pytest.raises(InputError, match=r"reading\.date_order"):
        read(tmp_path, f"{HEADER}a,01/03/2010,1\n")
    (series,), _ = read(tmp_path, f"{HEADER}a,01/03/2010,1\n", date_order="day-first")
    assert series.months == [np.datetime64("2010-03")]


def test_counts_become_weights_and_fill_values_are_noted(tmp_path):
    text = "n,bias_ppm,month,series\n0,-999,2010-02,a\n12,1,2010-01,a\n"
    (series,), notes = read(tmp_path, text)
    assert (list(series.weights), np.isnan(series.bias_ppm[1])) == ([12, 0], True)
    assert "line 2 has bias_ppm '-999', which was read as missing" in notes[0]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("007,2010-1,3", "line 6 has month '2010-1' for the series '007', but line 2 has"),
        ("a,2010-13,3", "line 6 has month '2010-13', which is not a month"),
        ("a,2010.04,3", "line 6 has month '2010.04', which is not a month"),
        ("a,,3", "line 6 has month '', which is not a month"),
        ("a,2010-03,high", "line 6 has bias_ppm 'high', which is not a number"),
        ("a,2010-03,-inf", "line 6 has bias_ppm '-inf', which is not a number"),
        (",2010-03,1", "line 6 has series '', but every row needs a name"),
        ("\n# note\na,2010-03,1,5", "line 8 has 4 values where the header names 3"),
    ],
)
def test_a_bad_row_is_refused_by_line(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, HEADER + "".join(ROWS) + row + "\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (HEADER, "has a header but no rows"),
        (bytes(range(256)), "is not text"),
        ("series,month,ppm\na,2010-01,1\n", "has no column bias_ppm"),
        ("series,month,bias_ppm,month\n", "names the column month twice"),
        ("series,month,bias_ppm,n\na,2010-01,1,0\n", "line 2 has n '0', but a month with a bias"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("limit", "value"), [("MOST_MEGABYTES", 1e-5), ("MOST_ROWS", 3), ("MOST_MONTHS", 2)]
)
def test_limits_hold(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(bias_series, limit, value)
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, HEADER + "".join(ROWS))


@pytest.mark.parametrize(("encoding", "is_guessed"), [("cp1252", True), ("utf-16", False)])
def test_names_in_a_guessed_code_page_get_a_note(tmp_path, encoding, is_guessed):
    [series], notes = read(tmp_path, f"{HEADER}Zürich,2010-01,0.5\n".encode(encoding))
    assert series.name == "Zürich"
    assert any("not UTF-8" in note for note in notes) == is_guessed

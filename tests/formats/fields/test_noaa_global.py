import pytest

from co2watch.errors import IncompleteError, InputError
from co2watch.formats.base.source import Source
from co2watch.formats.fields import noaa_global
from co2watch.formats.registry import read_file

DATAHUB = """Date,Decimal Date,Average,Trend
2019-12,2019.958,411.5,0.1,411.1,0.06
2020-01,2020.042,412.5,0.1,411.3,0.06
"""
NOAA = """# Comments, as in NOAA's own files
year,month,decimal,average,average_unc,trend,trend_unc
2019,12,2019.958,411.5,0.1,411.1,0.06
2020,1,2020.042,412.5,-9.99,411.3,-9.99
"""


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "a").write_bytes(text.encode(encoding))
        return read_file(tmp_path / "a")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        DATAHUB,
        DATAHUB.replace(",0.1,", ",").replace(",0.06", ""),
        DATAHUB.replace("2019-12", "Dec-19").replace("2020-01", "01/01/2020"),
        DATAHUB.replace(",", ";").replace(".", ","),
        "Global CO2\n\n" + DATAHUB.replace("\n", ",,\r\n"),
        NOAA,
        NOAA.replace(",", "   ").replace("year", "# year"),
        NOAA + "2020,2,2020.125,-9.99,-9.99,-9.99,-9.99\n",
        NOAA + NOAA,
    ],
)
def test_every_layout_gives_the_same_series(read, text, encoding):
    data = read(text, encoding)
    assert data.time.dt.strftime("%F").values.tolist() == ["2019-12-01", "2020-01-01"]
    assert data.co2.values.tolist() == [411.5, 412.5]
    assert data.trend.values.tolist() == [411.1, 411.3]
    assert (data.slot, data.version, data.produced) == ("all", "", "2020-01")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Year,Annual Increase,Uncertainty\n2020,2.3,0.1\n", "annual growth"),
        ("# year  ann inc  unc\n2020 2.3 0.1\n", "annual growth"),
        (DATAHUB.replace("412.5,0.1", "412.5"), "line 3 has 5 values"),
        (DATAHUB.replace("412.5,0.1,411.3", "412.5,411.3,0.1"), "line 3.*shifted"),
        (DATAHUB.replace("412.5", "high"), "line 3: 'high'"),
        (DATAHUB.replace("2020-01", "2020-02"), "not in 2020-02"),
        (DATAHUB + "2020-01,2020.042,413,0.1,411.3,0.06\n", "twice"),
        (NOAA.replace(",41", ",33"), "another gas"),
        (NOAA.replace(",41", ",187"), "another gas"),
        ("Date,Decimal Date,Average,Trend\n", "no valid CO2"),
    ],
)
def test_doubtful_table_is_refused_by_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_file_cut_within_a_row_is_incomplete(read):
    with pytest.raises(IncompleteError):
        read(DATAHUB[:-18])


def test_other_tables_are_left_to_other_readers(tmp_path):
    (tmp_path / "a").write_text("date,co2,trend\n")
    with Source(tmp_path / "a") as source:
        assert not noaa_global.recognise(source)


@pytest.mark.parametrize(
    "header",
    [
        "Date,Decimal Date,Average,Interpolated,Trend,Number of Days",
        "year,month,decimal date,average,deseasonalized,ndays,sdev,unc",
        "# Mauna Loa\nyear,month,average,trend",
        "year,month,average",
    ],
)
def test_series_that_may_be_a_stations_is_refused(read, header):
    with pytest.raises(InputError, match=r"station.*global one"):
        read(header + "\n")


def test_series_needs_neither_decimal_dates_nor_a_trend(read):
    data = read("year,month,average,average_unc\n2020,1,401,0.1\n2020,2,402,0.1\n")
    assert (data.co2.values.tolist(), "trend" in data) == ([401, 402], False)


def test_real_series_takes_its_trend_from_the_fifth_column(real_data):
    data = read_file(real_data / "series" / "co2-mm-gl.csv")
    assert (data.co2[0], data.trend[0]) == (336.56, 335.92)
    assert "four names head six columns" in data.notes[0]

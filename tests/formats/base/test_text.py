import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from co2watch.errors import InputError
from co2watch.formats.base.text import Row, decode_text, is_text, parse_number, split_rows

TABLE = "site,temperature °C\nSodankylä,1.5\nRéunion,22\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("padding", ["", "\x1a", "\0\0\0"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_text_is_the_same_however_it_was_saved(encoding, ending, padding):
    data = (TABLE.replace("\n", ending) + padding).encode(encoding)
    assert is_text(data)
    assert decode_text(data) == TABLE


def test_japanese_code_page_is_detected():
    text = "# 成田空港の上空で観測された二酸化炭素の濃度です\n日付,濃度\n2020-01,410.5\n"
    assert decode_text(text.encode("cp932")) == text


def test_zeroed_block_is_refused_with_its_line():
    with pytest.raises(InputError, match="line 3 holds NUL"):
        decode_text(b"year,co2\n2020,412\n20\0\0\0\0\0,414\n")


@pytest.mark.parametrize("data", [bytes(100), bytes(range(256)), b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"])
def test_binary_is_not_text(data):
    assert not is_text(data)


@given(st.binary(max_size=60))
def test_any_bytes_are_decoded_or_refused(data):
    try:
        text = decode_text(data)
    except InputError:
        return
    assert not {"\r", "\0"} & set(text)


@pytest.mark.parametrize(
    "row", ["1979;336,5", "1979\t336,5", "  1979   336,5", '1979, "336,5"', '"1979" "336,5"']
)
def test_rows_keep_their_line_numbers_whatever_the_delimiter(row):
    rows = split_rows(f"# a; note, here\n\n{row}\n  \n{row}\n")
    assert rows == [Row(3, ["1979", "336,5"]), Row(5, ["1979", "336,5"])]


def test_sep_line_names_the_delimiter_and_empty_rows_are_skipped():
    assert split_rows("sep=|\na,b|c\n|\n") == [Row(2, ["a,b", "c"])]


@pytest.mark.parametrize(
    "cell", ["-1979,5", "-1,979.5", "-1.979,5", "-\uff11979\uff0e5", "\u22121\u00a0979,5"]
)
def test_numbers_are_read_in_any_locale(cell):
    assert parse_number(cell) == -1979.5


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_decimal_comma_equals_decimal_point(number):
    assert parse_number(repr(number).replace(".", ",")) == number


@pytest.mark.parametrize("cell", ["1.979.042", "1_000", "inf", "400 ppm", "1,2,3"])
def test_doubtful_numbers_are_refused(cell):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(cell)


def test_blank_cell_is_missing():
    assert math.isnan(parse_number(" "))

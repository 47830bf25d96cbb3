import zipfile

import openpyxl
import pytest

from co2watch.errors import IncompleteError, InputError
from tests.formats.in_situ_files import CLIMB, TIMES, assert_is_the_climb, read, xlsx


@pytest.fixture
def book(tmp_path):
    return xlsx(tmp_path / "a.xlsx")


def test_the_sheet_with_samples_is_found(tmp_path, book):
    assert_is_the_climb(read(tmp_path, book.read_bytes()))


def test_date_and_time_cells_combine_and_empty_last_cells_are_missing(tmp_path, book):
    edited = openpyxl.Workbook()
    edited.active.append(["Date", "Time", "Lat", "Lon", "p (hPa)", "alt (m)", "CO2", "Remark"])
    for time, row in zip(TIMES, CLIMB, strict=True):
        edited.active.append([time.date(), time.time(), *row[1:]])
    edited.save(book)
    assert_is_the_climb(read(tmp_path, book.read_bytes()))


def test_several_sheets_need_the_setting(tmp_path):
    content = xlsx(tmp_path / "a.xlsx", ["One", "Two"]).read_bytes()
    with pytest.raises(InputError, match=r"One, Two.*reading\.sheet"):
        read(tmp_path, content)
    assert_is_the_climb(read(tmp_path, content, sheet="two"))


def test_workbook_that_expands_too_far_is_refused(tmp_path, book):
    with pytest.raises(InputError, match=r"reading\.max_values"):
        read(tmp_path, book.read_bytes(), max_values=20)
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 20_000_000)
    with pytest.raises(InputError, match=r"expands to 20.*reading\.max_unpack_ratio"):
        read(tmp_path, book.read_bytes())


def test_cut_workbook_is_incomplete(tmp_path, book):
    with pytest.raises(IncompleteError):
        read(tmp_path, book.read_bytes()[:-200])

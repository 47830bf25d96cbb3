import pytest

from co2watch.errors import IncompleteError
from tests.formats.in_situ_files import CLIMB, ames, assert_is_the_climb, read


def test_free_text_variables_are_understood(tmp_path):
    samples = read(tmp_path, ames())
    assert_is_the_climb(samples)
    assert samples.format == "nasa-ames"


def test_rows_and_lists_may_run_over_several_lines(tmp_path):
    text = ames([part for row in CLIMB for part in (row[:4], row[4:])])
    assert_is_the_climb(
        read(tmp_path, text.replace("20 1001", "21 1001").replace("1 1 1 1 1", "1 1\n1 1 1"))
    )
    with pytest.raises(IncompleteError, match="4 of 6"):
        read(tmp_path, text.removesuffix("4500.5 404.25\n"))


def test_positive_fill_of_a_position_is_interpolated(tmp_path):
    samples = read(tmp_path, ames([CLIMB[0], (61260, 99999, 99999, *CLIMB[1][3:]), CLIMB[2]]))
    assert samples.latitude[1] == pytest.approx((40.85 + 41.02) / 2)
    assert samples.longitude[1] == pytest.approx((-96.75 - 96.51) / 2)
    assert "1 missing positions were interpolated in time" in samples.notes

import json

import pytest

from co2watch.errors import UsageError
from co2watch.formats.base.globs import matches
from co2watch.formats.base.options import ReadOptions
from co2watch.formats.registry import options_read_by, read_file, reader_versions
from co2watch.settings import INHERITED, load_settings
from tests.formats import in_situ_files as files

TWO_ENTRIES = """
[reading]
units = { alt = "m" }
[[reading.for]]
match = "japan/**"
time_zone = "Asia/Tokyo"
units = { p = "Pa" }
[[reading.for]]
match = "utc_*.csv"
time_zone = "UTC"
"""


@pytest.mark.parametrize(
    ("pattern", "matched", "unmatched"),
    [
        ("*.shp", "/in/a/b.shp", "/in/a.shp/b.csv"),
        ("**/flags/*", "/in/a/flags/b.ict", "/in/myflags/b.ict"),
        ("flags/*", "flags/b.ict", "/in/flags/a/b.ict"),
        ("a/**/b.csv", "/in/a/b.csv", "/in/a/xb.csv"),
        ("a/**.csv", "/in/a/x/y/b.csv", "/in/ba/b.csv"),
        ("a/", "/in/a/x/b.csv", "/in/a"),
        ("/in/*.csv", "/in/b.csv", "/old/in/b.csv"),
        ("rf0[1-3]?.csv", "/rf02a.csv", "/rf04a.csv"),
        ("a[!x]b", "/ayb", "/a/b"),
        ("a+(1)[.csv", "/a+(1)[.csv", "/aa1.csv"),
    ],
)
def test_a_pattern_matches_the_end_of_a_path(pattern, matched, unmatched):
    assert matches(pattern, matched)
    assert not matches(pattern, unmatched)


def test_entries_apply_to_their_paths_and_the_later_wins(tmp_path, monkeypatch):
    (tmp_path / "co2watch.toml").write_text(TWO_ENTRIES)
    settings = load_settings(tmp_path)
    assert settings.reading.for_path("/in/peru/a.csv") == ReadOptions(units={"alt": "m"})
    assert settings.reading.for_path("/in/japan/2019/a.csv") == ReadOptions(
        units={"alt": "m", "p": "Pa"}, time_zone="Asia/Tokyo"
    )
    assert settings.reading.for_path("/in/japan/utc_a.csv").time_zone == "UTC"
    monkeypatch.setenv(INHERITED, json.dumps(settings.model_dump(), default=str))
    assert load_settings(tmp_path) == settings


def test_a_file_is_read_with_the_options_of_its_path(tmp_path, monkeypatch):
    monkeypatch.setenv("CO2WATCH_READING__FOR", '[{"match": "jp.csv", "time_zone": "Asia/Tokyo"}]')
    for name, first in (("jp.csv", "07-27T08:00:00"), ("uk.csv", "07-27T17:00:00")):
        (tmp_path / name).write_text(files.csv().replace("Z", ""))
        samples = read_file(tmp_path / name, options=load_settings(tmp_path).reading)
        assert files.clocks(samples)[0] == first


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[reading.for]]\nsheet = 'a'", "entry 1 needs a pattern"),
        ("[reading.for]\nmatch = '*'", "two pairs of brackets"),
        ("[[reading.for]]\nmatch = 'a\\*'", "backslash"),
        ("[[reading.for]]\nmatch = 'a/*'\ntime_zone = 'Mars'", r"a/\*, time_zone: 'Mars' is not"),
        ("[[reading.for]]\nmatch = 'a/*'\nzone = 'UTC'", "zone: unknown key"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, text, cause):
    (tmp_path / "co2watch.toml").write_text(text)
    with pytest.raises(UsageError, match=cause):
        load_settings(tmp_path)


def test_an_option_concerns_only_the_readers_that_consult_it():
    options = ReadOptions(time_zone="Asia/Tokyo", max_file_mb=9, variables={"oco-lite": {"a": "b"}})
    read = {name: options_read_by(name, options) for name in reader_versions()}
    assert read["csv"] == read["xlsx"] == {"time_zone": "Asia/Tokyo"}
    assert read["oco-lite"] == {"variables": {"a": "b"}}
    assert read["nies-swir-l2"] == read["icartt"] == {}

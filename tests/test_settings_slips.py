import pytest

from co2watch import logs
from co2watch.errors import UsageError
from co2watch.services.cli.common import settings_for
from co2watch.settings import load_settings

AREA = "south = 0, north = 10, west = 0, east = 10"
SLIPS = {
    "inbox = 'C:\\Users\\lab'": "inbox: is a Windows path",
    'inbox = "D:\\new\\table"': "inbox: is a Windows path",
    'inbox = "E:/data"': "inbox: is a Windows path",
    "[retrieval]\nspectroscopy = '\\\\\\\\server\\\\lines'": "retrieval.spectroscopy.*backslash",
    'inbox = "~/inbox"': "in full",
    "inbox = /data/inbox": "needs quotes",
    "inbox = \u201cinbox\u201d": "typographic quotes",
    "workers =\u00a03": "no-break or wide space",
    "[[sources]]\nname = 'my source'\nurl = 'http://127.0.0.1/'": "name: use only ASCII letters",
    "workers = 1\nworkers = 2": "given twice",
    "inbx = 'a'": "did you mean inbox above",
    "time_zone = 'UTC'": r"did you mean time_zone under \[reading\]",
    "[mean]\ninbox = 'a'": "did you mean inbox above",
    "token = 'short'": "16 or more ASCII characters",
    "broker_url = 'localhost:6379'": "must start with redis://",
    "[validation]\nrules = { gosat = ['radius'] }": "no product gosat",
    f"[validation]\nareas = [{{ name = 'a', {AREA} }}, {{ name = 'A', {AREA} }}]": "given twice",
}


@pytest.mark.parametrize("text", SLIPS)
def test_slip_is_refused_in_words(tmp_path, text):
    (tmp_path / "co2watch.toml").write_text(text + "\n")
    with pytest.raises(UsageError, match=SLIPS[text]):
        load_settings(tmp_path)


def test_products_that_files_name_can_have_rules(tmp_path):
    rules = "{ cci-gosat-ocfp = ['radius'], cris-tir = ['radius'] }"
    (tmp_path / "co2watch.toml").write_text(f"[validation]\nrules = {rules}\n")
    assert len(load_settings(tmp_path).validation.rules) == 2


def test_command_warns_of_an_inbox_that_does_not_exist(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(logs, "configure", lambda *_: None)
    settings_for(tmp_path / "home")
    assert capsys.readouterr().err == ""
    settings_for(tmp_path / "home", inbox=tmp_path / "incomming")
    assert "incomming is missing" in capsys.readouterr().err

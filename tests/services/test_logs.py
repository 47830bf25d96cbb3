import json
import sys

from co2watch import logs
from co2watch.settings import load_settings
from tests.commands import as_a_new_process


def test_what_a_library_prints_becomes_events_of_the_json_log(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", sys.stderr)
    with as_a_new_process([], {}):
        logs.configure(load_settings(tmp_path, log_format="json"), "worker")
        logs.log_what_is_printed()
        print("Restoring", 1, "unacknowledged message(s)\n\nand more", file=sys.stderr)
    events = [json.loads(line) for line in capsys.readouterr().err.splitlines()]
    assert [(event["part"], event["text"]) for event in events] == [
        ("worker", "Restoring 1 unacknowledged message(s)"),
        ("worker", "and more"),
    ]

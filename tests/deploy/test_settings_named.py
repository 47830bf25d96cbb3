"""What both deployments tell the parts, against what the parts understand."""

import os
import re

import pytest

from co2watch.pipeline.running import liveness
from co2watch.settings import documented, load_settings
from co2watch.store.telemetry import Pulse
from tests.deploy.described import PARTS, ROOT

pytestmark = pytest.mark.slow

ONLY_FOR_SERVE = {"CO2WATCH_HOST", "CO2WATCH_PORT", "CO2WATCH_TOKEN"}


def test_every_variable_named_is_a_setting():
    """A misspelt variable is ignored without a word."""
    real = {"CO2WATCH_HOME"} | {
        "CO2WATCH_" + "__".join([*filter(None, table.split(".")), name]).upper()
        for table, name, *_ in documented()
    }
    files = [
        *ROOT.glob("docker/[!.]*"),
        *ROOT.glob("deploy/k8s/**/*.*"),
        ROOT / "docs/deployment.md",
    ]
    named = {name for file in files for name in re.findall(r"CO2WATCH_\w+", file.read_text())}
    assert named > ONLY_FOR_SERVE
    assert named - real == set()


@pytest.mark.parametrize("platform", PARTS)
def test_every_part_is_there_with_the_same_settings_and_volumes(platform):
    parts = PARTS[platform]()
    assert {" ".join(part.command) for name, part in parts.items() if name != "migrate"} == {
        f"co2watch {words}" for words in ("watch", "work", "work --retrieval", "schedule", "serve")
    }
    for container in (each for part in parts.values() for each in (part, *part.init)):
        shared = {
            name: value for name, value in container.env.items() if name not in ONLY_FOR_SERVE
        }
        assert (shared, container.mounts) == (parts["work"].env, parts["work"].mounts)
        assert container.mounts[container.env["CO2WATCH_HOME"]]
        # On a shared volume, one living part would vouch for all.
        assert container.mounts[container.env["CO2WATCH_PROBE_FILE"].rpartition("/")[0]] is None


@pytest.mark.parametrize("platform", PARTS)
@pytest.mark.parametrize("name", ["watch", "work", "retrieve", "schedule"])
def test_probes_and_grace_allow_what_the_settings_do(platform, name, tmp_path, monkeypatch):
    part = PARTS[platform]()[name]
    monkeypatch.setattr(os, "environ", part.env)
    settings = load_settings(tmp_path)
    patience_s = liveness.patience_s(settings, Pulse.WATCHER if name == "watch" else None)
    assert part.probes == [["co2watch", "probe", "--max-age", f"{patience_s:g}"]]
    assert part.grace_s >= settings.shutdown_seconds + 10

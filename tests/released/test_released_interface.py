"""All that a release offered is still there. Each test lists what has gone missing."""

import inspect
import json
import pkgutil

import pytest
import typer
from pydantic import BaseModel

from co2watch.services.cli import app
from co2watch.settings import Settings
from tests.drifting_mission import write_mission
from tests.harness import ingest, new_store, published_text
from tests.web_client import client_of


@pytest.fixture(scope="module")
def interface(release):
    return json.loads(release.with_suffix(".json").read_text())


@pytest.fixture(scope="module")
def publishing(tmp_path_factory, granules, real_data):
    """A new home, with enough in it for every table to be published."""
    folder = tmp_path_factory.mktemp("publishing")
    noaa = real_data / "series" / "co2-mm-gl.csv"
    with new_store(folder / "home") as store:
        ingest(store, *write_mission(folder / "files", range(1)), *granules[:3], noaa)
        yield store


def missing(released, today):
    """Compare two mappings of names to their members, such as commands to their flags."""
    assert released
    lost = [name for name in released if name not in today]
    return lost + [
        f"{name}: {member}"
        for name in released.keys() & today.keys()
        for member in released[name]
        if member not in today[name]
    ]


def flags_by_command(group, names=()):
    found = {}
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            found |= flags_by_command(command, (*names, name))
        else:
            flags = [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]
            found[" ".join([*names, name])] = flags
    return found


def setting_names(model, table=""):
    for name, field in model.model_fields.items():
        if inspect.isclass(field.annotation) and issubclass(field.annotation, BaseModel):
            yield from setting_names(field.annotation, f"{table}{name}.")
        else:
            yield f"{table}{field.alias or name}"


def test_every_part_of_the_interface_has_a_test_here(interface):
    assert set(interface) == {"commands", "routes", "metrics", "settings", "functions", "columns"}


def test_commands_keep_their_flags(interface):
    assert missing(interface["commands"], flags_by_command(typer.main.get_command(app))) == []


def test_settings_keep_their_names(interface):
    assert set(interface["settings"]) - set(setting_names(Settings)) == set()


def test_functions_keep_their_arguments_in_order(interface):
    today = {
        name: list(inspect.signature(pkgutil.resolve_name(name)).parameters.values())
        for name in interface["functions"]
    }
    names = {function: [one.name for one in today[function]] for function in today}
    assert missing(interface["functions"], names) == []
    for function, released in interface["functions"].items():
        by_position = [one.name for one in today[function] if one.kind <= one.VAR_POSITIONAL]
        assert by_position[: len(released)] == released[: len(by_position)], function
        added = [one for one in today[function] if one.name not in released]
        assert all(one.default is not one.empty for one in added), function


def test_routes_keep_their_parameters(interface, store):
    today = {
        f"{method.upper()} {path}": [one["name"] for one in route.get("parameters", [])]
        for path, methods in client_of(store).app.openapi()["paths"].items()
        for method, route in methods.items()
    }
    assert missing(interface["routes"], today) == []


@pytest.mark.slow
def test_metrics_keep_their_names(interface, publishing):
    text = client_of(publishing).get("http://127.0.0.1/metrics").text
    today = {line.split()[2] for line in text.splitlines() if line.startswith("# TYPE")}
    assert set(interface["metrics"]) - today == set()


@pytest.mark.slow
def test_published_tables_keep_their_columns(interface, publishing):
    today = {
        name: published_text(publishing, name).partition("\n")[0].split(",")
        for name in interface["columns"]
    }
    assert missing(interface["columns"], today) == []


def test_a_lost_name_or_member_is_found():
    released = {"kept": ["a", "b"], "gone": []}
    assert missing(released, {"kept": ["a", "c"], "new": []}) == ["gone", "kept: b"]

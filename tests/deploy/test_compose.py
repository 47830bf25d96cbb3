"""The compose file, as `docker compose config` renders it."""

from pathlib import Path

import pytest
import yaml

from tests.deploy.described import COMPOSE_CONFIG, DOT_ENV, MONITORING, run, services

pytestmark = pytest.mark.slow


def mounted(service, path):
    """Return the file of the host that a service sees at a path."""
    [mount] = [m for m in services()[service]["volumes"] if Path(path).is_relative_to(m["target"])]
    return Path(mount["source"], Path(path).relative_to(mount["target"]))


@pytest.mark.parametrize("name", DOT_ENV)
@pytest.mark.parametrize("blank", [False, True])
def test_it_refuses_to_start_without_a_password_or_the_inbox(name, blank):
    env = {key: value for key, value in DOT_ENV.items() if key != name}
    result = run("docker-compose", *COMPOSE_CONFIG, env=env | ({name: ""} if blank else {}))
    assert result.returncode != 0
    assert name in result.stderr


def test_ports_are_on_loopback_and_the_data_servers_have_none():
    ports = {name: service["ports"] for name, service in services().items() if "ports" in service}
    assert ports.keys() == {"serve", "prometheus", "alertmanager", "grafana"}
    assert {port["host_ip"] for listed in ports.values() for port in listed} == {"127.0.0.1"}


def test_every_service_is_confined_bounded_and_checked():
    for name, service in services().items():
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"]), name
        assert service["logging"]["options"].keys() == {"max-size", "max-file"}, name
        assert service["mem_limit"], name
        assert service["image"].partition(":")[2] not in ("", "latest"), name
        assert all(m["read_only"] for m in service.get("volumes", []) if m["type"] == "bind"), name
        if name != "migrate":
            assert (service["restart"], bool(service["healthcheck"]["test"])) == (
                "unless-stopped",
                True,
            ), name


def test_the_parts_wait_for_the_migration_and_reach_the_servers_that_they_name():
    database, broker = services()["postgres"], services()["redis"]
    for name in ("watch", "work", "retrieve", "schedule", "serve"):
        part = services()[name]
        assert part["depends_on"]["migrate"]["condition"] == "service_completed_successfully"
        assert part["networks"].keys() >= database["networks"].keys() | broker["networks"].keys()
        assert part["environment"]["PGPASSWORD"] == database["environment"]["POSTGRES_PASSWORD"]
        assert part["environment"]["CO2WATCH_DATABASE_URL"] == (
            "postgresql://{POSTGRES_USER}@postgres:5432/{POSTGRES_DB}"
        ).format(**database["environment"])


def test_monitoring_mounts_the_shipped_files_and_they_name_its_services():
    config = mounted("prometheus", "/etc/prometheus/prometheus.yml")
    assert config == MONITORING / "prometheus.yml"
    prometheus = yaml.safe_load(config.read_text())
    for name in prometheus["rule_files"]:
        assert mounted("prometheus", f"/etc/prometheus/{name}") == MONITORING / name

    provisioning = mounted("grafana", "/etc/grafana/provisioning")
    [provider] = yaml.safe_load((provisioning / "dashboards/co2watch.yml").read_text())["providers"]
    assert mounted("grafana", provider["options"]["path"]) == MONITORING / "grafana/dashboards"
    [source] = yaml.safe_load((provisioning / "datasources/co2watch.yml").read_text())[
        "datasources"
    ]

    jobs = [*prometheus["scrape_configs"], *prometheus["alerting"]["alertmanagers"]]
    targets = [
        target for job in jobs for each in job["static_configs"] for target in each["targets"]
    ]
    for address in (*targets, source["url"].removeprefix("http://")):
        name, port = address.split(":")
        assert [each["target"] for each in services()[name]["ports"]] == [int(port)]
        assert "default" in services()[name]["networks"]

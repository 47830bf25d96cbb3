"""From files in the inbox, through Prometheus and Alertmanager, to a webhook."""

import json
import math
import re
import time
from datetime import date, datetime

import pytest

from co2watch.pipeline.drift import alarms, decisions
from co2watch.simulate import swir, tir
from tests.drifting_mission import write_mission
from tests.harness import QUICK, Service, wait_for
from tests.monitoring import stack
from tests.needs import program
from tests.receiver import Receiver
from tests.remote.providers import Website

pytestmark = pytest.mark.slow

GRAFANA_VARIABLES = {"$product": ".*", "$__rate_interval": "1m", "$__range": "1h"}


def query(prometheus, expression):
    answer = prometheus.get("/api/v1/query", params={"query": expression}).json()
    assert answer["status"] == "success", answer
    return [(row["metric"], float(row["value"][1])) for row in answer["data"]["result"]]


def wait_for_evaluation(prometheus):
    """Wait until every rule has run on a scrape that began after this call."""
    scraped = f"timestamp(co2watch_database_up) > {time.time()}"
    wait_for(lambda: query(prometheus, scraped), every=0.2)
    since = time.time()

    def evaluated():
        groups = prometheus.get("/api/v1/rules").json()["data"]["groups"]
        times = [datetime.fromisoformat(group["lastEvaluation"]).timestamp() for group in groups]
        return min(times) > since + 1 and groups

    for group in wait_for(evaluated, every=0.2):
        assert {rule["health"] for rule in group["rules"]} == {"ok"}, group


def received(webhook):
    return [alert for message in webhook.accepted for alert in message["alerts"]]


def deliver(service, files):
    n_before = sum(service.files().values())
    for path in files:
        path.rename(service.inbox / path.name)
    assert service.settle(n_before + len(files))["problems"] == []


def assert_every_grafana_query_has_data(prometheus):
    dashboard = json.loads((stack.SHIPPED / "grafana/dashboards/co2watch.json").read_text())
    for panel in dashboard["panels"]:
        for target in panel["targets"]:
            expression = re.sub(r"\$\w+", lambda name: GRAFANA_VARIABLES[name[0]], target["expr"])
            values = [value for _, value in query(prometheus, expression)]
            assert values, (panel["title"], expression)
            assert all(map(math.isfinite, values)), (panel["title"], expression)
    for variable in dashboard["templating"]["list"]:
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        assert "gosat-tir" in {labels[label] for labels, _ in query(prometheus, metric)}


def test_a_stable_mission_sends_nothing_and_a_drifting_one_alerts(tmp_path):
    program("promtool")
    files = tmp_path / "files"
    site = Website(tmp_path / "site")  # a source, so that its rules have metrics to read
    source = {"name": "quiet", "url": site.source()["url"], "look_back_days": 1}
    service = Service(tmp_path / "home", env={**QUICK, "CO2WATCH_SOURCES": json.dumps([source])})
    with (
        site,
        Receiver() as webhook,
        stack.alertmanager(tmp_path, webhook.url) as alertmanager,
        stack.prometheus(tmp_path, service.port, alertmanager.base_url.port) as prometheus,
        service,
    ):
        stable = write_mission(files, range(30))
        deliver(service, stable + [swir.write_l2(files, date(2020, 1, d)) for d in range(1, 11)])
        wait_for(
            lambda: prometheus.get("/api/v1/alertmanagers").json()["data"]["activeAlertmanagers"]
        )
        wait_for_evaluation(prometheus)
        judged = query(prometheus, 'co2watch_drift_state{reference="radius"}')
        assert {labels["state"] for labels, _ in judged} == {"stable"}
        assert query(prometheus, "ALERTS") == []  # so none is on its way either
        assert alertmanager.get("/api/v2/alerts").json() == []
        assert webhook.accepted == []

        drifting = write_mission(files, range(30, 54), drift_ppm_per_year=3.0)
        deliver(service, drifting)
        with service.store.read() as db:
            [alarm] = alarms.listed(db)
        wait_for_evaluation(prometheus)
        [(firing, _)] = query(prometheus, 'ALERTS{alertstate="firing"}')
        assert firing["alertname"] == "Co2watchBiasDrift"
        [alert, *_] = wait_for(
            lambda: [a for a in received(webhook) if a["labels"].items() <= firing.items()]
        )
        assert alert["status"] == "firing"
        assert alert["labels"]["alarm"] == str(alarm["id"])
        assert alert["annotations"]["summary"] == (
            "Simulated: The bias of gosat-tir V01.00 is drifting"
        )
        figures = r"Alarm \d+: \+([\d.]+) ppm since 201[56]-\d\d, at \+[\d.]+ ppm a year\."
        assert re.fullmatch(figures, alert["annotations"]["description"])

        deliver(service, [tir.write_tir(files, date(2020, 1, 20), n=3, version="V09.99")])
        wait_for_evaluation(prometheus)
        [(unknown, _)] = query(prometheus, 'ALERTS{alertname="Co2watchUnknownVersion"}')
        assert unknown["version"] == "V09.99"
        stack.check("promtool", "check", "metrics", text=service.get("/metrics")[1])
        assert_every_grafana_query_has_data(prometheus)
        for rule in stack.alert_rules():
            for metric in re.findall(
                r"(?<!:)\bco2watch_\w+", f"{rule['expr']} {rule['annotations']}"
            ):
                assert query(prometheus, metric), f"{rule['alert']} reads {metric}"

        decisions.acknowledge(service.store, alarm["id"], "")
        ended = {"status": "resolved", "labels": alert["labels"]}
        wait_for(lambda: any(ended.items() <= a.items() for a in received(webhook)))
        wait_for(lambda: not query(prometheus, 'ALERTS{alertstate="firing"}'))
        assert {a["labels"]["cause"] for a in received(webhook)} == {"bias"}

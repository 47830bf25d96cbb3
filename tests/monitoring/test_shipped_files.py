"""The files in deploy/monitoring/, each by the program that reads it, and against the runbook."""

import json
import re

import pytest

from tests.harness import wait_for
from tests.monitoring import stack
from tests.receiver import Receiver

ALERTS = {rule["alert"] for rule in stack.alert_rules()}
# Okabe and Ito's palette, and a grey.
SAFE_COLOURS = {"#0072B2", "#E69F00", "#D55E00", "#56B4E9", "#009E73", "#CC79A7", "#999999"}


@pytest.mark.slow
def test_prometheus_and_alertmanager_accept_their_files():
    stack.check("promtool", "check", "config", "--lint-fatal", "prometheus.yml")
    stack.check("amtool", "check-config", "alertmanager.yml")


@pytest.mark.slow
def test_the_rules_pass_their_unit_tests():
    stack.check("promtool", "test", "rules", "rules.test.yml")


def test_each_alert_has_a_unit_test_that_fires_and_one_that_does_not():
    tests = stack.shipped("rules.test.yml")["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", [])]
    assert {case["alertname"] for case in cases if "exp_alerts" in case} == ALERTS
    assert {case["alertname"] for case in cases if "exp_alerts" not in case} == ALERTS


def test_each_alert_links_to_its_own_entry_in_the_runbook():
    for rule in stack.alert_rules():
        page, anchor = rule["annotations"]["runbook"].split("#")
        text = (stack.SHIPPED.parents[1] / page).read_text()
        assert anchor == rule["alert"].lower()
        assert sorted(re.findall(r"^#+ (Co2watch\w+)$", text, re.MULTILINE)) == sorted(ALERTS)


def test_grafana_panels_have_the_provisioned_source_units_and_safe_colours():
    [source] = stack.shipped("grafana/provisioning/datasources/co2watch.yml")["datasources"]
    text = (stack.SHIPPED / "grafana/dashboards/co2watch.json").read_text()
    for panel in json.loads(text)["panels"]:
        assert panel["datasource"] == {"type": source["type"], "uid": source["uid"]}
        assert panel["fieldConfig"]["defaults"]["unit"]
    assert set(re.findall(r'"(?:color|fixedColor)": "([^"]+)"', text)) <= SAFE_COLOURS


def alert(name, job, **labels):
    """Return an alert with the labels that its rule gives it."""
    rule = next(rule for rule in stack.alert_rules() if rule["alert"] == f"Co2watch{name}")
    return {"labels": {"alertname": rule["alert"], "job": job, **rule["labels"], **labels}}


SCHEDULER, WORKER, WATCHER = (
    ("PartDown", {"part": part}) for part in ("scheduler", "worker", "watcher")
)
STALLED, SLOW_RETRIEVAL = (("QueueStalled", {"queue": queue}) for queue in ("files", "retrieval"))
STALE, NO_INPUT, NO_SCAN, BROKER, DRIFT = (
    (name, {})
    for name in ("StalePublication", "StaleInput", "InboxNotScanned", "BrokerDown", "BiasDrift")
)
# What is told, and what is left unsaid as its consequence.
OUTAGES = {
    "broker": ([BROKER, DRIFT, NO_INPUT], [SCHEDULER, WORKER, STALLED, STALE]),
    "scheduler": ([SCHEDULER], [WORKER, STALE, ("SourceFailing", {})]),
    "worker": ([WORKER], [STALLED, STALE, ("WebhookUndelivered", {})]),
    "watcher": ([WATCHER], [NO_SCAN, NO_INPUT]),
    "mount": ([NO_SCAN], [NO_INPUT]),
    "queue": ([STALLED], [STALE]),
    "retrieval": ([SLOW_RETRIEVAL, STALE], []),
}


@pytest.fixture
def alerting(tmp_path):
    with Receiver() as webhook, stack.alertmanager(tmp_path, webhook.url) as alertmanager:
        yield alertmanager, webhook


@pytest.mark.slow
def test_an_outage_silences_its_consequences_and_nothing_else(alerting):
    alertmanager, _ = alerting
    told, unsaid = (
        [alert(name, job, **labels) for job, case in OUTAGES.items() for name, labels in case[side]]
        for side in (0, 1)
    )
    alertmanager.post("/api/v2/alerts", json=told + unsaid).raise_for_status()

    def only_causes_are_active():
        active = alertmanager.get("/api/v2/alerts", params={"inhibited": False}).json()
        return len(active) == len(told) and all({"labels": a["labels"]} in told for a in active)

    wait_for(only_causes_are_active, 10)


@pytest.mark.slow
def test_each_alarm_is_a_message_and_one_cause_is_one(alerting):
    alertmanager, webhook = alerting
    drifts = [alert("BiasDrift", "co2watch", product="tes", alarm=number) for number in "12"]
    stalls = [alert("QueueStalled", "co2watch", queue=queue) for queue in ("files", "matching")]
    alertmanager.post("/api/v2/alerts", json=drifts + stalls).raise_for_status()
    wait_for(lambda: sum(len(message["alerts"]) for message in webhook.accepted) >= 4, 10)
    assert sorted(len(message["alerts"]) for message in webhook.accepted) == [1, 1, 2]

"""The manifests, as `kubectl kustomize` renders them."""

import re

import pytest
import yaml
from prometheus_client import CollectorRegistry

from co2watch.messaging import CeleryBroker
from co2watch.services.web.metrics import StoreCollector
from co2watch.store.jobs import Queue
from tests.deploy.described import MONITORING, ROOT, SECRET, objects, output, pods, rendered
from tests.monitoring import stack

pytestmark = pytest.mark.slow

# kubernetes-validate has no schema for these, and only warns.
UNCHECKED = {"PrometheusRule", "ScaledObject", "ServiceMonitor"}


def containers(pod):
    return [*pod["spec"].get("initContainers", []), *pod["spec"]["containers"]]


def selects(selector, labelled):
    return selector.items() <= labelled["metadata"]["labels"].items()


def test_all_but_the_custom_resources_fit_the_strict_schemas(tmp_path):
    (tmp_path / "all.yaml").write_text(rendered())
    said = output("kubernetes-validate", "--strict", tmp_path / "all.yaml")
    assert set(re.findall(r"find schema for kind (\w+)", said)) == UNCHECKED
    kinds = re.findall(r"^kind: (\w+)", rendered(), re.MULTILINE)
    assert said.count(" passed ") == sum(kind not in UNCHECKED for kind in kinds)


def test_the_base_needs_no_operator():
    assert not UNCHECKED & set(re.findall(r"^kind: (\w+)", rendered("base"), re.MULTILINE))


def test_every_pod_is_restricted_and_limited():
    for name, pod in pods().items():
        spec, context = pod["spec"], pod["spec"]["securityContext"]
        assert (context["runAsNonRoot"], context["runAsUser"] > 0) == (True, True), name
        assert context["seccompProfile"] == {"type": "RuntimeDefault"}, name
        assert spec["automountServiceAccountToken"] is spec["enableServiceLinks"] is False, name
        for volume in spec.get("volumes", []):
            assert "persistentVolumeClaim" in volume or volume["emptyDir"]["sizeLimit"], name
        for container in containers(pod):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            for bound in ("requests", "limits"):
                assert container["resources"][bound].keys() == {"cpu", "memory"}, name


def test_parts_wait_for_the_schema_are_probed_and_are_replaced_all_at_once():
    parts = {name: each["spec"] for name, each in objects("Deployment").items() if name != "redis"}
    for name, spec in parts.items():
        init, container = containers(spec["template"])
        assert init["args"][:2] == ["migrate", "--check"], name
        assert container.keys() >= {"startupProbe", "livenessProbe"}, name
        assert spec["strategy"] == {"type": "Recreate"}, name
    assert parts["co2watch-schedule"]["replicas"] == 1
    assert len(containers(pods()["co2watch-migrate"])) == 1  # it must not wait for itself


def test_secrets_are_only_referred_to_and_the_manual_makes_each():
    assert objects("Secret") == {}
    assert not re.search(r"://[^/\s]*:[^/\s]*@", rendered())
    manual, required = (ROOT / "docs/deployment.md").read_text(), set()
    for container in (each for pod in pods().values() for each in containers(pod)):
        for variable in container["env"]:
            if re.search("PASSWORD|TOKEN|AUTH|BROKER|WEBHOOK", variable["name"]):
                reference = variable["valueFrom"]["secretKeyRef"]
                assert f"`{reference['key']}`" in manual
                required |= set() if reference.get("optional") else {reference["key"]}
    assert required == set(SECRET) == set(re.findall(r"--from-literal=([\w-]+)=", manual))


def test_claims_exist_and_the_inbox_is_read_only():
    for volume in (each for pod in pods().values() for each in pod["spec"].get("volumes", [])):
        if claim := volume.get("persistentVolumeClaim"):
            [mode] = objects("PersistentVolumeClaim")[claim["claimName"]]["spec"]["accessModes"]
            expected = (
                ("ReadOnlyMany", True) if volume["name"] == "inbox" else ("ReadWriteMany", None)
            )
            assert (mode, claim.get("readOnly")) == expected


def test_each_service_selects_one_workload_that_has_its_port():
    for service in (each["spec"] for each in objects("Service").values()):
        [pod] = [pod for pod in pods().values() if selects(service["selector"], pod)]
        [port], [offered] = service["ports"], pod["spec"]["containers"][0]["ports"]
        assert port.get("targetPort", port["port"]) in offered.values()


def allows(pod, direction, peer, port):
    """Tell whether the policies of a pod admit another pod, or a namespace."""
    kind = "podSelector" if "spec" in peer else "namespaceSelector"
    policies = [
        policy["spec"]
        for policy in objects("NetworkPolicy").values()
        if selects(policy["spec"]["podSelector"]["matchLabels"], pod)
        and direction.title() in policy["spec"]["policyTypes"]
    ]
    return not policies or any(
        selects(each[kind]["matchLabels"], peer)
        for policy in policies
        for rule in policy.get(direction, [])
        if port in [each["port"] for each in rule["ports"]]
        for each in rule["from" if direction == "ingress" else "to"]
        if kind in each
    )


def test_the_network_policies_admit_what_is_needed_and_no_more():
    parts = {name for name in pods() if name.startswith("co2watch-")}
    open_paths = {
        (source, target, port)
        for source, client in pods().items()
        for target, server in pods().items()
        for port in (5432, 6379, 8420)
        if allows(client, "egress", server, port) and allows(server, "ingress", client, port)
    }
    assert open_paths == {
        (part, *server) for part in parts for server in (("postgres", 5432), ("redis", 6379))
    }

    def open_to(direction, namespace, port):
        peer = {"metadata": {"labels": {"kubernetes.io/metadata.name": namespace}}}
        return {name for name, pod in pods().items() if allows(pod, direction, peer, port)}

    assert open_to("egress", "kube-system", 53) == parts
    assert open_to("ingress", "monitoring", 8420) == {"co2watch-serve"}
    assert open_to("ingress", "default", 8420) == open_to("ingress", "default", 5432) == set()


def test_the_rules_and_the_dashboard_are_the_shipped_ones():
    assert objects("PrometheusRule")["co2watch"]["spec"] == stack.shipped("rules.yml"), (
        "run deploy/k8s/components/monitoring/generate.sh"
    )
    dashboard = (MONITORING / "grafana/dashboards/co2watch.json").read_text()
    assert objects("ConfigMap")["co2watch-dashboard"]["data"] == {"co2watch.json": dashboard}
    [text] = objects("ConfigMap")["co2watch-datasource"]["data"].values()
    [source] = yaml.safe_load(text)["datasources"]
    assert set(re.findall(r'"type": "prometheus", "uid": "(.*?)"', dashboard)) == {source["uid"]}


def test_the_server_is_scraped_under_the_job_that_the_rules_look_for():
    monitor = objects("ServiceMonitor")["co2watch"]["spec"]
    labelled = [each for each in objects("Service").values() if "labels" in each["metadata"]]
    [service] = [each for each in labelled if selects(monitor["selector"]["matchLabels"], each)]
    [job] = stack.shipped("prometheus.yml")["scrape_configs"]
    assert service["metadata"]["labels"][monitor["jobLabel"]] == job["job_name"]
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


def test_every_metric_named_is_exported(store):
    registry = CollectorRegistry()
    registry.register(StoreCollector(store, CeleryBroker(store.settings)))
    exported = {family.name for family in registry.collect()}
    text = rendered() + (ROOT / "docs/deployment.md").read_text()
    named = re.findall(r"(?<!:)\b(co2watch_\w+?)(?:_total|_bucket|_sum|_count)?\b", text)
    assert "co2watch_queue_backlog" in named
    assert set(named) - exported == set()


@pytest.mark.parametrize(("name", "backlog"), [("co2watch-work", 11), ("co2watch-retrieve", 100)])
def test_workers_scale_on_their_own_backlog_counted_once(tmp_path, name, backlog):
    scaled = objects("ScaledObject")[name]["spec"]
    assert scaled["scaleTargetRef"] == {"name": name}
    assert "replicas" not in objects("Deployment")[name]["spec"]
    assert scaled["minReplicaCount"] >= 1
    depths = {Queue.FILES: 1, Queue.MATCHING: 10, Queue.RETRIEVAL: 100, Queue.PUBLISH: 1000}
    depths[Queue.FETCH] = 10_000
    series = [
        {
            "series": f'co2watch_queue_backlog{{job="co2watch",instance="{pod}",queue="{queue}"}}',
            "values": str(depths[queue]),
        }
        for queue in Queue
        for pod in "ab"
    ]
    [trigger] = scaled["triggers"]
    query = {"expr": trigger["metadata"]["query"], "exp_samples": [{"value": backlog}]}
    case = {"interval": "1m", "input_series": series, "promql_expr_test": [query]}
    (tmp_path / "test.yml").write_text(yaml.safe_dump({"tests": [case]}))
    stack.check("promtool", "test", "rules", tmp_path / "test.yml")

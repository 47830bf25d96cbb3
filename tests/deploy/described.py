"""The containers that docker/ and deploy/k8s/ describe, as their own tools render them."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import yaml

from tests.needs import program

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
MONITORING = ROOT / "deploy" / "monitoring"
# What an operator supplies. The tests that start processes put real values in their place.
DOT_ENV = {
    "POSTGRES_PASSWORD": "DATABASE-SECRET",
    "REDIS_PASSWORD": "BROKER-SECRET",
    "GRAFANA_PASSWORD": "GRAFANA-SECRET",
    "INBOX": "/archive",
}
SECRET = {
    "database-password": "DATABASE-SECRET",
    "broker-password": "BROKER-SECRET",
    "broker-url": "redis://:BROKER-SECRET@redis:6379/0",
}


@dataclass
class Container:
    command: list
    env: dict
    # Each mount point's volume: a name if it is shared, a path of the host, or None if private.
    mounts: dict
    # Each is a command, or a URL to get.
    probes: list = field(default_factory=list)
    grace_s: float = 0
    init: list = field(default_factory=list)


def run(tool, *arguments, env=None):
    env = {"PATH": f"{BIN}:/usr/bin:/bin", **(env or {})}
    command = [shutil.which(tool, path=BIN) or program(tool), *arguments]
    return subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True, timeout=240)


def output(tool, *arguments, env=None):
    result = run(tool, *arguments, env=env)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def stages():
    """Return the Dockerfile's stages, each as a list of instructions with their arguments."""
    text = (ROOT / "docker" / "Dockerfile").read_text().replace("\\\n", "")
    return [
        re.findall(r"^([A-Z]+) (.*)$", stage, re.MULTILINE)
        for stage in re.split(r"^FROM .*$", text, flags=re.MULTILINE)[1:]
    ]


def _in_image(arguments, env, mounts, **rest):
    final = stages()[-1]
    words = [word for name, text in final if name == "ENV" for word in shlex.split(text)]
    command = [*json.loads(dict(final)["ENTRYPOINT"]), *arguments]
    return Container(command, dict(word.split("=", 1) for word in words) | env, mounts, **rest)


COMPOSE_CONFIG = ("--file=docker/compose.yaml", "--env-file=/dev/null", "config", "--format=json")


@cache
def services():
    return json.loads(output("docker-compose", *COMPOSE_CONFIG, env=DOT_ENV))["services"]


def service_mounts(service):
    private = {mount.split(":")[0]: None for mount in service.get("tmpfs", [])}
    return private | {mount["target"]: mount["source"] for mount in service.get("volumes", [])}


def compose_parts():
    return {
        name: _in_image(
            service["command"],
            service["environment"],
            service_mounts(service),
            probes=[service["healthcheck"]["test"][1:]] if "test" in service["healthcheck"] else [],
            grace_s=float(service["stop_grace_period"].removesuffix("s")),
        )
        for name, service in services().items()
        if service["image"].startswith("co2watch:")
    }


@cache
def rendered(folder="overlays/example"):
    return output("kubectl", "kustomize", f"deploy/k8s/{folder}")


@cache
def objects(*kinds):
    found = yaml.load_all(rendered(), yaml.SafeLoader)
    return {each["metadata"]["name"]: each for each in found if each["kind"] in kinds}


def pods():
    workloads = objects("Deployment", "StatefulSet", "Job")
    return {name: workload["spec"]["template"] for name, workload in workloads.items()}


def _environment(container):
    env = {}
    for source in container["envFrom"]:
        env |= objects("ConfigMap")[source["configMapRef"]["name"]]["data"]
    for variable in container["env"]:
        if "value" in variable:
            env[variable["name"]] = variable["value"]
        elif not (reference := variable["valueFrom"]["secretKeyRef"]).get("optional"):
            env[variable["name"]] = SECRET[reference["key"]]
    return env


def _probes(container):
    ports = {port["name"]: port["containerPort"] for port in container.get("ports", [])}
    probes = []
    for probe in (value for name, value in container.items() if name.endswith("Probe")):
        get = probe.get("httpGet")
        url = get and f"http://127.0.0.1:{ports[get['port']]}{get['path']}"
        if (action := url or probe["exec"]["command"]) not in probes:
            probes.append(action)
    return probes


def _in_pod(pod, container, **rest):
    claims = {
        v["name"]: v.get("persistentVolumeClaim", {}).get("claimName") for v in pod["volumes"]
    }
    mounts = {mount["mountPath"]: claims[mount["name"]] for mount in container["volumeMounts"]}
    assert "command" not in container, "that would replace the image's entry point"
    env, probes = _environment(container), _probes(container)
    return _in_image(container["args"], env, mounts, probes=probes, **rest)


def kubernetes_parts():
    return {
        name.removeprefix("co2watch-"): _in_pod(
            pod,
            container,
            grace_s=pod["terminationGracePeriodSeconds"],
            init=[_in_pod(pod, each) for each in pod.get("initContainers", [])],
        )
        for name, pod in ((name, template["spec"]) for name, template in pods().items())
        for container in pod["containers"]
        if container["image"].startswith("co2watch:")
    }


PARTS = {"compose": compose_parts, "kubernetes": kubernetes_parts}

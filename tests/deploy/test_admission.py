"""Apply the manifests to a real Kubernetes API server, which has no node to run them on."""

import json
import os
import socket
import subprocess
from contextlib import suppress

import pytest
import trustme

from tests.deploy import described
from tests.needs import program
from tests.servers import Server, free_port

pytestmark = [pytest.mark.slow, pytest.mark.deploy]

EXAMPLE = described.ROOT / "deploy" / "k8s" / "overlays" / "example"
# The operators' own definitions are not at hand. These accept any fields.
OPERATORS = {
    "ScaledObject": "keda.sh/v1alpha1",
    "ServiceMonitor": "monitoring.coreos.com/v1",
    "PrometheusRule": "monitoring.coreos.com/v1",
}


class Etcd(Server):
    def _command(self):
        own, peer = (f"http://127.0.0.1:{port}" for port in (self.port, free_port()))
        urls = [f"--listen-client-urls={own}", f"--advertise-client-urls={own}"]
        return [program("etcd"), *urls, f"--listen-peer-urls={peer}", "--unsafe-no-fsync"]

    def _answers(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False


class ApiServer(Server):
    def __init__(self, etcd):
        super().__init__()
        authority, self._etcd = trustme.CA(key_type=trustme.KeyType.RSA), etcd
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        issued = authority.issue_cert("127.0.0.1", key_type=trustme.KeyType.RSA)
        issued.cert_chain_pems[0].write_to_path(self.folder / "server.pem")
        issued.private_key_pem.write_to_path(self.folder / "key.pem")
        (self.folder / "tokens.csv").write_text(f"{self.password},tester,1,system:masters\n")

    def _command(self):
        options = {
            "etcd-servers": f"http://127.0.0.1:{self._etcd.port}",
            "bind-address": "127.0.0.1",
            "advertise-address": "127.0.0.1",
            "secure-port": self.port,
            "endpoint-reconciler-type": "none",
            "tls-cert-file": "server.pem",
            "tls-private-key-file": "key.pem",
            "token-auth-file": "tokens.csv",
            "authorization-mode": "RBAC",
            "service-cluster-ip-range": "10.0.0.0/24",
            "service-account-issuer": "co2watch-tests",
            "service-account-key-file": "key.pem",
            "service-account-signing-key-file": "key.pem",
        }
        return [program("kube-apiserver"), *(f"--{k}={v}" for k, v in options.items())]

    def kubectl(self, *arguments, given=None):
        options = {
            "kubeconfig": os.devnull,
            "server": f"https://127.0.0.1:{self.port}",
            "certificate-authority": self.folder / "ca.pem",
            "token": self.password,
            "cache-dir": self.folder / "cache",
            "namespace": "co2watch",
        }
        command = [program("kubectl"), *(f"--{k}={v}" for k, v in options.items()), *arguments]
        text = json.dumps(given) if given else ""
        return subprocess.run(command, input=text, env={}, capture_output=True, text=True)

    def must(self, *arguments, given=None):
        result = self.kubectl(*arguments, given=given)
        assert (result.returncode, result.stderr) == (0, ""), result.stderr
        return result.stdout

    def _answers(self):
        return self.kubectl("get", "--raw=/readyz").returncode == 0


def definition(kind, api):
    (group, version), plural = api.split("/"), f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": version, "served": True, "storage": True, "schema": schema}],
        },
    }


def pod_of(workload):
    """Return the pod that a controller would make."""
    name, spec = workload["metadata"]["name"], workload["spec"]["template"]["spec"]
    for claim in workload["spec"].get("volumeClaimTemplates", []):
        volume = claim["metadata"]["name"]
        mounted = {"name": volume, "persistentVolumeClaim": {"claimName": f"{volume}-{name}-0"}}
        spec = {**spec, "volumes": [*spec.get("volumes", []), mounted]}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": spec}


def test_the_example_applies_twice_and_each_pod_is_admitted_as_restricted():
    with Etcd() as etcd, ApiServer(etcd) as api:
        for kind, version in OPERATORS.items():
            api.must("create", "--filename=-", given=definition(kind, version))
        api.must("wait", "--for=condition=Established", "customresourcedefinitions", "--all")
        api.must("apply", f"--filename={EXAMPLE / 'namespace.yaml'}")
        api.must("create", "serviceaccount", "default")  # a controller would
        for _ in range(2):  # the second would fail on a field that cannot be changed
            api.must("apply", "--validate=strict", f"--kustomize={EXAMPLE}")

        stored = json.loads(api.must("get", "deployments,statefulsets,jobs", "--output=json"))
        pods = [pod_of(workload) for workload in stored["items"]]
        assert len(pods) == len(described.pods()) > 6
        for pod in pods:
            api.must("create", "--filename=-", given=pod)

        pods[0]["metadata"]["name"] = "careless"
        del pods[0]["spec"]["containers"][0]["securityContext"]
        refused = api.kubectl("create", "--filename=-", given=pods[0])
        assert 'violates PodSecurity "restricted' in refused.stderr

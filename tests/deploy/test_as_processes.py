"""The very commands, environment and probes of the compose file and the manifests."""

import csv
from datetime import date
from pathlib import Path

import pytest

from co2watch.simulate import swir
from tests.deploy import described
from tests.deploy.local import PATIENCE_S, Host
from tests.harness import published_rows, wait_for
from tests.needs import program
from tests.servers import Broker

pytestmark = pytest.mark.slow

SERVE = "http://127.0.0.1:8420"


class DescribedBroker(Broker):
    """The tests' broker, with the options that a deployment gives to Redis."""

    def __init__(self, command):
        super().__init__()
        secrets = dict.fromkeys(("BROKER-SECRET", "$(REDISCLI_AUTH)"), self.password)
        self._options = [secrets.get(word, word) for word in command[1:]]

    def _command(self):
        return [self.program, "--bind", "127.0.0.1", "--port", str(self.port), *self._options]


def redis_command(platform):
    if platform == "compose":
        return described.services()["redis"]["command"]
    return described.pods()["redis"]["spec"]["containers"][0]["args"]


@pytest.fixture
def host(tmp_path, postgres, platform):
    with DescribedBroker(redis_command(platform)) as broker, Host(tmp_path, postgres, broker) as on:
        yield on


def migrate(host, parts):
    """Start the init containers first, as a cluster may: they must wait for the migration."""
    waiting = [name for name, part in parts.items() if part.init]
    for name in waiting:
        [init] = parts[name].init
        host.start(name, init)
    for name in waiting:
        wait_for(lambda name=name: "run `co2watch migrate`" in host.log(name), PATIENCE_S)
    host.start("migrate", parts.pop("migrate"))
    for name in ("migrate", *waiting):
        host.finish(name)


def deliver_and_see_served(host, parts):
    inbox = host.volume("watch", parts["watch"], "/inbox")
    granule = swir.write_l2(host.folder, date(2020, 1, 15))
    granule.rename(inbox / granule.name)
    home = host.volume("serve", parts["serve"], "/var/lib/co2watch")
    [row] = wait_for(lambda: published_rows(home), PATIENCE_S, every=0.2)
    assert (row["product"], row["month"]) == ("gosat-swir", "2020-01")
    url = f"{SERVE}/api/v1/whole-atmosphere?format=csv"
    [served] = wait_for(lambda: list(csv.DictReader(host.get(url).text.splitlines())), PATIENCE_S)
    assert float(served["co2_ppm"]) == float(row["co2_ppm"])
    wait_for(lambda: host.get(f"{SERVE}/readyz").is_success, PATIENCE_S, every=0.2)
    assert host.get(SERVE).is_success
    assert 'co2watch_queue_backlog{queue="files"}' in host.get(f"{SERVE}/metrics").text
    assert [path.name for path in inbox.iterdir()] == [granule.name]


@pytest.mark.parametrize("platform", described.PARTS)
def test_the_parts_start_publish_a_granule_and_stop(host, platform):
    parts = described.PARTS[platform]()
    migrate(host, parts)
    for name, part in parts.items():
        assert not any(host.passes(name, part, probe) for probe in part.probes), name

    # The server must pass its probes while the rest of the pipeline is down.
    host.start("serve", parts["serve"])
    host.wait_until_healthy("serve", parts["serve"])
    assert host.get(f"{SERVE}/readyz").status_code == 503
    for name in parts.keys() - {"serve"}:
        host.start(name, parts[name])
    deliver_and_see_served(host, parts)

    for name, part in parts.items():
        host.wait_until_healthy(name, part)
    for name in parts:
        host.processes[name].terminate()
    for name, part in parts.items():
        assert host.processes[name].wait(part.grace_s) == 0, name
        assert '"error"' not in host.log(name)
        assert "Traceback" not in host.log(name)


@pytest.mark.parametrize("platform", ["compose"])
def test_numba_caches_on_a_volume(host):
    script = "from co2watch.retrieval import voigt; voigt._compiled(voigt._weideman_series)"
    part = described.compose_parts()["retrieve"]
    result = host.execute("retrieve", part, ["python", "-c", script])
    assert result.returncode == 0, result.stderr
    assert list(host.volume("retrieve", part, "/tmp").glob("numba/retrieval_*"))


@pytest.mark.parametrize("platform", ["compose"])
@pytest.mark.parametrize(
    ("name", "binary"), [("prometheus", "prometheus"), ("alertmanager", "prometheus-alertmanager")]
)
def test_monitoring_starts_with_its_options_and_mounted_files(host, name, binary):
    service, executable = described.services()[name], program(binary)
    # Left to their defaults, both would listen on every interface of this machine.
    assert any(word.startswith("--web.listen-address=") for word in service["command"])
    assert name == "prometheus" or "--cluster.listen-address=" in service["command"]
    container = described.Container(
        [executable, *service["command"]],
        {"PATH": str(Path(program("wget")).parent)},
        described.service_mounts(service),
        probes=[service["healthcheck"]["test"][1:]],
    )
    host.start(name, container)
    host.wait_until_healthy(name, container)
    host.processes[name].terminate()
    host.finish(name)

"""Both clients of the broker, Celery's and our own, read its TLS options alike."""

import kombu.pools
import pytest
import trustme

from co2watch.errors import UsageError
from co2watch.messaging import CeleryBroker
from co2watch.pipeline.running.dispatch import BrokerError
from co2watch.settings import load_settings
from tests.servers import Broker, free_port

pytestmark = pytest.mark.slow


class TlsBroker(Broker):
    def __init__(self):
        super().__init__()
        authority, self.tls_port = trustme.CA(), free_port()
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        issued = authority.issue_cert("127.0.0.1")
        issued.private_key_and_cert_chain_pem.write_to_path(self.folder / "server.pem")

    def _command(self):
        files = ["--tls-cert-file", "server.pem", "--tls-key-file", "server.pem"]
        tls = ["--tls-port", str(self.tls_port), "--tls-auth-clients", "no", *files]
        return [*super()._command(), *tls]


@pytest.fixture(scope="module")
def server():
    with TlsBroker() as started:
        yield started


def client(server, home, query, host="127.0.0.1"):
    kombu.pools.reset()  # or it would use the last test's connection to this server
    query = query.replace("CA", f"ssl_ca_certs={server.folder / 'ca.pem'}")
    url = f"rediss://:{server.password}@{host}:{server.tls_port}/0?{query}"
    return CeleryBroker(load_settings(home, broker_url=url))


@pytest.mark.parametrize(
    "query",
    [
        "CA",
        "CA&ssl_cert_reqs=CERT_REQUIRED",
        "ssl_cert_reqs=required&CA",
        "ssl_cert_reqs=CERT_NONE",
        "ssl_cert_reqs=none",
    ],
)
def test_every_spelling_reaches_the_broker_with_both_clients(server, tmp_path, query):
    broker = client(server, tmp_path, query)
    before = broker.length("files")
    broker.send("files")
    assert broker.length("files") == before + 1


@pytest.mark.parametrize(("query", "host"), [("", "127.0.0.1"), ("CA", "localhost")])
def test_neither_client_takes_an_unknown_certificate_or_another_name(server, tmp_path, query, host):
    broker = client(server, tmp_path, query, host)
    assert not broker.is_up()
    with pytest.raises(BrokerError, match="certificate"):
        broker.send("files")


def test_a_misspelt_option_is_refused(server, tmp_path):
    with pytest.raises(UsageError, match="required, optional or none"):
        client(server, tmp_path, "ssl_cert_reqs=yes")

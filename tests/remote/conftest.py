import os
import uuid

import pytest

from tests.remote.providers import Minio, Sshd, Website


@pytest.fixture(autouse=True)
def _no_logins_of_this_machine(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in [name for name in os.environ if name.startswith(("AWS_", "SSH_AUTH", "NETRC"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(scope="session")
def sshd():
    with Sshd() as server:
        yield server


@pytest.fixture(scope="session")
def minio():
    with Minio() as server:
        yield server


@pytest.fixture
def website(tmp_path):
    with Website(tmp_path / "website", token="the-token-of-the-tests") as server:
        yield server


@pytest.fixture(
    params=["website", *(pytest.param(name, marks=pytest.mark.slow) for name in ("sshd", "minio"))]
)
def provider(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def folder():
    """A folder's name that no other test uses on the same server."""
    return uuid.uuid4().hex[:8]

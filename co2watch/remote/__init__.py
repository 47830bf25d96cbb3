"""Remote folders. Each kind of server is one small backend, and `connect` chooses it."""

from importlib import import_module

from co2watch.remote.base import Backend
from co2watch.remote.connection import Connection
from co2watch.settings.sources import Source

# Imported on first use, as each brings a large library.
_BACKENDS = {"sftp": "sftp", "http": "http", "https": "http", "s3": "s3"}


def connect(source: Source) -> Connection:
    """Return a connection to a source. The server is first contacted when it is needed."""

    def start() -> Backend:
        module = import_module(f"{__name__}.{_BACKENDS[source.parts.scheme]}")
        return module.connect(source)  # type: ignore[no-any-return]

    return Connection(source, start)

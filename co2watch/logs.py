"""Structured logs on standard error: JSON lines, or readable text on a terminal."""

import io
import logging
import sys
import threading

import structlog
from structlog.typing import Processor

from co2watch.settings import Settings


def configure(settings: Settings, part: str) -> None:
    """Send this process's logs, those of its libraries too, through one formatter."""
    as_text = settings.log_format == "text" or (
        settings.log_format == "auto" and sys.stderr.isatty()
    )
    shared: list[Processor] = [
        structlog.contextvars.merge_contextvars,
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        lambda _logger, _method, event: {**event, "part": part},
        structlog.processors.format_exc_info,
    ]
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(
            colors=sys.stderr.isatty(),
            exception_formatter=structlog.dev.plain_traceback,
            repr_native_str=True,  # a file name cannot forge a line or drive the terminal
        )
        if as_text
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[*shared, renderer],
        wrapper_class=structlog.make_filtering_bound_logger(settings.log_level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(processor=renderer, foreign_pre_chain=shared)
    )
    level = logging.INFO if settings.log_level == "debug" else logging.WARNING
    logging.basicConfig(handlers=[handler], level=level, force=True)
    logging.captureWarnings(True)
    # These log addresses, which can be secrets. We report their failures ourselves.
    for name in ("apprise", "botocore", "httpcore", "httpx", "paramiko", "urllib3"):
        logging.getLogger(name).handlers = [logging.NullHandler()]
        logging.getLogger(name).propagate = False


class _PrintedLines(io.TextIOBase):
    """Makes a log event of each line that is written to it."""

    def __init__(self) -> None:
        self._thread = threading.local()

    def write(self, text: str) -> int:
        *lines, self._thread.rest = (getattr(self._thread, "rest", "") + text).split("\n")
        for line in filter(str.strip, lines):
            structlog.get_logger().warning("a library printed", text=line)
        return len(text)

    def fileno(self) -> int:
        return 2


def log_what_is_printed() -> None:
    """Keep the log in one format from now on. Call this after `configure`.

    Kombu, for one, prints to standard error when a worker stops with a message in hand.
    """
    sys.stderr = _PrintedLines()

"""Run the command line: in this process, or in its own where the process is what is tested."""

import gc
import io
import logging
import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from unittest import mock

import structlog

from co2watch.services import cli

COMMAND = [sys.executable, "-P", "-m", "co2watch"]


def co2watch(*arguments, env=None, expect=0):
    """Run a command, check its exit status, and return it with its output as text.

    A command that publishes starts a broker and workers, so its test is `slow`.
    """
    words, out, err = ["co2watch", *map(str, arguments)], io.StringIO(), io.StringIO()
    with as_a_new_process(words, env or {}), redirect_stdout(out), redirect_stderr(err):
        try:
            status = cli.main()
        except SystemExit as ended:
            status = ended.code
    result = subprocess.CompletedProcess(words, status or 0, out.getvalue(), err.getvalue())
    return _checked(result, expect)


def co2watch_process(*arguments, env=None, expect=0, timeout=240):
    """Do the same in a new process."""
    result = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    return _checked(result, expect)


def _checked(result, expect):
    assert result.returncode == expect, result.stdout + result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


@contextmanager
def as_a_new_process(words, env):
    """Give a command its arguments and environment, and undo what it sets for a whole process."""
    root = logging.getLogger()
    with ExitStack() as undo:
        undo.enter_context(mock.patch.object(sys, "argv", words))
        undo.enter_context(mock.patch.dict(os.environ, env))
        undo.enter_context(mock.patch.object(root, "handlers", []))
        undo.callback(root.setLevel, root.level)
        undo.callback(logging.captureWarnings, False)
        undo.callback(structlog.configure, **structlog.get_config())
        undo.callback(gc.set_threshold, *gc.get_threshold())
        for number in (signal.SIGTERM, signal.SIGINT):
            undo.callback(signal.signal, number, signal.getsignal(number))
        yield

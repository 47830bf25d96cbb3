"""Name a process so that another one can tell whether it still lives."""

import os
import socket
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil


@cache
def _machine() -> str:
    """Name the space in which process ids mean something: containers share host names."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}/{namespace.stat().st_ino if namespace.exists() else 0}"


def this_process() -> str:
    return f"{_machine()}:{os.getppid()}:{os.getpid()}"


def family_of(pid: int | None) -> list[str]:
    """Name the descendants of a process of this machine."""
    names = []
    with suppress(psutil.NoSuchProcess):
        for child in psutil.Process(pid).children(recursive=True) if pid else []:
            with suppress(psutil.NoSuchProcess):
                names.append(f"{_machine()}:{child.ppid()}:{child.pid}")
    return names


def is_dead(owner: str) -> bool:
    """Tell whether the process is known to be gone. One on another machine never is."""
    return owner.startswith(f"{_machine()}:") and _is_gone(owner.split(":")[-1])


def died_alone(owner: str) -> bool:
    """Tell whether the process is gone while its parent lives, as after a crash or a time limit."""
    parent = owner.split(":")[-2:][0]
    return is_dead(owner) and parent.isdecimal() and not _is_gone(parent)


def _is_gone(pid: str) -> bool:
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True

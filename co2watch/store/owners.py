"""Name a process so that another one can tell whether it still lives."""

import os
import socket
from functools import cache
from pathlib import Path

import psutil


@cache
def _machine() -> str:
    """Name the space in which process ids mean something: containers share host names."""
    namespace = Path("/proc/self/ns/pid")
    return f"{socket.gethostname()}/{namespace.stat().st_ino if namespace.exists() else 0}"


def this_process() -> str:
    return f"{_machine()}:{os.getpid()}"


def family_of(pid: int | None) -> list[str]:
    """Name the descendants of a process of this machine."""
    try:
        children = psutil.Process(pid).children(recursive=True) if pid else []
    except psutil.NoSuchProcess:
        return []
    return [f"{_machine()}:{child.pid}" for child in children]


def is_dead(owner: str) -> bool:
    """Tell whether the process is known to be gone. One on another machine never is."""
    machine, _, pid = owner.rpartition(":")
    if machine != _machine():
        return False
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True

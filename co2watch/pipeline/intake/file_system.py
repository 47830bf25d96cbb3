"""Ask the kernel whether a file is still being written, and whether it is on a network."""

import fcntl
import os
import signal
import sys
from pathlib import Path

MOUNTS = Path("/proc/self/mountinfo")
_NETWORK_TYPES = ("nfs", "cifs", "smb", "ceph", "lustre", "gpfs", "beegfs", "9p", "fuse.")


def is_open_for_writing(path: Path) -> bool:
    """Return True only if the kernel says so.

    Linux refuses a read lease on a file that a process has open for writing. It answers only the
    file's owner or root, and only on local file systems; elsewhere a stable size must do.
    """
    if sys.platform != "linux":
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        # A writer that opens the file in this instant signals us. The default, SIGIO, would kill.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # NFS and SMB clients also refuse a lease when they merely hold no delegation.
        return not is_on_network(path)
    except OSError:
        return False
    finally:
        os.close(descriptor)  # which also ends the lease
    return False


def is_on_network(path: Path) -> bool:
    """Tell whether other machines can write there, which gives no file events here."""
    try:
        device, mounts = path.stat().st_dev, MOUNTS.read_text(errors="replace")
    except OSError:
        return False
    wanted = f"{os.major(device)}:{os.minor(device)}"
    found = (line for line in mounts.splitlines() if line.split()[2] == wanted)
    return next(found, "").partition(" - ")[2].startswith(_NETWORK_TYPES)

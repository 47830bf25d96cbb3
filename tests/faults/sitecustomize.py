"""With this folder on PYTHONPATH, opening a file with a certain name hangs or kills the process.

That is what a damaged file can do to the HDF5 library, made repeatable. A file whose name ends
in `waits.h5` is opened only once its folder has no `.gate`, so that a test can strike in mid-job.
"""

import ctypes
import os
import signal
import sys
import time
from pathlib import Path


def _on_open(event, arguments):
    if event == "open" and isinstance(arguments[0], str):
        if arguments[0].endswith("hangs.h5"):
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            ctypes.PyDLL(None).sleep(3600)  # in C and holding the GIL, so no handler runs
        if arguments[0].endswith("kills.h5"):
            os.kill(os.getpid(), signal.SIGKILL)
        while arguments[0].endswith("waits.h5") and Path(arguments[0]).with_name(".gate").exists():
            time.sleep(0.02)


sys.addaudithook(_on_open)

"""With this folder on PYTHONPATH, a worker stops itself at a moment too brief to hit from outside.

The drill sets a trap by making a file in the folder DRILL_TRAPS. The first worker to get there
renames that file to its process id, and stops.

Every process also adds to its wall clock the seconds that it finds in the file DRILL_CLOCK.
"""

import mmap
import os
import signal
import time
from pathlib import Path

_replace = os.replace


def _trap_for(source, target):
    if source.parent.name == "current":
        return f"publishing{target.suffix}"
    if target.suffix == ".npz" and not signal.getitimer(signal.ITIMER_REAL)[0]:
        return "storing"  # the files are read, and the transaction has not begun
    return None


def _replace_or_stop(source, target, **options):
    if trap := _trap_for(Path(source), Path(target)):
        folder = Path(os.environ["DRILL_TRAPS"])
        try:
            (folder / trap).rename(folder / str(os.getpid()))
        except FileNotFoundError:
            pass
        else:
            # A frozen machine's timers stand still. Running on, this one would end it on waking.
            left_s, _ = signal.setitimer(signal.ITIMER_REAL, 0)
            os.kill(os.getpid(), signal.SIGSTOP)
            signal.setitimer(signal.ITIMER_REAL, left_s)
    _replace(source, target, **options)


os.replace = _replace_or_stop

with Path(os.environ["DRILL_CLOCK"]).open("rb") as _file:
    _offset_s = memoryview(mmap.mmap(_file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
_time = time.time
time.time = lambda: _time() + _offset_s[0]

"""With this folder on PYTHONPATH, a worker stops itself at a moment too brief to hit from outside.

The drill sets a trap by making a file in the folder DRILL_TRAPS. The first worker to get there
renames that file to its process id, and stops.
"""

import os
import signal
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

"""Keep Python's cycle collector from slowing down the start and the end of a process."""

import atexit
import gc


def collect_seldom() -> None:
    """Importing makes many lasting objects, which it would examine again and again."""
    gc.set_threshold(20_000, 10, 10)
    atexit.register(gc.freeze)

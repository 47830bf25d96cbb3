"""Run a Celery worker: `python -m co2watch.workers HOME [retrieval]`."""

import gc
import os
import sys
from pathlib import Path

from celery import signals

from co2watch import logs
from co2watch.collector import collect_seldom
from co2watch.messaging import make_app, queues_of
from co2watch.settings import load_settings


def main(home: Path, *, retrieval: bool) -> int:
    usual = gc.get_threshold()
    collect_seldom()
    from . import tasks

    settings = load_settings(home)
    logs.configure(settings, "retriever" if retrieval else "worker")
    logs.log_what_is_printed()
    # With a receiver connected, Celery leaves logging as it finds it.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    app = make_app(settings)
    tasks.register(app, settings)
    if activity := settings.probe_file:
        signals.task_postrun.connect(lambda **_: activity.touch(), weak=False)
    if retrieval:
        os.nice(settings.retrieval.niceness)  # so that it takes what the other parts leave
    gc.freeze()  # the collector would otherwise copy every imported page into each forked process
    gc.set_threshold(*usual)  # a cycle can hold on to a granule's arrays
    worker = app.Worker(
        concurrency=settings.retrieval.workers if retrieval else settings.workers,
        queues=queues_of(retrieval=retrieval),
        pool="prefork",
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return worker.exitcode or 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), retrieval="retrieval" in sys.argv[2:]))

"""Commands that run the service or one of its parts."""

from __future__ import annotations

from typing import Annotated

import typer

from .common import Home, settings_for, store_for

app = typer.Typer()

Port = Annotated[
    int | None, typer.Option(min=0, max=65535, metavar="N", help="HTTP port.  [default: 8420]")
]


@app.command()
def run(
    home: Home = None,
    port: Port = None,
    demo: Annotated[
        bool, typer.Option("--demo", help="Drop a simulated mission into the inbox.")
    ] = False,
) -> None:
    """Run the whole service on this machine, until SIGTERM or Ctrl-C."""
    from .. import service

    service.run(settings_for(home, "supervisor", port=port), with_demo=demo)


@app.command()
def watch(home: Home = None) -> None:
    """Run only the watcher."""
    from .. import watcher

    watcher.watch(store_for(home, "watcher"))


@app.command()
def work(
    home: Home = None,
    retrieval: Annotated[
        bool, typer.Option("--retrieval", help="Retrieve spectra, and only that.")
    ] = False,
) -> None:
    """Run only the workers."""
    from .. import worker_keeper

    worker_keeper.work(store_for(home, "worker"), retrieval=retrieval)


@app.command()
def schedule(home: Home = None) -> None:
    """Run only the scheduler."""
    from .. import scheduler

    scheduler.schedule(store_for(home, "scheduler"))


@app.command()
def serve(home: Home = None, port: Port = None) -> None:
    """Run only the HTTP server."""
    from ..web import app as web

    store = store_for(home, "web", port=port)
    web.serve(store, store.settings.host)


@app.command(hidden=True)
def feed_demo(home: Home = None) -> None:
    """Write the demo's files. `run --demo` starts this."""
    from .. import demo

    demo.feed(store_for(home, "demo"))

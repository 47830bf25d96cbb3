"""Fetching against processing local files, and an idle round over 100,000 remote files.

python -m benchmarks.fetching FOLDER_OF_GRANULES [REPEATS]
"""

import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import tomli_w
from sqlalchemy import insert

from benchmarks.report import Report, Stopwatch
from co2watch.store.models import File, FileState, RemoteFile
from tests.commands import co2watch_process
from tests.harness import new_store, published_text
from tests.remote.providers import Minio, Sshd, Website

N_REMOTE = 100_000
OLD_S = 1_600_000_000
IDLE_ROUND = """
import pathlib, sys
from co2watch.pipeline.fetching import fetcher
from co2watch.pipeline.reconcile import open_home
from co2watch.services import scheduler  # all that the polling process has loaded
from co2watch.settings import load_settings
store = open_home(load_settings(pathlib.Path(sys.argv[1])))
fetcher.ask_for_round(store, store.settings.sources)
one = fetcher.Fetcher(store, store.settings.sources[0])
while one.turn():
    pass
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
"""


def configured(home: Path, source: dict[str, str]) -> Path:
    home.mkdir()
    (home / "co2watch.toml").write_text(tomli_w.dumps({"sources": [{"name": "s", **source}]}))
    return home


def against_local(report: Report, files: list[Path], scratch: Path, repeats: int) -> None:
    """The servers run on the same cores, and their work counts against fetching."""
    with ExitStack() as stack:
        servers = {"HTTP": Website(scratch / "site"), "SFTP": Sshd(), "S3": Minio()}
        for server in servers.values():
            stack.enter_context(server)
            for path in files:
                server.put(f"l2/{path.name}", path.read_bytes())
        times: dict[str, list[float]] = {name: [] for name in ("local", *servers)}
        for repeat in range(repeats):
            local = scratch / f"local-{repeat}"
            with Stopwatch() as watch:
                co2watch_process("process", *files, "--home", local, timeout=1800)
            times["local"].append(watch.seconds)
            for name, server in servers.items():
                home = configured(scratch / f"{name}-{repeat}", server.source("l2"))
                with Stopwatch() as watch:
                    co2watch_process("fetch", "--home", home, timeout=1800)
                times[name].append(watch.seconds)
                if published_text(home) != published_text(local):
                    raise SystemExit(f"{name} gave other figures than the local files")
    local_s = statistics.median(times.pop("local"))
    report.figure("process, local files", local_s, "s")
    for name, seconds in times.items():
        report.target(
            f"fetch over {name} / process", statistics.median(seconds) / local_s, most=1.5
        )


def idle_round(report: Report, scratch: Path) -> None:
    """The ledger is filled as if all had been fetched. The page shows dates, as nginx's does."""
    with Website(scratch / "many", dates=True) as site:
        names = [f"GOSATTFTS{number:08}_02C01SV0305R230824GU000.h5" for number in range(N_REMOTE)]
        for name in names:
            (site.files / name).touch()
            os.utime(site.files / name, (OLD_S, OLD_S))
        home = configured(scratch / "idle", site.source())
        hint = time.strftime("%d-%b-%Y %H:%M 0", time.gmtime(OLD_S))
        known = {"version": "v", "fetched": "v", "size": 0, "modified": OLD_S, "hint": hint}
        known |= {"source": "s", "sums": "", "checked_at": time.time()}
        stored = dict.fromkeys(("size", "mtime_ns", "ctime_ns", "changed_at", "pending_since"), 0)
        stored |= {"location": b"", "watched": False, "state": FileState.DONE}
        with new_store(home) as store, store.write() as db:
            numbered = list(enumerate(names, 1))
            db.execute(insert(File), [{**stored, "id": n, "path": name} for n, name in numbered])
            rows = [{"name": name, "location": name.encode(), "file_id": n} for n, name in numbered]
            db.execute(insert(RemoteFile), [known | row for row in rows])
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        peak_kb = subprocess.check_output([sys.executable, "-P", "-c", IDLE_ROUND, home])
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    report.figure("idle round, processor time with start", sum(after[:2]) - sum(before[:2]), "s")
    report.target("idle round, requests", len(site.requests), most=1, least=1)
    report.target("idle round, peak memory, MB", int(peak_kb) * 1.024e-3, most=300)


def main(folder: Path, repeats: int = 3) -> int:
    files = sorted(folder.rglob("*.h5"))
    report = Report(f"Fetching {len(files)} granules")
    with tempfile.TemporaryDirectory() as scratch:
        idle_round(report, Path(scratch))
        if repeats:
            against_local(report, files, Path(scratch), repeats)
    return report.missed


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), *map(int, sys.argv[2:])))

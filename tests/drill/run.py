"""Run the drill, and compare its end with that of an undisturbed run."""

import subprocess
import time
from collections import Counter, deque
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from random import Random

from sqlalchemy import select

from co2watch.formats.base.schema import OWN_L2
from co2watch.pipeline import steps
from co2watch.pipeline.running import status
from co2watch.store.database import OUTAGES
from co2watch.store.models import File, FileState, Granule, Standing
from tests.drill import decisions
from tests.drill.cluster import running_cluster
from tests.drill.faults import PATIENCE_S, within
from tests.drill.mission import RETRIEVAL, Courier, write_mission, write_spectra
from tests.drill.outages import DOWNLOAD_FAULTS, Provider, WithOutages
from tests.drill.reader import Reader
from tests.harness import COMMAND, ingest, new_store

TABLES = [
    f"{name}.csv"
    for name in (
        "whole_atmosphere",
        "record",
        "bias_statistics",
        "drift",
        "drift_series",
        "profiles",
    )
]
# The rest is for faults that have to wait for their chance.
SHARE_BROUGHT_WITH_FAULTS = 0.75


@dataclass
class Outcome:
    problems: list = field(default_factory=list)
    hits: Counter = field(default_factory=Counter)
    misses: Counter = field(default_factory=Counter)
    signs: Counter = field(default_factory=Counter)
    looks: Counter = field(default_factory=Counter)
    files: dict = field(default_factory=dict)
    table_rows: dict = field(default_factory=dict)
    real_disks: bool = False


def drill(folder, *, seed, n_files, counts, step_timeout_s, n_spectra=0, say=print):
    """Strike as often as `counts` says for each kind of fault, or else once."""
    inbox, outcome = folder / "inbox", Outcome()
    ends = write_mission(inbox, n_files, Random(seed))
    ends += write_spectra(inbox, n_spectra)
    provider = Provider(folder, sum(counts.get(kind, 1) for kind in DOWNLOAD_FAULTS) * 2 + 2)
    ends["done"] += len(provider.left)
    say("the files are written")
    with new_store(folder / "undisturbed", retrieval=RETRIEVAL) as store:
        fetched = provider.as_fetched(store.settings.home)
        assert +Counter(ingest(store, inbox, fetched)["files"]) == ends
        oracle = decisions.Oracle(store)
        decisions.conclude(store)
        steps.drain(store)
        expected = _state_of(store)
    say("the undisturbed run has ended")
    courier = Courier(inbox.rename(folder / "source"), inbox, Random(seed))
    inbox.mkdir()

    with provider, running_cluster(folder, step_timeout_s, provider.env) as cluster:
        if n_spectra:
            cluster.add_retriever(RETRIEVAL)
        with Reader(cluster.store.settings.published, cluster.port, oracle) as reader:
            faults = WithOutages(provider, cluster, courier, reader, Random(seed))
            # A fault that waits for a busy worker brings files, and would use them up meanwhile.
            within(
                3 * PATIENCE_S, lambda: len(cluster.ask("SELECT 1 FROM heartbeats") or []) > 3, 1
            )
            _strike(faults, courier, counts, seed, outcome, say)
            courier.finish()
            provider.offer(len(provider.left))
            _conclude_decisions(cluster)
            if not _settles(cluster, ends.total()):
                outcome.problems.append(f"it does not settle: {status.report(cluster.store)}")
        found = _state_of(cluster.store)
        outcome.problems += [*sorted(reader.problems), *_differences(expected, found)]
        verify = subprocess.run([*COMMAND, "verify"], env=cluster.env, capture_output=True)
        if verify.returncode:
            outcome.problems.append(f"verify: {verify.stderr.decode()}")
        outcome.signs, outcome.looks = cluster.signs(), reader.looks
        outcome.signs["parts restarted"] = sum(len(part.exits) for part in cluster.parts)
        outcome.files = status.report(cluster.store)["files"]
        outcome.table_rows = {name: found[name].count(b"\n") - 1 for name in TABLES}
        outcome.real_disks = cluster.home.is_mount()
    return outcome


def _strike(faults, courier, counts, seed, outcome, say):
    """Inject the faults in a seeded order, except that one without a victim waits.

    One that misses is tried again while files are left.
    """
    plan = [kind for kind in faults.kinds for _ in range(counts.get(kind, 1))]
    Random(seed).shuffle(plan)
    plan, sleeping = deque(plan), {}

    def record(kind, hit):
        (outcome.hits if hit else outcome.misses)[kind] += 1
        say(f"{kind}: {'hit' if hit else 'missed'}; {len(courier.left)} files to come")
        if not hit and courier.left:
            plan.appendleft(kind)

    while plan or sleeping:
        if plan:
            courier.bring(round(SHARE_BROUGHT_WITH_FAULTS * len(courier.left) / (len(plan) + 1)))
            faults.let_work_catch_up()
            kind = next(filter(faults.can_strike, dict.fromkeys(plan)), plan[0])
            plan.remove(kind)
            if isinstance(hit := faults.kinds[kind](), Future):
                sleeping[hit] = kind
            else:
                record(kind, hit)
        else:
            time.sleep(0.1)
        for woken in [future for future in sleeping if future.done()]:
            record(sleeping.pop(woken), woken.result())
    faults.sleepers.shutdown()


def _conclude_decisions(cluster):
    def concluded():
        with suppress(*OUTAGES):
            decisions.conclude(cluster.store)
            return True
        return False

    assert within(PATIENCE_S, concluded, 0.5)


def _settles(cluster, n_files):
    """Wait until all is published, and has stayed so for longer than a scan of the inbox takes."""
    busy_at = time.monotonic()

    def settled():
        nonlocal busy_at
        with cluster.store.read() as db:
            if sum(status.file_counts(db).values()) < n_files or not status.is_idle(db):
                busy_at = time.monotonic()
        return time.monotonic() > busy_at + 3

    return within(3 * PATIENCE_S, settled, 0.2)


def _state_of(store):
    """Return all that must not depend on the faults. Of copies, any one may be the first."""
    state = {}
    with store.read() as db:
        granules = {granule.id: granule for granule in db.scalars(select(Granule))}
        files = db.scalars(select(File)).all()
    done = Counter(file.granule_id for file in files if file.state == FileState.DONE)
    # A retrieved file holds the time of its making, so its hash differs from run to run.
    names = {
        g.id: f"retrieved {g.slot}" if g.format == OWN_L2 else g.sha256 for g in granules.values()
    }
    for file in files:
        if file.granule_id and file.state in (FileState.DONE, FileState.DUPLICATE):
            state[file.path] = names[file.granule_id]
        else:
            state[file.path] = (file.state, file.reason)
    for granule in (one for one in granules.values() if one.standing != Standing.REPLACED):
        state[names[granule.id]] = (granule.count, granule.standing, done[granule.id])
    for name in TABLES:
        path = store.settings.published / name
        state[name] = path.read_bytes() if path.exists() else b""
    return state


def _differences(expected, found):
    for name in sorted({*expected, *found}):
        wanted, got = expected.get(name), found.get(name)
        if wanted != got and name in TABLES:
            lines = sorted(set(wanted.splitlines()) ^ set(got.splitlines()))
            yield f"{name} differs in {len(lines)} lines, such as {lines[:4]}"
        elif wanted != got:
            yield f"{name} is {got}, and undisturbed {wanted}"

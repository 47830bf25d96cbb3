"""The drill's files, and the courier who brings them."""

import os
import shutil
import tarfile
import time
import zipfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta
from itertools import count

from co2watch.services.demo import simulated_instrument
from co2watch.settings.retrieval import RetrievalSettings
from co2watch.simulate import aircraft, ground, l1b, oco, swir, tes, tir
from tests.drifting_mission import PLACES
from tests.spectra import CACHE

FILES_PER_DAY = 4.9  # with its share of the monthly files and the mishaps
MOST_MONTHS = 36
PER_ARCHIVE = 3
RETRIEVAL = RetrievalSettings(
    cache=CACHE, chunk_soundings=1, workers=1, niceness=0, timeout_seconds=120
)


def write_mission(folder, n_files, random):
    """Write `n_files` files, and return the states in which they and their members must end."""
    n_days, seed = int(n_files / FILES_PER_DAY), random.randrange(2**31)
    n_months = min(MOST_MONTHS, n_days // 5)
    months = [date(2013 + month // 12, month % 12 + 1, 1) for month in range(n_months)]
    days = [months[i % n_months] + timedelta(days=2 * (i // n_months)) for i in range(n_days)]
    granules = []
    for number, day in enumerate(days):
        granules += _write_day(_made(folder / f"{day:%Y}"), day, PLACES[number % 3], seed)
    for month in months:
        tes.write_tes(_made(folder / "tes"), month, n=20, places=PLACES, per_place=1, seed=seed)
        last = month + timedelta(days=4)
        ground.write_tower(_made(folder / "towers"), month, last, PLACES[1], seed=seed)

    random.shuffle(granules)
    random.shuffle(days)
    ends = Counter(done=len(listing(folder)))
    for number in count():
        ends += _write_mishap(folder, number, granules, days, seed)
        if len(listing(folder)) >= n_files:
            break
    return ends


def write_spectra(folder, n_files):
    """Return the states in which the spectra, and the files retrieved from them, must end."""
    for number in range(n_files):
        day, forward = date(2013, 1, 1 + 2 * number), simulated_instrument(CACHE)
        near = {"places": [PLACES[0]], "per_place": 3}
        l1b.write_gosat_l1b(_made(folder / "spectra"), day, forward, **near)
    return Counter(done=2 * n_files)


def _write_day(folder, day, place, seed):
    near = {"places": [place], "seed": seed}
    aircraft.write_flight(folder, day, place, layout=("csv", "icartt")[day.day % 4 == 1], seed=seed)
    return [
        swir.write_l2(folder, day, offset_ppm=-2.0, **near),
        oco.write_oco(folder, day, bias_ppm=1.5, n=40, **near),
        tir.write_tir(folder, day, bias_ppm=-5.0 if day.year < 2015 else -9.0, n=4, **near),
    ]


def _write_mishap(folder, number, granules, days, seed):
    """Add a copy, a reissue, a damaged file or an archive. The last takes a granule's place."""
    if number % 4 == 0:
        shutil.copy(granules.pop(), _made(folder / "copies"))
        return Counter(duplicate=1)
    if number % 4 == 1:
        day = days.pop()
        later = {"produced": day + timedelta(days=400), "places": PLACES, "seed": seed + 1}
        (swir.write_l2, oco.write_oco)[number % 8 == 1](_made(folder / "reissued"), day, **later)
        return Counter(done=1)
    if number % 4 == 2:
        data = granules[number % len(granules)].read_bytes()
        spoilt = data[: len(data) // 2 + number] if number % 8 == 2 else b"not data %d\n" % number
        (_made(folder / "damaged") / f"{number}.h5").write_bytes(spoilt)
        return Counter(quarantined=1)
    _pack(_made(folder / "archives"), number, [granules.pop() for _ in range(PER_ARCHIVE)])
    return Counter(done=1, duplicate=PER_ARCHIVE - 1)


def _pack(folder, number, members):
    """The first member comes only in the archive, and the others also by themselves."""
    if number % 8 == 3:
        with tarfile.open(folder / f"{number}.tar.gz", "w:gz") as archive:
            for path in members:
                archive.add(path, path.name)
    else:
        with zipfile.ZipFile(folder / f"{number}.zip", "w") as archive:
            for path in members:
                archive.write(path, path.name)
    members[0].unlink()


def _made(folder):
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def listing(folder):
    return sorted(os.path.join(at, name) for at, _, names in os.walk(folder) for name in names)  # noqa: PTH118


class Courier:
    """Brings the files in a seeded order and in four ways, two of them slow."""

    def __init__(self, source, inbox, random):
        self._source, self._inbox = source, inbox
        names = [os.path.relpath(path, source) for path in listing(source)]
        random.shuffle(names)
        ways = [self._plainly, self._by_renaming, self._stalling, self._resuming]
        self.left = list(zip(names, random.choices(ways, [12, 6, 1, 1], k=len(names)), strict=True))
        self._pool, self._under_way = ThreadPoolExecutor(8), []

    def bring(self, n_files):
        batch, self.left = self.left[:n_files], self.left[n_files:]
        for name, way in batch:
            path = _made((self._inbox / name).parent) / (self._source / name).name
            self._under_way.append(self._pool.submit(way, path, (self._source / name).read_bytes()))

    def finish(self):
        self.bring(len(self.left))
        for delivery in self._under_way:
            delivery.result()
        self._pool.shutdown()

    def _plainly(self, path, data):
        path.write_bytes(data)

    def _by_renaming(self, path, data):
        hidden = path.with_name(f"{path.name}.part")
        hidden.write_bytes(data)
        hidden.rename(path)

    def _stalling(self, path, data):
        with path.open("wb", buffering=0) as stream:
            stream.write(data[: len(data) // 2])
            time.sleep(2)
            stream.write(data[len(data) // 2 :])

    def _resuming(self, path, data):
        """Break off for long enough to be refused. Half a text file could pass for a whole one."""
        if path.suffix in (".csv", ".ict"):
            self._stalling(path, data)
            return
        path.write_bytes(data[: len(data) // 3])
        time.sleep(4)
        with path.open("ab") as stream:
            stream.write(data[len(data) // 3 :])

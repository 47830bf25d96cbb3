"""A reader who polls published/ and the API throughout, and notes all that is ever wrong."""

import csv
import hashlib
import http.client
import json
import threading
from collections import Counter, defaultdict
from contextlib import closing

from co2watch.store.changes import Publication

MEAN = Publication.WHOLE_ATMOSPHERE


def _sha256(data):
    return hashlib.sha256(data).hexdigest()


def _means(data):
    rows = csv.DictReader(data.decode().splitlines())
    return frozenset((row["product"], row["month"], float(row["co2_ppm"])) for row in rows)


class Reader:
    def __init__(self, published, port, oracle=None):
        self._published, self._port, self._oracle = published, port, oracle
        self.problems, self.looks = set(), Counter()
        self._hashes = defaultdict(dict)  # by publication and revision, then by file
        self._means = {frozenset()}
        self._reached = Counter()
        self._stopping, self._looking = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._poll)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        self.look_at_files(again=True)

    def _poll(self):
        while not self._stopping.wait(0.1):
            try:
                self.look_at_files(again=self.looks["at published/"] % 100 == 0)
                if self.looks["at published/"] % 8 == 0:
                    self._look_at_api()
            except Exception as error:
                self.problems.add(f"the reader met {error!r}")

    def look_at_files(self, again=False):
        """Files are replaced one by one. Each must be whole, and no older than the manifest."""
        with self._looking:
            self._look_at_files(again)

    def _look_at_files(self, again):
        self.looks["at published/"] += 1
        for name in Publication:
            path = self._published / f"{name}.manifest.json"
            manifest = json.loads(path.read_bytes()) if path.exists() else None
            files = manifest["files"] if manifest else ()
            seen = {file: _sha256((self._published / file).read_bytes()) for file in files}
            self._look_at_revisions(name, again)
            if manifest:
                self._advance(path.name, manifest["revision"])
            for file, digest in seen.items():
                least = max(self._reached[file], manifest["revision"])
                numbers = [n for n, has in self._hashes[name].items() if has.get(file) == digest]
                if not numbers:
                    self.problems.add(f"{file} is that of no revision")
                else:
                    self._advance(file, min((n for n in numbers if n >= least), default=0))

    def _advance(self, what, number):
        if number < max(self._reached[what], 1):
            self.problems.add(f"{what} went back from revision {self._reached[what]}")
        self._reached[what] = max(number, self._reached[what])

    def _look_at_revisions(self, name, again=False):
        for folder in (self._published / "revisions" / name).glob("*"):
            known = self._hashes[name].get(int(folder.name))
            if known and not again:
                continue
            try:
                files = {path.name: path.read_bytes() for path in folder.iterdir()}
                manifest = json.loads(files.pop(f"{name}.manifest.json"))
            except (FileNotFoundError, KeyError, ValueError):
                if folder.exists():  # else retention has removed it, all at once
                    self.problems.add(f"revision {folder.name} of {name} is partial")
                continue
            found = {file: _sha256(data) for file, data in files.items()}
            if found != {file: entry["sha256"] for file, entry in manifest["files"].items()}:
                self.problems.add(f"revision {folder.name} of {name} differs from its manifest")
            if known not in (None, found):
                self.problems.add(f"revision {folder.name} of {name} has changed")
            if self._oracle and not known:
                for fault in self._oracle.faults(self._published, name, manifest, files):
                    self.problems.add(f"revision {folder.name} of {name} {fault}")
            self._hashes[name][int(folder.name)] = found
            self.looks["at revision folders"] += not known
            if name == MEAN:
                self._means.add(_means(files[f"{MEAN}.csv"]))

    def _look_at_api(self):
        if body := self._get("status"):
            for name, last in json.loads(body)["publications"].items():
                self._advance(f"the API's {name}", last["revision"])
        if body := self._get("whole-atmosphere?format=csv"):
            with self._looking:
                self._look_at_revisions(MEAN)
            if _means(body) not in self._means:
                self.problems.add("the API's monthly means are those of no revision")

    def _get(self, path):
        """Return an answer, or None if there is none or it says that the service is unavailable."""
        try:
            with closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=5)) as server:
                server.request("GET", f"/api/v1/{path}")
                response = server.getresponse()
                body = response.read()
        except (OSError, http.client.HTTPException):
            self.looks["at the API, unanswered"] += 1
            return None
        self.looks[f"at the API, answered {response.status}"] += 1
        if response.status not in (200, 503):
            self.problems.add(f"{path} was answered with {response.status}")
        return body if response.status == 200 else None

"""The database's tables. Instants are POSIX seconds; bulk arrays live in the archive."""

from __future__ import annotations

from enum import StrEnum
from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    BigInteger,
    Dialect,
    Double,
    ForeignKey,
    Index,
    Integer,
    MetaData,
    Text,
    TypeDecorator,
    UniqueConstraint,
)
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

# SQLite counts up only in a column declared exactly INTEGER, which it keeps in 64 bits anyway.
Serial = BigInteger().with_variant(Integer, "sqlite")


def printable(text: str) -> str:
    """Escape what no database or JSON reader accepts: NUL, and bytes that were not UTF-8."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\x00")


class UserText(TypeDecorator[str]):
    """Text that may come from a file or its name."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else printable(value)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "pk": "pk_%(table_name)s",
        }
    )
    type_annotation_map: ClassVar = {
        str: UserText,
        int: Serial,
        float: Double,
        dict[str, Any]: JSON,
    }


class FileState(StrEnum):
    PENDING = "pending"
    DONE = "done"
    DUPLICATE = "duplicate"
    QUARANTINED = "quarantined"


class File(Base):
    """The ledger: one row for each path that was delivered, and what became of it."""

    __tablename__ = "files"
    __table_args__ = (Index(None, "state", "pending_since"), {"sqlite_autoincrement": True})

    id: Mapped[int] = mapped_column(primary_key=True)
    # Relative to the home if inside it, so that a home can move. Members are "archive!member".
    path: Mapped[str] = mapped_column(unique=True)
    # Where the bytes are, exactly as the file system spells it.
    location: Mapped[bytes]
    # The archive that it was unpacked from, or the file of spectra that it was retrieved from.
    container_id: Mapped[int | None] = mapped_column(
        ForeignKey("files.id", ondelete="SET NULL"), index=True
    )
    size: Mapped[int]
    mtime_ns: Mapped[int]
    ctime_ns: Mapped[int]
    # Found by the watcher, so possibly still being uploaded.
    watched: Mapped[bool]
    changed_at: Mapped[float]
    pending_since: Mapped[float]
    finished_at: Mapped[float | None] = mapped_column(index=True)
    state: Mapped[str]
    reason: Mapped[str | None]
    granule_id: Mapped[int | None] = mapped_column(ForeignKey("granules.id"), index=True)


class Job(Base):
    """Work that is still to do. The row goes in the transaction that stores the work's result."""

    __tablename__ = "jobs"
    __table_args__ = (
        UniqueConstraint("step", "subject"),
        Index(None, "queue", "due_at"),
        {"sqlite_autoincrement": True},
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    step: Mapped[str]
    subject: Mapped[str]
    queue: Mapped[str]
    # The file that is quarantined if this job keeps failing. Other jobs retry for ever.
    file_id: Mapped[int | None] = mapped_column(
        ForeignKey("files.id", ondelete="CASCADE"), index=True
    )
    time_limit_s: Mapped[float]
    due_at: Mapped[float]
    # Starts that the job itself may have spoilt, and failures of any cause, a full disk included.
    attempts: Mapped[int] = mapped_column(default=0)
    failures: Mapped[int] = mapped_column(default=0)
    reason: Mapped[str | None]
    # The lease. Only the holder of the current token may store a result.
    token: Mapped[str | None] = mapped_column(index=True)
    owner: Mapped[str | None]
    started_at: Mapped[float | None]


class Granule(Base):
    """The content of a readable file of any kind, once however often it was delivered."""

    __tablename__ = "granules"
    __table_args__ = (
        Index(None, "product", "slot"),
        Index(None, "product", "time_end"),
        Index(None, "n_uncovered"),
        Index(None, "kind", "time_end"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    sha256: Mapped[str] = mapped_column(unique=True)
    # The path under which it first came. Later copies are duplicates.
    path: Mapped[str]
    format: Mapped[str]
    kind: Mapped[str]
    product: Mapped[str]
    version: Mapped[str]
    slot: Mapped[str]
    produced: Mapped[str]
    # The earliest of all its copies, so that copying an old issue again does not revive it.
    mtime_ns: Mapped[int]
    simulated: Mapped[bool]
    time_start: Mapped[float]
    time_end: Mapped[float]
    count: Mapped[int]
    has_provider_value: Mapped[bool]
    # The reader's notes, its counts of rejected records, the scale and the platform.
    remarks: Mapped[dict[str, Any]]
    # The sets and the selection behind its box sums, and how many soundings no set covers.
    recipe: Mapped[dict[str, Any]]
    n_uncovered: Mapped[int]
    # The winning issue of its version, and the one granule of its slot that is published.
    latest_issue: Mapped[bool] = mapped_column(default=False)
    counts: Mapped[bool] = mapped_column(default=False)

    @property
    def scale(self) -> str:
        return str(self.remarks.get("scale", ""))


class MonthSums(Base):
    """What one granule adds to one month's 18 x 6 boxes."""

    __tablename__ = "month_sums"
    __table_args__ = (Index(None, "product", "month"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True)
    product: Mapped[str]
    days: Mapped[int]  # bit 0 is the first of the month
    counts: Mapped[bytes]  # little-endian int64
    sums_ppm: Mapped[bytes]  # little-endian float64


class MonthMean(Base):
    """A month's whole-atmosphere mean, kept so that only changed months are computed again."""

    __tablename__ = "month_means"

    product: Mapped[str] = mapped_column(primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True)
    # Why the month has no figure, if it has none.
    withheld: Mapped[str | None]
    co2_ppm: Mapped[float | None]
    uncertainty_ppm: Mapped[float | None]
    n_soundings: Mapped[int]
    n_boxes: Mapped[int]
    days: Mapped[int]
    simulated: Mapped[bool]
    fields: Mapped[bytes | None]  # filled field, box means and counts, little-endian float64
    provenance_sha256: Mapped[str]
    provenance: Mapped[str] = mapped_column(deferred=True)


class ReferenceKind(StrEnum):
    PROFILE = "profile"  # an ascent or descent
    CRUISE = "cruise"  # a level leg at cruising height
    TOWER = "tower"  # one day at a fixed place
    COLUMN = "column"  # one day of a ground-based spectrometer


class Reference(Base):
    """A piece of an in-situ or ground-based file that soundings can be compared with."""

    __tablename__ = "reference_pieces"
    __table_args__ = (Index(None, "kind", "time"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    kind: Mapped[str]
    time: Mapped[float]
    time_start: Mapped[float]
    time_end: Mapped[float]
    # The site's position if it is at a known site, else its own mean position.
    site: Mapped[str]
    at_known_site: Mapped[bool]
    latitude: Mapped[float]
    longitude: Mapped[float]
    # Its samples are rows start:stop of an archive entry that holds one month of the file.
    chunk: Mapped[str]
    start: Mapped[int]
    stop: Mapped[int]
    unusable: Mapped[str | None]
    # Another file holds the same measurements, and takes precedence.
    superseded: Mapped[bool] = mapped_column(default=False)
    xco2_ppm: Mapped[float | None]
    uncertainty_ppm: Mapped[float | None]
    # A few waypoints; for a profile its tower values, for a cruise its sums by area.
    details: Mapped[dict[str, Any]]


class Matches(Base):
    """What one satellite granule adds to the bias statistics. Its pairs are in the archive."""

    __tablename__ = "matches"

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    pairs_key: Mapped[str | None]
    moments: Mapped[bytes]
    # The hashes of the reference files that were used, and why any rule could not run.
    remarks: Mapped[dict[str, Any]]


class Retrieval(Base):
    """How a granule of spectra is being, or was, retrieved. Its chunks are in the archive."""

    __tablename__ = "retrievals"

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    # A hash of the spectra, the priors, the algorithm and the spectroscopy.
    key: Mapped[str]
    n_chunks: Mapped[int]
    attributes: Mapped[dict[str, Any]]
    finished: Mapped[bool]


class BiasTable(Base):
    """A product's bias statistics, kept so that only changed products are computed again."""

    __tablename__ = "bias_tables"

    product: Mapped[str] = mapped_column(primary_key=True)
    columns: Mapped[str]  # JSON: each column's values
    provenance: Mapped[str]


class ModelSums(Base):
    """What one satellite granule adds to one month's comparison with a model field."""

    __tablename__ = "model_sums"
    __table_args__ = (Index(None, "product", "month"),)

    granule_id: Mapped[int] = mapped_column(ForeignKey("granules.id"), primary_key=True)
    month: Mapped[str] = mapped_column(primary_key=True)
    product: Mapped[str]
    sums: Mapped[dict[str, Any]]


class DriftSeries(Base):
    """A monthly series of residual bias, and what the drift test makes of it."""

    __tablename__ = "drift_series"

    key: Mapped[str] = mapped_column(primary_key=True)  # the seven labels below, joined by "/"
    product: Mapped[str]
    version: Mapped[str]
    reference: Mapped[str]  # a coincidence rule, "model" or "noaa"
    surface: Mapped[str]
    band: Mapped[str]
    layers: Mapped[str]  # "column", or a group such as "700-400hPa"
    simulated: Mapped[bool]
    state: Mapped[str]  # "too-few", "stable" or "alarm"
    n_months: Mapped[int]  # that were tested, so since the newest baseline
    baseline_from: Mapped[str | None]  # the month at which an operator restarted the test
    last_month: Mapped[str]
    # Of the last month.
    bias_ppm: Mapped[float]
    standard_error_ppm: Mapped[float | None]
    # Of all tested months, with its 95 % interval.
    slope_ppm_per_year: Mapped[float | None]
    slope_low: Mapped[float | None]
    slope_high: Mapped[float | None]
    # The highest evidence for a change so far. The series alarms when it reaches the threshold.
    score: Mapped[float | None]
    threshold: Mapped[float]
    alarm_id: Mapped[int | None] = mapped_column(ForeignKey("alarms.id"))
    # Lists of one length: month, bias_ppm, standard_error_ppm, n, fitted_ppm and score.
    points: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    # The rest of the verdict: first_alarm, kind, onset, size_ppm, noise_ppm and so on.
    details: Mapped[dict[str, Any]] = mapped_column(deferred=True)


class AlarmState(StrEnum):
    FIRING = "firing"
    ACKNOWLEDGED = "acknowledged"
    REBASELINED = "rebaselined"  # an operator accepted the new level
    CLEARED = "cleared"  # the data no longer show it, as after a new correction


OPEN_STATES = (AlarmState.FIRING, AlarmState.ACKNOWLEDGED)


class Alarm(Base):
    """A change of bias: all the series that show one cause."""

    __tablename__ = "alarms"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    state: Mapped[str] = mapped_column(index=True)
    product: Mapped[str]
    version: Mapped[str]
    simulated: Mapped[bool]
    kind: Mapped[str]  # "drift", "step", or "version" for a step where the version changes
    summary: Mapped[str]  # one sentence for people
    # Months: when the change probably began, and the first whose data were enough to tell.
    onset: Mapped[str]
    first_alarm: Mapped[str]
    size_ppm: Mapped[float]  # how far the bias has moved by the last month
    slope_ppm_per_year: Mapped[float | None]  # since the onset, of a drift
    # "series": for each that shows it, the strongest first, its key, labels and figures.
    evidence: Mapped[dict[str, Any]] = mapped_column(deferred=True)
    raised_at: Mapped[float]
    changed_at: Mapped[float]  # of the state
    note: Mapped[str]  # the operator's

    def as_dict(self) -> dict[str, Any]:
        names = (column.name for column in self.__table__.columns)
        return {name: getattr(self, name) for name in names if not name.endswith("_at")}


class Baseline(Base):
    """An operator's decision that a series is to be tested afresh from a month on."""

    __tablename__ = "baselines"

    series: Mapped[str] = mapped_column(primary_key=True)
    month: Mapped[str]


class Notification(Base):
    """A message that the webhook has not yet accepted."""

    __tablename__ = "notifications"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    at: Mapped[float]
    body: Mapped[dict[str, Any]]


class Change(Base):
    """A note that part of a publication is out of date. Ids only grow."""

    __tablename__ = "changes"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    publication: Mapped[str] = mapped_column(index=True)
    product: Mapped[str]
    part: Mapped[str]  # a month, or "" where only the files need writing again
    at: Mapped[float]


class Revision(Base):
    """One numbered edition of a publication."""

    __tablename__ = "revisions"

    publication: Mapped[str] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    published_at: Mapped[float]
    # Of what it says, apart from its number and time: the same content is not published twice.
    content_sha256: Mapped[str]
    files: Mapped[dict[str, Any]]  # name -> size and sha256


class StoredSet(Base):
    """A coefficient set. Of the active sets that cover a sounding, the highest rank applies."""

    __tablename__ = "coefficient_sets"

    name: Mapped[str] = mapped_column(primary_key=True)
    content: Mapped[str]
    shipped: Mapped[bool]
    active: Mapped[bool]
    rank: Mapped[int]


class Marker(Base):
    """A remembered value, such as the settings that the stored results were computed with."""

    __tablename__ = "markers"

    name: Mapped[str] = mapped_column(primary_key=True)
    value: Mapped[dict[str, Any]]


class Heartbeat(Base):
    """When a part last did its job."""

    __tablename__ = "heartbeats"

    part: Mapped[str] = mapped_column(primary_key=True)
    at: Mapped[float]


class StepTime(Base):
    """One bucket of a step's duration histogram."""

    __tablename__ = "step_times"

    step: Mapped[str] = mapped_column(primary_key=True)
    bucket: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    count: Mapped[int]
    seconds: Mapped[float]

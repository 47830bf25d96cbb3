"""The database's tables. Instants are POSIX seconds; bulk arrays live in the archive."""

from co2watch.store.models.base import Base, Serial, UserText, printable
from co2watch.store.models.drift import (
    OPEN_STATES,
    Alarm,
    AlarmState,
    Baseline,
    DriftSeries,
    ModelSums,
    Notification,
)
from co2watch.store.models.intake import File, FileState, Granule, Job, Retrieval
from co2watch.store.models.record import Change, MonthMean, MonthSums, Revision, StoredSet
from co2watch.store.models.running import Heartbeat, Marker, StepTime
from co2watch.store.models.validation import BiasTable, Matches, Reference, ReferenceKind

__all__ = [
    "OPEN_STATES",
    "Alarm",
    "AlarmState",
    "Base",
    "Baseline",
    "BiasTable",
    "Change",
    "DriftSeries",
    "File",
    "FileState",
    "Granule",
    "Heartbeat",
    "Job",
    "Marker",
    "Matches",
    "ModelSums",
    "MonthMean",
    "MonthSums",
    "Notification",
    "Reference",
    "ReferenceKind",
    "Retrieval",
    "Revision",
    "Serial",
    "StepTime",
    "StoredSet",
    "UserText",
    "printable",
]

"""The database's tables. Instants are POSIX seconds; bulk arrays live in the archive."""

from co2watch.store.models.base import Base, Serial, UserText, printable
from co2watch.store.models.drift import (
    OPEN_STATES,
    Alarm,
    AlarmEvent,
    AlarmState,
    DriftMonth,
    DriftSeries,
    ModelSums,
    Notification,
)
from co2watch.store.models.granules import GONE, IN_USE, Action, Decision, Granule, Standing
from co2watch.store.models.intake import Delivery, File, FileState, Job, Replacement, Retrieval
from co2watch.store.models.record import Change, MonthMean, MonthSums, Revision, StoredSet
from co2watch.store.models.running import Heartbeat, Marker, StepTime
from co2watch.store.models.supply import KnownGap, RemoteFile
from co2watch.store.models.validation import (
    BiasTable,
    BiasYear,
    Encounter,
    Matches,
    Reference,
    ReferenceKind,
    ReportPart,
)

__all__ = [
    "GONE",
    "IN_USE",
    "OPEN_STATES",
    "Action",
    "Alarm",
    "AlarmEvent",
    "AlarmState",
    "Base",
    "BiasTable",
    "BiasYear",
    "Change",
    "Decision",
    "Delivery",
    "DriftMonth",
    "DriftSeries",
    "Encounter",
    "File",
    "FileState",
    "Granule",
    "Heartbeat",
    "Job",
    "KnownGap",
    "Marker",
    "Matches",
    "ModelSums",
    "MonthMean",
    "MonthSums",
    "Notification",
    "Reference",
    "ReferenceKind",
    "RemoteFile",
    "Replacement",
    "ReportPart",
    "Retrieval",
    "Revision",
    "Serial",
    "Standing",
    "StepTime",
    "StoredSet",
    "UserText",
    "printable",
]

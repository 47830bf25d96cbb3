"""What may be the matter, in words. Each check loads a bounded number of rows.

Sentences give instants, not ages, so that they change only when the facts do.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from shlex import quote
from typing import Literal

from pydantic import Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from co2watch.pipeline import messages
from co2watch.pipeline.flow import agreement
from co2watch.pipeline.intake.discover import SCAN_PROBLEMS
from co2watch.pipeline.running import status
from co2watch.queries.readiness import BEATING
from co2watch.queries.results import Result
from co2watch.science.times import HOUR_S
from co2watch.store import markers
from co2watch.store.changes import Publication
from co2watch.store.home import Store
from co2watch.store.jobs import FOR_WORKERS, Step
from co2watch.store.models import (
    Alarm,
    AlarmState,
    Change,
    File,
    FileState,
    Granule,
    Job,
    Notification,
    Standing,
)
from co2watch.store.revisions import iso
from co2watch.store.telemetry import Pulse

Level = Literal["note", "warning", "problem"]
Topic = Literal["alarms", "files", "record", "bias", "supply", "service"]

MAX_OF_A_KIND = 10
_WITHOUT = {
    Pulse.WATCHER: "New files in the inbox are not noticed",
    Pulse.SCHEDULER: "Nothing new is published",
    Pulse.RECONCILER: "Files are not read, and nothing new is published",
}
_SEE_LOG = "The service's log has the cause."
_OF_THE_RECORD = (Publication.WHOLE_ATMOSPHERE, Publication.RECORD)


class Finding(Result):
    level: Level
    code: str = Field(description="The kind of finding, such as alarm, part-silent or refused")
    sentence: str = Field(description="What is the matter")
    why: str = Field(description="The cause or the consequence, and what to do")
    page: Topic = Field(description="Where to look")
    item: str | None = Field(None, description="The id of the alarm or file, if it is about one")
    files: dict[str, str] | None = Field(
        None, description="Filters of /files that select its files"
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _say(
    level: Level,
    code: str,
    page: Topic,
    sentence: str,
    why: str,
    item: int | None = None,
    **files: str,
) -> Finding:
    about = None if item is None else str(item)
    return Finding(
        level=level,
        code=code,
        sentence=sentence,
        why=why,
        page=page,
        item=about,
        files=files or None,
    )


def when(seconds: float) -> str:
    return f"{iso(seconds)[:16].replace('T', ' ')} UTC"


def _name(path: str) -> str:
    return PurePosixPath(path).name


def alarms(db: Session, counts: Mapping[str, int]) -> Iterator[Finding]:
    kinds: dict[AlarmState, tuple[Level, str]] = {
        AlarmState.FIRING: ("problem", "alarm"),
        AlarmState.ACKNOWLEDGED: ("note", "alarm-acknowledged"),
    }
    for state, (level, code) in kinds.items():
        newest = select(Alarm).where(Alarm.state == state).order_by(Alarm.id.desc())
        for alarm in db.scalars(newest.limit(MAX_OF_A_KIND)) if counts[state] else ():
            why = (
                f"The data up to {alarm.first_alarm} were enough to tell. Look at the evidence, "
                "then acknowledge the alarm or set a new baseline."
                if state == AlarmState.FIRING
                else f"Acknowledged on {when(alarm.changed_at)}. {alarm.note}".strip()
            )
            yield _say(level, code, "alarms", alarm.summary, why, alarm.id)
        if (more := counts[state] - MAX_OF_A_KIND) > 0:
            sentence = f"The list leaves out {counted(more, f'older {state} alarm')}."
            yield _say(level, code, "alarms", sentence, "The page of alarms has all of them.")


def slopes(db: Session, n_sloping: int) -> Iterator[Finding]:
    """Tell of the changes that no open alarm stands for."""
    outrun = select(Alarm).where(Alarm.warning.is_not(None)).order_by(Alarm.id.desc())
    for alarm in db.scalars(outrun.limit(MAX_OF_A_KIND)):
        sentence = (
            f"The change of alarm {alarm.id}, in {alarm.product}, did not end at its baseline."
        )
        why = f"{alarm.warning} Correct the product, or move or undo the baseline."
        yield _say("warning", "change-goes-on", "alarms", sentence, why, alarm.id)
    if n_sloping:
        sentence = (
            f"{n_sloping:,} series of bias {'has' if n_sloping == 1 else 'have'} a clear slope."
        )
        why = "A slope alone raises no alarm: among many series, a few have one by chance."
        yield _say("note", "sloping", "alarms", sentence, why)


def silence(
    checks: Mapping[str, bool], beats: Mapping[str, float], *, starting: bool
) -> Iterator[Finding]:
    if starting:
        awaited = ", ".join(name for name, up in checks.items() if not up)
        yield _say(
            "note", "starting", "service", "The service is starting.", f"Awaited: {awaited}."
        )
        return
    if not checks["broker"]:
        why = f"No work reaches the workers. Nothing is lost meanwhile. {_SEE_LOG}"
        yield _say("problem", "broker-down", "service", "The broker does not answer.", why)
    for part in BEATING:
        if not checks[part]:
            at = beats.get(part)
            sentence = f"has been silent since {when(at)}" if at else "has never reported"
            why = f"{_WITHOUT[part]} until it runs."
            yield _say("problem", "part-silent", "service", f"The {part} {sentence}.", why)


def inbox(store: Store, db: Session, *, overdue: bool) -> Iterator[Finding]:
    """`overdue` says that the watcher runs, and yet has finished no scan lately."""
    problems, folder = markers.get(db, SCAN_PROBLEMS), str(store.settings.inbox_folder)
    if reason := problems.pop(folder, None):
        why = f"{folder}: {reason}. Check its mount and permissions, and the setting inbox."
        yield _say("problem", "inbox", "files", "The inbox cannot be read.", why)
    elif overdue:
        why = f"Files that gave no event are not noticed. {_SEE_LOG}"
        yield _say("problem", "inbox", "files", "No scan of the inbox has finished lately.", why)
    if problems:
        path, reason = min(problems.items())
        sentence = f"The scan of the inbox skips {counted(len(problems), 'path')}."
        yield _say(
            "warning", "unscanned", "files", sentence, f"{path} {reason}. Mend or remove it."
        )


def stalls(store: Store, db: Session, last_result_at: float) -> Iterator[Finding]:
    limit = time.time() - store.settings.stalled_seconds
    waiting = Job.token.is_(None) & (Job.due_at < limit) & FOR_WORKERS
    due = select(func.count(), func.min(Job.due_at)).where(waiting)
    # A file that is still being written puts its job off again and again.
    put_off = (
        select(File, Job.reason).join(Job, Job.file_id == File.id).where(File.pending_since < limit)
    )
    put_off = put_off.where(Job.reason.is_not(None), Job.failures == 0)
    n_jobs, since = db.execute(due).one()
    if n_jobs:
        sentence = f"Work has been waiting since {when(since)}: {counted(n_jobs, 'job')}."
        if last_result_at > limit or db.scalar(
            select(Job.id).where(Job.started_at > limit, FOR_WORKERS)
        ):
            why = "The workers are busy with a backlog. The setting workers gives more of them."
            yield _say("warning", "backlog", "files", sentence, why, state="pending")
        else:
            why = f"No worker takes it, so the queue has stalled. {_SEE_LOG}"
            yield _say("problem", "stalled", "files", sentence, why, state="pending")
    elif found := db.execute(put_off.order_by(File.id).limit(1)).first():
        file, reason = found
        sentence = f"{_name(file.path)} has been waiting since {when(file.pending_since)}."
        yield _say("warning", "file-waiting", "files", sentence, f"It {reason}.", file.id)

    outdated = select(Change.publication, func.min(Change.at)).where(Change.at < limit)
    for name, at in db.execute(outdated.group_by(Change.publication).order_by(Change.publication)):
        sentence = f"The publication {name} has been out of date since {when(at)}."
        reason = db.scalar(select(Job.reason).filter_by(step=Step.PUBLISH, subject=name))
        why = f"Its job says: {reason}." if reason else "Newer results wait for a backlog to clear."
        page: Topic = "record" if name in _OF_THE_RECORD else "bias"
        yield _say("problem", "stale-publication", page, sentence, why)


def no_input(store: Store, last_input_at: float | None) -> Iterator[Finding]:
    hours, folder = store.settings.stale_input_hours, store.settings.inbox_folder
    if last_input_at is None:
        why = f"Put satellite and aircraft files in {folder}."
        yield _say("note", "empty", "files", "No file has arrived yet.", why)
    elif last_input_at < time.time() - hours * HOUR_S:
        sentence = f"No file has arrived since {when(last_input_at)}."
        why = f"That is over {hours:g} hours (stale_input_hours). Check whatever feeds {folder}."
        yield _say("warning", "no-input", "files", sentence, why)


def refusals(db: Session, n_refused: int) -> Iterator[Finding]:
    if n_refused:
        refused = select(File).where(File.state == FileState.QUARANTINED)
        file = db.scalars(refused.order_by(File.pending_since.desc()).limit(1)).one()
        sentence = f"{counted(n_refused, 'file')} {'was' if n_refused == 1 else 'were'} refused."
        why = f"{'' if n_refused == 1 else 'The newest is '}{_name(file.path)}: {file.reason}"
        why += ". Mend or delete the file, or list it in the setting `ignore`."
        item = file.id if n_refused == 1 else None
        yield _say("warning", "refused", "files", sentence, why, item, state="quarantined")


def held(db: Session, n_held: int) -> Iterator[Finding]:
    if n_held:
        newest = select(Granule).filter_by(standing=Standing.HELD).order_by(Granule.id.desc())
        granule = db.scalars(newest.limit(1)).one()
        sentence = (
            f"{counted(n_held, 'file')} {'is' if n_held == 1 else 'are'} held as implausible."
        )
        why = f"{'' if n_held == 1 else 'The newest, '}{_name(granule.path)}"
        why += f"{'' if n_held == 1 else ','} {status.why_held(granule)}."
        yield _say("problem", "held", "files", sentence, why, part="held")


def failures(store: Store, db: Session) -> Iterator[Finding]:
    """A blocked job, which waits for a person to supply something, counts as failing."""
    by_step = select(func.count(), func.min(Job.id)).where(Job.failures > 0).group_by(Job.step)
    for n_jobs, first in db.execute(
        by_step.where(Job.step != Step.NOTIFY, FOR_WORKERS).order_by(Job.step)
    ).all():
        job = db.get_one(Job, first)
        sentence = f"The {job.step} step cannot finish {counted(n_jobs, 'job')}."
        why = f"{_name(status.subject_of(store, db, job))}: {job.reason}. It will be tried again."
        page: Topic = "service" if job.step == Step.PUBLISH else "files"
        if job.step in (Step.CORRECT, Step.CUT, Step.MATCH, Step.COMPARE):
            why += (
                " Meanwhile its product is not republished. `co2watch verify --repair` mends a "
                "damaged archive, and `co2watch withdraw` does without the file."
            )
        item = job.file_id if n_jobs == 1 else None
        files = {} if job.step == Step.PUBLISH else {"failing": "true"}
        yield _say("warning", "failing", page, sentence, why, item, **files)


def disagreement(db: Session) -> Iterator[Finding]:
    if names := agreement.disputed(db):
        why = "Published figures flip between the two. Give all parts one release and settings."
        yield _say("problem", "disagreement", "service", f"The {agreement.describe(names)}.", why)


def uncovered(db: Session) -> Iterator[Finding]:
    for row in status.uncovered(db)[:MAX_OF_A_KIND]:
        sentence = (
            f"No active coefficient set covers {counted(row['soundings'], 'sounding')} of "
            f"{row['product']} {row['version']}."
        )
        why = (
            "They stay uncorrected, and columns stay out of the published mean. "
            "`co2watch coefficients` adds, derives and activates sets. To do without them: "
            f"`co2watch withdraw --product {row['product']} --version {quote(row['version'])} "
            "--reason TEXT`."
        )
        is_unknown = row["unknown_version_soundings"] > 0
        own = {"part": "uncovered", "product": row["product"], "version": row["version"]}
        yield _say(
            "warning" if is_unknown else "note", "uncovered", "files", sentence, why, None, **own
        )


def undelivered(store: Store, db: Session) -> Iterator[Finding]:
    by_receiver = select(Notification.receiver, func.count(), func.min(Notification.at))
    for receiver, n_messages, since in db.execute(
        by_receiver.group_by(Notification.receiver)
    ).all():
        its_job = select(Job.reason).filter_by(step=Step.NOTIFY, subject=receiver)
        reason = db.scalar(its_job.where(Job.failures > 0))
        if reason or since < time.time() - store.settings.stalled_seconds:
            name, noun = (f"receiver {receiver}", "message")
            if receiver == messages.WEBHOOK:
                name, noun = "webhook", "alarm message"
            sentence = f"The {name} has not received {counted(n_messages, noun)}."
            why = f"The oldest is of {when(since)}, and {reason or 'no worker has sent it'}."
            why += f" Check {messages.setting_of(receiver)}."
            yield _say("warning", "undelivered", "service", sentence, why)

"""Commands that look after a home: backup, restore and verify."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from co2watch.errors import UsageError, cause_of

from .common import AsJson, Home, settings_for
from .output import complain, print_json, say

if TYPE_CHECKING:
    from co2watch.pipeline.upkeep.inventory import Damage

app = typer.Typer()


@app.command()
def backup(
    destination: Annotated[Path, typer.Argument(metavar="DEST", help="A folder to be made.")],
    home: Home = None,
    link_to: Annotated[
        Path | None,
        typer.Option(metavar="BACKUP", help="An earlier backup that shares its unchanged files."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Copy the database, the archive and the publications, also while the service runs."""
    from co2watch.pipeline.upkeep import backup, layout, live, repair

    with _explaining("back up"), live.opened(settings_for(home)) as store:
        taken = backup.take(store, destination, layout.Backup(link_to) if link_to else None)
    _conclude(
        {"files": taken.files, "linked": taken.linked, "copied_bytes": taken.copied_bytes},
        f"Backed up the database and {taken.files} files in {destination} "
        f"({taken.copied_bytes / 1e6:.1f} MB of files copied, {taken.linked} linked)",
        [(damage, repair.advice(damage.item)) for damage in taken.damage],
        as_json=as_json,
    )


@app.command()
def restore(
    folder: Annotated[Path, typer.Argument(metavar="BACKUP")],
    home: Home = None,
    skip_damaged: Annotated[
        bool, typer.Option("--skip-damaged", help="Leave out damaged files, and queue repairs.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Make a new home from a backup: on SQLite, or in the empty CO2WATCH_DATABASE_URL."""
    from co2watch.pipeline.upkeep import layout, restore

    settings = settings_for(home)
    with _explaining("restore"):
        source = layout.Backup(folder)
        restored = restore.restore(source, settings, skip_damaged=skip_damaged)
    unset = [name for name in source.manifest.variables if name not in os.environ]
    if restored.settings_left_out:
        complain(f"left out of the settings file: {', '.join(restored.settings_left_out)}")
    if unset:
        complain(f"set when the backup was taken, and not now: {', '.join(unset)}")
    _conclude(
        {
            "files": restored.files,
            "taken_at": source.manifest.taken_at,
            "settings_left_out": restored.settings_left_out,
            "variables_not_set": unset,
        },
        f"Restored {settings.home} as it was at {source.manifest.taken_at}",
        restored.damage,
        as_json=as_json,
    )


@app.command()
def verify(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[BACKUP]", help="Check this, and not the home.")
    ] = None,
    home: Home = None,
    mend: Annotated[
        bool, typer.Option("--repair", help="Queue whatever can be made again.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Check the database and every file that it relies on. Exit with 1 if any is damaged."""
    from co2watch.pipeline.upkeep import inventory, layout, live, repair, verify

    if folder and mend:
        raise UsageError("a backup is never changed; restore it with --skip-damaged")
    with _explaining("verify"):
        if folder:
            findings = verify.backup(layout.Backup(folder))
            remedies = {d.item: "take a new backup" for d in findings.damage}
        else:
            findings = verify.home(settings := settings_for(home))
            remedies = {d.item: repair.advice(d.item) for d in findings.damage}
            # A damaged database could misname what is to be set aside.
            if mend and all(item.kind != inventory.Kind.DATABASE for item in remedies):
                with live.opened(settings) as store:
                    remedies = repair.mend(store, remedies)
    _conclude(
        {"checked": findings.checked},
        f"Checked the database and {findings.checked} files: {len(findings.damage)} damaged",
        [(damage, remedies[damage.item]) for damage in findings.damage],
        as_json=as_json,
    )


@contextmanager
def _explaining(action: str) -> Iterator[None]:
    """Turn a full disk or a lost server into a message, and clear up after SIGTERM too."""
    from sqlalchemy.exc import DBAPIError

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except (OSError, DBAPIError) as error:
        raise UsageError(f"cannot {action}: {cause_of(error)}") from None


def _conclude(
    facts: dict[str, Any], summary: str, damage: Sequence[tuple[Damage, str]], *, as_json: bool
) -> None:
    from co2watch.store.models import printable

    listed = [
        {
            "kind": found.item.kind,
            "path": printable(found.item.name),
            "problem": found.problem,
            "source": found.item.source or None,
            "remedy": remedy,
        }
        for found, remedy in damage
    ]
    if as_json:
        print_json({**facts, "damage": listed})
    else:
        for row in listed:
            origin = f" of {row['source']}" if row["source"] else ""
            what = f"{row['path']} ({row['kind']}{origin})" if row["path"] else "the database"
            complain(f"{what}: {row['problem']}; {row['remedy']}")
        say(summary)
    raise typer.Exit(1 if damage else 0)

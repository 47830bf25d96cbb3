"""Decisions, deliveries and replacements, each granule's standing, and typed subjects of jobs."""

import time
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
# The stages now keep markers of their own, and redo their work when they find none.
OLD_MARKERS = "'recipes', 'monthly mean', 'validation', 'model sums', 'retrieval', 'drift'"


def upgrade() -> None:
    _create_tables()
    _extend_granules()
    _fill_deliveries()
    _type_subjects()
    op.add_column("reference_pieces", sa.Column("withdrawn_by", INTEGER))
    op.execute(f"DELETE FROM markers WHERE name IN ({OLD_MARKERS})")


def _required(name: str, kind: Any, default: Any = None) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False, server_default=default)


def _granule_key(table: str, column: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], ["granules.id"], name=op.f(f"fk_{table}_{column}"))


def _index(table: str, column: str) -> None:
    op.create_index(op.f(f"ix_{table}_{column}"), table, [column], unique=False)


def _create_tables() -> None:
    op.create_table(
        "decisions",
        _required("id", INTEGER),
        _required("action", sa.Text()),
        _required("reason", sa.Text()),
        _required("at", sa.Double()),
        sa.Column("undone_at", sa.Double()),
        sa.Column("undone_reason", sa.Text()),
        sa.Column("granule_id", INTEGER),
        sa.Column("profile", sa.JSON(none_as_null=True)),
        *(sa.Column(name, sa.Text()) for name in ("product", "version", "first_day", "last_day")),
        _granule_key("decisions", "granule_id"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decisions")),
        sqlite_autoincrement=True,
    )
    _index("decisions", "granule_id")
    _index("decisions", "product")
    op.create_table(
        "deliveries",
        _required("id", INTEGER),
        _required("path", sa.Text()),
        *(_required(name, INTEGER) for name in ("granule_id", "size", "mtime_ns")),
        _required("at", sa.Double()),
        _granule_key("deliveries", "granule_id"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_deliveries")),
        sa.UniqueConstraint("path", "granule_id", name=op.f("uq_deliveries_path_granule_id")),
        sqlite_autoincrement=True,
    )
    _index("deliveries", "granule_id")
    op.create_table(
        "replacements",
        _required("old_id", INTEGER),
        _required("path", sa.Text()),
        _required("new_id", INTEGER),
        _required("at", sa.Double()),
        _granule_key("replacements", "old_id"),
        _granule_key("replacements", "new_id"),
        sa.PrimaryKeyConstraint("old_id", "path", "new_id", name=op.f("pk_replacements")),
    )
    _index("replacements", "new_id")


def _extend_granules() -> None:
    for column in (
        _required("entry", sa.Text(), ""),
        # Every reader had version 1. The options were not recorded, and pass for the defaults.
        _required("reading", sa.JSON(), '{"reader_version": 1, "options": {}}'),
        _required("read_at", sa.Double(), "0"),
        _required("wants_reread", sa.Boolean(), sa.false()),
        sa.Column("level_ppm", sa.Double()),
        _required("level_soundings", INTEGER, "0"),
        _required("standing", sa.Text(), "superseded"),
        *(sa.Column(name, sa.Text()) for name in ("left_out", "doubt", "jump")),
        *(sa.Column(name, INTEGER) for name in ("withdrawn_by", "accepted_by")),
    ):
        op.add_column("granules", column)
    op.execute(
        f"""UPDATE granules SET entry = sha256, read_at = {time.time()}, standing = CASE
            WHEN counts THEN 'counts'
            WHEN NOT latest_issue OR kind NOT IN ('column', 'gridded', 'profile') THEN 'superseded'
            WHEN n_uncovered > 0 THEN 'uncovered'
            ELSE 'older-version' END"""
    )
    op.drop_column("granules", "counts")
    op.drop_column("granules", "latest_issue")
    _index("granules", "slot")
    _index("granules", "standing")


def _fill_deliveries() -> None:
    """Record where each content first came, and then where it lies now."""
    columns = "INSERT INTO deliveries (path, granule_id, size, mtime_ns, at)"
    op.execute(
        f"""{columns} SELECT path, id, 0, mtime_ns, read_at FROM granules WHERE NOT EXISTS (
            SELECT 1 FROM files WHERE granule_id = granules.id AND path = granules.path
        ) ORDER BY id"""
    )
    op.execute(
        f"""{columns} SELECT files.path, granule_id, size, granules.mtime_ns, changed_at
        FROM files JOIN granules ON granules.id = granule_id ORDER BY files.id"""
    )


def _type_subjects() -> None:
    """The subjects were "17" for a granule, "17:3" for a chunk and "+17" for a model's turn."""
    op.add_column("jobs", sa.Column("granule_id", INTEGER))
    op.add_column("jobs", sa.Column("chunk", INTEGER))
    op.add_column("jobs", _required("revises", sa.Boolean(), sa.true()))
    _index("jobs", "granule_id")
    op.execute(
        "UPDATE jobs SET step = 'compare', subject = substr(subject, 2) WHERE subject LIKE '+%'"
    )
    db = op.get_bind()
    of_granules = "SELECT id, subject FROM jobs WHERE step NOT IN ('read', 'publish', 'notify')"
    fill = sa.text("UPDATE jobs SET granule_id = :granule, chunk = :chunk WHERE id = :id")
    for job_id, subject in db.execute(sa.text(of_granules)).all():
        granule, _, chunk = subject.partition(":")
        db.execute(
            fill, {"id": job_id, "granule": int(granule), "chunk": int(chunk) if chunk else None}
        )

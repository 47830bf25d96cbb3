"""Remote files, known gaps, and a receiver for each message."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "remote_files",
        sa.Column("id", INTEGER, nullable=False),
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("source", "name", "sums", "hint")
        ),
        sa.Column("location", sa.LargeBinary(), nullable=False),
        *(sa.Column(name, sa.Text()) for name in ("version", "fetched", "problem")),
        *(sa.Column(name, INTEGER) for name in ("size", "file_id")),
        *(sa.Column(name, sa.Double()) for name in ("modified", "checked_at")),
        sa.ForeignKeyConstraint(
            ["file_id"], ["files.id"], name=op.f("fk_remote_files_file_id"), ondelete="SET NULL"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_remote_files")),
        sa.UniqueConstraint("source", "name", name=op.f("uq_remote_files_source_name")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_remote_files_file_id"), "remote_files", ["file_id"])
    op.create_index(op.f("ix_remote_files_source_problem"), "remote_files", ["source", "problem"])
    op.create_table(
        "known_gaps",
        sa.Column("id", INTEGER, nullable=False),
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("product", "first_day", "reason")
        ),
        sa.Column("last_day", sa.Text()),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("undone_at", sa.Double()),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_known_gaps")),
        sqlite_autoincrement=True,
    )
    op.add_column(
        "notifications", sa.Column("receiver", sa.Text(), nullable=False, server_default="webhook")
    )

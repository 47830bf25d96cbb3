"""Drift series, alarms and their delivery."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "alarms",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("product", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("summary", sa.Text(), nullable=False),
        sa.Column("onset", sa.Text(), nullable=False),
        sa.Column("first_alarm", sa.Text(), nullable=False),
        sa.Column("size_ppm", sa.Double(), nullable=False),
        sa.Column("slope_ppm_per_year", sa.Double(), nullable=True),
        sa.Column("evidence", sa.JSON(), nullable=False),
        sa.Column("raised_at", sa.Double(), nullable=False),
        sa.Column("changed_at", sa.Double(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alarms")),
        sqlite_autoincrement=True,
    )
    op.create_index(op.f("ix_alarms_state"), "alarms", ["state"], unique=False)
    op.create_table(
        "baselines",
        sa.Column("series", sa.Text(), nullable=False),
        sa.Column("month", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("series", name=op.f("pk_baselines")),
    )
    op.create_table(
        "notifications",
        sa.Column("id", INTEGER, nullable=False),
        sa.Column("at", sa.Double(), nullable=False),
        sa.Column("body", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_notifications")),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "drift_series",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("product", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("reference", sa.Text(), nullable=False),
        sa.Column("surface", sa.Text(), nullable=False),
        sa.Column("band", sa.Text(), nullable=False),
        sa.Column("layers", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("n_months", INTEGER, nullable=False),
        sa.Column("baseline_from", sa.Text(), nullable=True),
        sa.Column("last_month", sa.Text(), nullable=False),
        sa.Column("bias_ppm", sa.Double(), nullable=False),
        sa.Column("standard_error_ppm", sa.Double(), nullable=True),
        sa.Column("slope_ppm_per_year", sa.Double(), nullable=True),
        sa.Column("slope_low", sa.Double(), nullable=True),
        sa.Column("slope_high", sa.Double(), nullable=True),
        sa.Column("score", sa.Double(), nullable=True),
        sa.Column("threshold", sa.Double(), nullable=False),
        sa.Column("alarm_id", INTEGER, nullable=True),
        sa.Column("points", sa.JSON(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["alarm_id"], ["alarms.id"], name=op.f("fk_drift_series_alarm_id")),
        sa.PrimaryKeyConstraint("key", name=op.f("pk_drift_series")),
    )
    op.create_table(
        "model_sums",
        sa.Column("granule_id", INTEGER, nullable=False),
        sa.Column("month", sa.Text(), nullable=False),
        sa.Column("product", sa.Text(), nullable=False),
        sa.Column("sums", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["granule_id"], ["granules.id"], name=op.f("fk_model_sums_granule_id")
        ),
        sa.PrimaryKeyConstraint("granule_id", "month", name=op.f("pk_model_sums")),
    )
    op.create_index(
        op.f("ix_model_sums_product_month"), "model_sums", ["product", "month"], unique=False
    )

"""Comparisons with siblings, adjusted biases, and each alarm's history."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "drift_months",
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("product", "against", "month")),
        sa.Column("figures", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("product", "against", "month", name=op.f("pk_drift_months")),
    )
    op.create_index(op.f("ix_drift_months_month"), "drift_months", ["month"])
    op.add_column("month_sums", sa.Column("scenes", sa.LargeBinary()))
    op.create_index(op.f("ix_month_sums_month"), "month_sums", ["month"])
    for name in ("adjusted_bias_ppm", "adjusted_standard_error_ppm"):
        op.add_column("drift_series", sa.Column(name, sa.Double()))
    op.add_column("drift_series", sa.Column("inputs", sa.Text()))
    by_site = sa.Column("by_site", sa.Text(), nullable=False, server_default="{}")
    op.add_column("bias_tables", by_site)
    op.add_column("alarms", sa.Column("warning", sa.Text()))
    op.add_column("alarms", sa.Column("history", sa.JSON(), nullable=False, server_default="[]"))
    _begin_histories()
    # Each rebaselined alarm holds its month and its series as well, and those now decide.
    op.drop_table("baselines")


def _begin_histories() -> None:
    """All that is known of an alarm so far is when it was raised, its state and its last note."""
    db = op.get_bind()
    alarms = sa.Table("alarms", sa.MetaData(), autoload_with=db)
    for alarm in db.execute(sa.select(alarms)).all():
        history = [_event(alarm.raised_at, "raised", "firing", alarm.summary, "")]
        if alarm.state != "firing" or alarm.note:
            event = {"firing": "fired-again", "rebaselined": "baseline-set"}.get(alarm.state)
            month = alarm.evidence.get("baseline")
            text = f"Its series are tested afresh from {month}." if month else ""
            history.append(
                _event(alarm.changed_at, event or alarm.state, alarm.state, text, alarm.note)
            )
        db.execute(alarms.update().where(alarms.c.id == alarm.id).values(history=history))


def _event(at: float, event: str, state: str, text: str, note: str) -> dict[str, str]:
    instant = datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {"at": instant, "event": event, "state": state, "text": text, "note": note}

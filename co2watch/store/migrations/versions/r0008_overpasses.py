"""Places and departures in the sums, the origins of pairs, and why a profile has none.

What the old rows lack is left missing. The release that brings this matches all granules again.
"""

import json
import math

import numpy as np
import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")

_KEPT_BYTES, _DAY_AT, _N_AT = 240, 96, 104
_OLD = np.dtype(
    {
        "names": ["day", "n"],
        "formats": ["<i4", "<i8"],
        "offsets": [_DAY_AT, _N_AT],
        "itemsize": _KEPT_BYTES,
    }
)
_NEW = np.dtype(
    [
        ("kept", f"V{_KEPT_BYTES}"),
        ("distance_km", "<f8"),
        ("place", "<f4", 2),
        ("solar_day", "<i4"),
        ("extremes", "<f4", 2),
    ]
)
_NEW_FIGURES = (
    *("bias_low_ppm", "bias_high_ppm", "median_ppm", "scaled_mad_ppm", "overpass_bias_ppm"),
    *("overpass_sd_ppm", "overpass_standard_error_ppm"),
)


def upgrade() -> None:
    op.add_column(
        "matches", sa.Column("departures", sa.LargeBinary(), nullable=False, server_default="")
    )
    op.add_column("matches", sa.Column("origins", sa.JSON(), nullable=False, server_default="{}"))
    for name in ("overpasses", "quality"):
        op.add_column(
            "bias_tables", sa.Column(name, sa.Text(), nullable=False, server_default="{}")
        )
    op.create_table(
        "encounters",
        *(
            sa.Column(name, INTEGER, nullable=False)
            for name in ("granule_id", "source_id", "number", "n_soundings")
        ),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("rule", "month", "why_none")),
        sa.Column("winner", sa.Text()),
        sa.Column("missed_by_km", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["granule_id"], ["granules.id"], name=op.f("fk_encounters_granule_id")
        ),
        sa.PrimaryKeyConstraint(
            "granule_id", "rule", "source_id", "number", name=op.f("pk_encounters")
        ),
    )
    op.create_index(op.f("ix_encounters_source_id_number"), "encounters", ["source_id", "number"])
    op.create_index(op.f("ix_encounters_month"), "encounters", ["month"])
    op.create_table(
        "report_parts",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("rows", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_report_parts")),
    )
    op.create_table(
        "bias_years",
        *(
            sa.Column(name, sa.Text(), nullable=False)
            for name in ("product", "version", "scale", "year", "files")
        ),
        *(sa.Column(name, sa.LargeBinary(), nullable=False) for name in ("moments", "departures")),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("remarks", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint(
            "product", "version", "simulated", "scale", "year", name=op.f("pk_bias_years")
        ),
    )
    _widen_sums(op.get_bind())
    _widen_statistics(op.get_bind())


def _widen_sums(db: sa.Connection) -> None:
    blobs = (sa.column(name, sa.LargeBinary) for name in ("moments", "departures"))
    matches = sa.table("matches", sa.column("granule_id"), *blobs)
    for granule_id in db.scalars(sa.select(matches.c.granule_id)).all():
        own = matches.c.granule_id == granule_id
        stored = db.execute(sa.select(matches.c.moments).where(own)).scalar_one()
        old = np.frombuffer(stored, _OLD)
        new = np.zeros(old.size, _NEW)
        new["kept"], new["solar_day"] = np.frombuffer(stored, _NEW["kept"]), old["day"]
        new["distance_km"] = new["place"] = np.nan
        departures = bytes(8 * int(old["n"].sum()))
        db.execute(
            sa.update(matches).where(own).values(moments=new.tobytes(), departures=departures)
        )


def _widen_statistics(db: sa.Connection) -> None:
    tables = sa.table("bias_tables", sa.column("product"), sa.column("columns"))
    for product, text in db.execute(sa.select(tables)).all():
        if columns := json.loads(text):
            added = {**dict.fromkeys(_NEW_FIGURES, math.nan), "caveats": ""}
            columns |= {name: [value] * len(columns["n"]) for name, value in added.items()}
            columns["n_overpasses"] = columns["n_references"]  # as the old errors assumed
            own = tables.c.product == product
            db.execute(sa.update(tables).where(own).values({"columns": json.dumps(columns)}))

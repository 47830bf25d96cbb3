"""What all tables share: column types and the names of constraints."""

from __future__ import annotations

from typing import Any, ClassVar

from sqlalchemy import (
    JSON,
    BigInteger,
    Dialect,
    Double,
    Integer,
    MetaData,
    Text,
    TypeDecorator,
)
from sqlalchemy.orm import DeclarativeBase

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

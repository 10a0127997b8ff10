"""The declarative base, and the column types that the tables share."""

from datetime import datetime
from typing import Annotated, Any, ClassVar

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB
from sqlalchemy.orm import DeclarativeBase, MappedColumn, mapped_column

Id = Annotated[int, mapped_column(sa.Identity(), primary_key=True)]
Now = Annotated[datetime, mapped_column(server_default=sa.func.now())]


class Base(DeclarativeBase):
    """The base of SQLAlchemy models of tables in schema `core`.

    A table of results has a column `result_id`, which the worker fills in. `Mapped[list[float]]`
    is stored as `real[]`, and is written and read as a NumPy array.
    """

    metadata = sa.MetaData(
        schema="core",
        naming_convention={
            "pk": "%(table_name)s_pk",
            "fk": "%(table_name)s_%(column_0_name)s_fk",
            "uq": "%(table_name)s_%(column_0_N_name)s_key",
            "ix": "%(table_name)s_%(column_0_N_name)s_idx",
            "ck": "%(table_name)s_%(constraint_name)s",
        },
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        int: sa.BigInteger,
        float: sa.Double,
        str: sa.Text,
        datetime: sa.DateTime(timezone=True),
        list[float]: ARRAY(sa.REAL),
        list[int]: ARRAY(sa.Integer),
        list[str]: ARRAY(sa.Text),
        dict[str, Any]: JSONB,
    }


def refers_to(table: str, *, owned: bool = False, **options: Any) -> MappedColumn[Any]:
    """A column that refers to the `id` of another table.

    Args:
        table: A table of schema `core`, such as "result".
        owned: Delete this row together with the row that it refers to.
        **options: Further arguments of SQLAlchemy's `mapped_column`, such as `primary_key`.
    """
    key = sa.ForeignKey(f"core.{table}.id", ondelete="CASCADE" if owned else None)
    return mapped_column(key, **options)


def on_the_earth() -> sa.CheckConstraint:
    return sa.CheckConstraint("abs(latitude) <= 90 AND abs(longitude) <= 180", "position")

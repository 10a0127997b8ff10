"""Keeping an archive's views, and its outside families' tables, as the installed code has them."""

import hashlib
from dataclasses import dataclass
from importlib.resources import files

import sqlalchemy as sa

from rfdb import _families
from rfdb.archive._migrations import migrate_family, revisions_of
from rfdb.archive.bulk import driver, fetch
from rfdb.archive.failures import full_disk, is_lost_connection
from rfdb.errors import RfdbError
from rfdb.plugin import Family

_RECORD = """
    INSERT INTO core.applied_family (name, digest, rejections)
    VALUES (%(name)s, %(digest)s, %(rejections)s)
    ON CONFLICT (name) DO UPDATE SET digest = excluded.digest, rejections = excluded.rejections
"""
# It includes the families that are not installed here, so that no stored row is hidden.
_REJECTION_VIEWS = """
    SELECT to_regclass(rejections)::text AS view FROM core.applied_family
    WHERE to_regclass(rejections) IS NOT NULL ORDER BY name
"""


@dataclass(frozen=True)
class FamilySchema:
    family: Family
    views_sql: str
    revisions: list[str]

    @property
    def digest(self) -> str:
        parts = (self.views_sql, self.revisions, self.family.rejections)
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def installed_schemas() -> list[FamilySchema]:
    """The catalogue first, and each family after those that it stands on."""
    paths = sorted((files("rfdb.archive") / "views").iterdir(), key=lambda path: path.name)
    catalogue_sql = "\n".join(path.read_text(encoding="utf-8") for path in paths)
    return [FamilySchema(_families.CATALOGUE, catalogue_sql, [])] + [
        FamilySchema(family, _families.text_of(family, "views.sql"), revisions_of(family))
        for family in _families.families()
    ]


def changed_schemas(connection: sa.Connection) -> list[FamilySchema]:
    applied = dict(fetch(connection, "SELECT name, digest FROM core.applied_family"))
    return [own for own in installed_schemas() if applied.get(own.family.name) != own.digest]


def apply_schemas(connection: sa.Connection, schemas: list[FamilySchema]) -> None:
    """Views use CREATE OR REPLACE, so that users' own views on top of them are kept.

    A view can therefore gain columns at its end, but cannot lose or change one.
    """
    for schema in schemas:
        family = schema.family
        try:
            migrate_family(connection, family)
            if schema.views_sql.strip():
                driver(connection).execute(schema.views_sql)
        except Exception as error:
            if isinstance(error, RfdbError) or is_lost_connection(error) or full_disk(error, None):
                raise
            raise _cannot_apply(family, error) from error
        values = {"name": family.name, "digest": schema.digest, "rejections": family.rejections}
        fetch(connection, _RECORD, **values)
    if schemas:
        views = [
            "core.result_rejection",
            *(row.view for row in fetch(connection, _REJECTION_VIEWS)),
        ]
        union = " UNION ALL ".join(f"SELECT * FROM {view}" for view in views)
        fetch(connection, f"CREATE OR REPLACE VIEW public.rejections AS {union}")


def _cannot_apply(family: Family, error: Exception) -> RfdbError:
    cause = str(getattr(error, "orig", error)).partition("\n")[0]
    if family is _families.CATALOGUE or family in _families.built_in_families():
        step = "If a newer rfdb has opened the archive, upgrade this one"
    else:
        step = f"Upgrade, correct or uninstall the package {family.package}"
    return RfdbError(
        f"The tables and views of the family {family.name} cannot be brought up to date: {cause}. "
        f"The archive is unchanged. {step}."
    )

"""Orders whose kind cannot run here, because its package is not installed or does not import.

They are left as they are, with their results, so that the rest of the archive keeps working.
"""

from functools import cache

import sqlalchemy as sa

from rfdb.archive.bulk import fetch
from rfdb.errors import UsageError
from rfdb.queue.kinds import kind_names, prerequisites


@cache
def why_unavailable(kind: str) -> str | None:
    if kind not in kind_names():
        return "no installed package has that kind"
    try:
        prerequisites(kind)
    except UsageError:
        return "it needs a kind that no installed package has"
    except ImportError as error:
        return f"its code cannot be imported ({error})"
    return None


def notes_on_unavailable(connection: sa.Connection, experiment: str | None) -> list[str]:
    query = """SELECT DISTINCT experiment, kind FROM public.orders
               WHERE experiment = coalesce(%(name)s, experiment) ORDER BY 1, 2"""
    return [
        f"The {kind} results of {name} are kept, but not updated: {reason}. "
        "Install its package to update them."
        for name, kind in fetch(connection, query, name=experiment)
        if (reason := why_unavailable(kind))
    ]

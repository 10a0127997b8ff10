"""Correlations as SAC files, in the form that `rfdb ingest` and most other programs read."""

from collections import Counter
from pathlib import Path

import numpy as np

from rfdb.archive import results
from rfdb.errors import UsageError
from rfdb.export.request import ExportRequest
from rfdb.formats.sac import encode_sac
from rfdb.output import file_name, replacing
from rfdb.surface.pairs import geodesics

from ._rows import CorrelationRow


def sac_files(request: ExportRequest) -> list[Path]:
    if request.dialect:
        raise UsageError("Correlations have one SAC form; leave out --dialect.")
    rows = results.required_rows(request.connection, CorrelationRow, request.selection)
    is_one_file = request.path.suffix.lower() == ".sac"
    if is_one_file and len(rows) > 1:
        raise UsageError(f"There are {len(rows):,} correlations, so give a folder with -o.")
    paths, n_uses = [], Counter[str]()
    for row in rows:
        name = "_".join([*map(file_name, row.names), row.components])
        n_uses[name] += 1
        folder = request.path / str(n_uses[name]) if n_uses[name] > 1 else request.path
        paths.append(request.path if is_one_file else folder / f"{name}.sac")
        with replacing(paths[-1]) as draft:
            draft.write_bytes(encode_sac(_header(row), row.samples))
    return paths


def _header(row: CorrelationRow) -> dict[str, float | str | None]:
    header: dict[str, float | str | None] = {
        "b": row.start_s,
        "delta": row.dt_s,
        "nzyear": 1970,
        "nzjday": 1,
        "nzhour": 0,
        "nzmin": 0,
        "nzsec": 0,
        "nzmsec": 0,
        "kuser0": row.network1,
        "kevnm": row.station1,
        "evla": row.lat1,
        "evlo": row.lon1,
        "knetwk": row.network2,
        "kstnm": row.station2,
        "stla": row.lat2,
        "stlo": row.lon2,
        "kcmpnm": row.components,
        "dist": row.distance_km,
        "user0": row.n_days,
    }
    if row.ends:
        _, leaving_deg, arriving_deg = geodesics(*row.ends[0], *np.array(row.ends[1])[:, None])
        header |= {"az": leaving_deg[0], "baz": (arriving_deg[0] + 180) % 360}
    return header

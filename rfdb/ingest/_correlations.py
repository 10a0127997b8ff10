"""Reading and storing correlations of noise."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any

from rfdb.formats import dialects
from rfdb.formats._correlations import is_correlation, read_correlation
from rfdb.formats.records import Contents, Header, _ImportedCorrelation, digest_of
from rfdb.formats.sac import Sac
from rfdb.ingest.options import _CORRELATION, Options


def read_if_correlation(sac: Sac, path: PurePath, options: Options) -> Contents | None:
    if options.dialect != _CORRELATION and (
        options.dialect or not is_correlation(sac, path) or dialects.dialect_of(sac, None)
    ):
        return None

    def recoded(header: Header) -> Header:
        network, station = options.codes(header.network, header.station)
        return replace(header, network=network, station=station)

    contents = read_correlation(sac, path)
    assert contents._correlation
    first, second = recoded(contents._correlation.first), recoded(contents._correlation.second)
    contents._correlation = replace(contents._correlation, first=first, second=second)
    contents.parts = [Contents("sac", header=header) for header in (first, second)]
    return contents


def correlation_columns(own: _ImportedCorrelation) -> dict[str, Any]:
    trace = own.trace
    columns: dict[str, Any] = {
        "components": own.components,
        "stated_km": own.stated_km,
        "n_days": own.n_days,
        "start_s": trace.start_s,
        "dt_s": trace.dt_s,
        "n_samples": len(trace.samples),
    }
    for number, header in enumerate((own.first, own.second), 1):
        latitude, longitude = header.position.point if header.position else (None, None)
        columns |= {f"network{number}": header.network, f"station{number}": header.station}
        columns |= {f"lat{number}": latitude, f"lon{number}": longitude}
    digest = digest_of(trace.samples.astype("<f4"), columns)
    return columns | {"samples": trace.samples, "digest": digest}

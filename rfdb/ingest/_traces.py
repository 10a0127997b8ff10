"""Reading traces that have a header of their own, as in SAC and in rf's HDF5."""

from collections import Counter
from dataclasses import replace
from pathlib import PurePath

from rfdb.errors import BadFileError
from rfdb.formats import _funclab, dialects
from rfdb.formats._hdf5 import HDF5, Dataset, read_datasets
from rfdb.formats._obspy import whole_file_segment
from rfdb.formats._unlabelled import check_is_recorded
from rfdb.formats.records import Contents, Header, NotImported
from rfdb.formats.sac import DepthUnit, Sac, _LongSac, _starts_from_origin
from rfdb.ingest.options import _RAW, Options
from rfdb.output import counted


def read_sac(sac: Sac, file_name: str, options: Options, votes: Counter[str]) -> Contents:
    """`votes` counts the depth units that the station's other files suggest."""
    requested = None if options.dialect == _RAW else options.dialect
    has_funclabs_name = PurePath(file_name).suffix.lower() in _funclab.RECORD_SUFFIXES
    if requested == "funclab":
        sac = _funclab.with_usual_header(sac, file_name)
        requested = None if has_funclabs_name else requested
    if requested:
        sac = dialects._with_named_component(sac, file_name)
    dialect = dialects.dialect_of(sac, requested)
    if dialect and isinstance(sac, _LongSac):
        raise BadFileError(
            f"its {len(sac.samples):,} samples are too many for a receiver function; cut it, or "
            "take away its labels if it is a recording"
        )
    if dialect is None and options.dialect != _RAW:
        check_is_recorded(sac, file_name)
    if dialect is None and has_funclabs_name and "kcmpnm" not in sac.texts:
        raise BadFileError(
            "the SAC header names no channel; set kcmpnm, or give --dialect funclab if it is "
            "from a FuncLab project"
        )

    contents = Contents("sac")
    codes = options.codes(sac.texts.get("knetwk", ""), sac.texts.get("kstnm", ""))
    time_s = dialects.origin_time_s(sac, dialect, file_name) if dialect else sac.origin_time_s
    depth_unit = options.depth_unit or _depth_unit(sac, dialect, votes, contents.notes)
    origin = sac.origin(time_s, depth_unit)
    if not dialect and origin and time_s is None and _starts_from_origin(sac, origin):
        origin = sac.origin(sac.reference_s, depth_unit)
        contents.notes.append(
            "`o` is unset, so the reference time is taken as the origin time, which puts the "
            "predicted P in the record; if that is wrong, set `o`"
        )
    contents.header = Header(*codes, sac.position("st"), origin)
    if dialect:
        contents.rf = dialects.read_rf(sac, dialect, contents.header, options.gauss_a)
    else:
        contents.segments.append(options.recoded(sac.segment(*codes), codes))
    return contents


def _depth_unit(
    sac: Sac, dialect: dialects.Dialect | None, votes: Counter[str], notes: list[str]
) -> DepthUnit:
    if evident := sac.evident_depth_unit():
        return evident
    if dialect:
        return "km" if dialect.depth_per_km == 1 else "m"
    # Up to 800, a depth could be either: it goes with most of the station's files.
    if votes["m"] <= votes["km"]:
        return "km"
    if sac.numbers.get("evdp"):
        notes.append(
            f"evdp {sac.numbers['evdp']:g} is taken as metres, like the station's other "
            "files; --depth-unit overrules that"
        )
    return "m"


def read_hdf5(data: bytes, options: Options) -> Contents:
    """A trace that cannot be used costs only itself."""
    contents = Contents("hdf5")
    problems: list[Exception] = []
    for dataset in read_datasets(data):
        try:
            contents.parts.append(_read_dataset(dataset, options, len(data)))
        except (BadFileError, NotImported) as problem:
            problems.append(problem)
    if not contents.parts:
        raise next((p for p in problems if isinstance(p, BadFileError)), problems[0])
    for reason, count in Counter(map(str, problems)).items():
        contents.notes.append(f"passed over {counted(count, 'trace')}: {reason}")
    return contents


def _read_dataset(dataset: Dataset, options: Options, size_bytes: int) -> Contents:
    sac, part = dataset.as_sac(), Contents("hdf5")
    if (kind := sac.texts.get("kuser0")) not in (None, "rf"):
        raise NotImported(f"rf's type '{kind}' is neither a recording nor one receiver function")
    codes = options.codes(sac.texts.get("knetwk", ""), sac.texts.get("kstnm", ""))
    origin = sac.origin(sac.origin_time_s, options.depth_unit or "km")
    part.header = Header(*codes, sac.position("st"), origin)
    if kind == "rf":
        stated = dialects._checked_gauss_a(sac, "rf's log", dataset.gauss_a, options.gauss_a)
        part.rf = dialects.read_rf(sac, dialects.DIALECTS["rf"], part.header, stated)
        return part
    if options.dialect != _RAW:
        check_is_recorded(sac, "")
    plain = sac.segment(*codes)
    segment = whole_file_segment(
        plain.id, plain.start_s, plain.sampling_rate_hz, sac.samples, HDF5, size_bytes
    )
    part.segments.append(options.recoded(replace(segment, azimuth_deg=plain.azimuth_deg), codes))
    return part

"""Reading the samples of a segment whose format can only be decoded as a whole."""

from functools import lru_cache

from rfdb.errors import BadFileError
from rfdb.formats._hdf5 import HDF5, read_datasets
from rfdb.formats._obspy import WHOLE_FILE, read_traces, samples_digest
from rfdb.formats._sac_text import SAC_TEXT
from rfdb.formats.records import Segment
from rfdb.formats.sac import Sac
from rfdb.numerics import Floats


def samples_of(segment: Segment, data: bytes) -> Floats:
    """`data` is the file, as long as it was when it was ingested."""
    name = segment.encoding.removeprefix(WHOLE_FILE)
    if name == SAC_TEXT:
        return Sac.parse(data).samples
    if (samples := _decoded(data, name).get(segment.samples_digest)) is None:
        raise BadFileError(
            f"{segment.id} no longer decodes as it did when it was ingested; `rfdb forget` its "
            "file and ingest it again"
        )
    return samples


@lru_cache(maxsize=3)
def _decoded(data: bytes, name: str) -> dict[int, Floats]:
    """Each trace's samples by their digest. Kept, since a file is asked for many windows."""
    if name == HDF5:
        traces = [dataset.samples for dataset in read_datasets(data)]
    else:
        traces = [trace.data for trace in read_traces(data, name)[0]]
    return {samples_digest(samples): samples for samples in traces}

"""Reading one file as an ingest does, without a database."""

from rfdb.formats.waveforms import StoredSegment
from rfdb.ingest import Options
from rfdb.ingest.loading import load
from rfdb.ingest.reading import Reader


def read(path, **options):
    reader, data = Reader(Options(**options)), load(path)
    return reader.read(path, data, reader.preview(data, path.name))


def samples_of(segment, path):
    return StoredSegment(segment, path).read(segment.start_s, segment.end_s).samples

"""A loopback server of fdsnws-station, -event and -dataselect 1.1, with faults to order."""

import io
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import obspy
from obspy import UTCDateTime


@dataclass
class DataCentre:
    inventory: obspy.Inventory
    catalogue: obspy.Catalog
    stream: obspy.Stream
    faults: dict = field(default_factory=dict)
    """By service, what its next requests meet: a status, None, 'cut', 'ends early' or 'page'."""
    retry_after: str | None = None
    """The header that goes with each status."""
    max_lines: int = 1000
    max_events: int = 1000
    requests: list = field(default_factory=list)
    """(service, the query or the lines of its body)"""

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.centre = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def asked(self, service):
        return [query for name, query in self.requests if name == service]

    def station(self, query):
        times = {k: UTCDateTime(query[k]) for k in ("starttime", "endtime") if k in query}
        found = self.inventory.select(network=query["network"], station=query["station"], **times)
        found.created = UTCDateTime()
        return _written(found, "STATIONXML", level=query["level"]) if found.networks else 204

    def event(self, query):
        found = self.catalogue.filter(
            f"time >= {query['starttime']}",
            f"time <= {query['endtime']}",
            f"magnitude >= {query['minmagnitude']}",
        )
        if len(found) > self.max_events:
            return 413
        return _written(found, "QUAKEML") if len(found) else 204

    def dataselect(self, lines):
        if len(lines) > self.max_lines:
            return 413
        found = obspy.Stream()
        for line in lines:
            network, station, location, channel, *span = line.split()
            own = self.stream.select(network, station, location.replace("--", ""), channel)
            found += own.slice(*map(UTCDateTime, span))
        return _written(found, "MSEED", reclen=512) if len(found) else 204


def _written(thing, file_format, **options):
    buffer = io.BytesIO()
    thing.write(buffer, file_format, **options)
    return buffer.getvalue()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self._answer(dict(parse_qsl(urlsplit(self.path).query)))

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        self._answer([line for line in body.splitlines() if "=" not in line])

    def _answer(self, query):
        centre = self.server.centre
        _, root, service, *rest = urlsplit(self.path).path.split("/")
        if (root, rest) != ("fdsnws", ["1", "query"]):
            self.send_error(404)
            return
        centre.requests.append((service, query))
        fault = (centre.faults.get(service) or [None]).pop(0)
        body = fault if isinstance(fault, int) else getattr(centre, service)(query)
        if isinstance(body, int):
            self.send_response(body)
            if centre.retry_after:
                self.send_header("Retry-After", centre.retry_after)
            self.end_headers()
            return
        if fault == "page":
            body = b"<html><body>Down for maintenance</body></html>"
        self.send_response(200)
        if fault != "ends early":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(
            body[: len(body) // 1024 * 512] if fault in ("cut", "ends early") else body
        )

    def log_message(self, *_):
        pass

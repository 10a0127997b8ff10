"""rfdb fetch"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from rfdb.errors import UsageError

from .common import Experiment, counted, open_archive, parse_time, progress_bar, say, say_notes

if TYPE_CHECKING:
    from rfdb.fetch import FetchSettings


def _text(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text)


def fetch(
    context: typer.Context,
    experiment: Experiment,
    service: Annotated[
        str | None, _text("NAME|URL", "Of stations and waveforms, such as GEOFON.")
    ] = None,
    event_service: Annotated[
        str | None, _text("NAME|URL", "Default: --service. `none` uses the events at hand.")
    ] = None,
    network: Annotated[str | None, _text("CODES", "With * and ?, divided by commas.")] = None,
    station: Annotated[str | None, _text("CODES", "Default: all.")] = None,
    location: Annotated[str | None, _text("CODES", "Default: all.")] = None,
    channel: Annotated[str | None, _text("CODES", "Default: BH?,HH?.")] = None,
    region: Annotated[str | None, _text("S,N,W,E", "Only stations in this box.")] = None,
    start: Annotated[str | None, _text("TIME", "Default: when the stations start.")] = None,
    end: Annotated[str | None, _text("TIME", "Default: when they end, or now.")] = None,
    min_magnitude: Annotated[float | None, _text("M", "Default: 5.5.")] = None,
    waves: Annotated[str | None, _text("LIST", "Any of p, s and surface. Default: p.")] = None,
    distance: Annotated[
        str | None, _text("DEG,DEG", "Default: 30,90 for p; 55,90 for s; 10,150 for surface.")
    ] = None,
    label: Annotated[str | None, _text("NAME", "Tells an experiment's sources apart.")] = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Ask again for old events, and after 'no data'.")
    ] = False,
    forget: Annotated[
        bool, typer.Option("--forget", help="Fetch from this source no more. Its data stay.")
    ] = False,
    retries: Annotated[int, typer.Option(min=0, max=20, help="Of a request that fails.")] = 5,
    timeout: Annotated[float, typer.Option(metavar="S", min=1, max=3600)] = 120,
) -> None:
    """Get stations, events and the missing waveform windows from FDSN web services.

    The request is remembered. With -e alone, and in the experiment's schedules, it is repeated.
    """
    from rfdb.fetch import fetch_source, forget_source, read_sources, record_source
    from rfdb.fetch.service import Patience

    no_events = (event_service or "").lower() == "none"
    given = {
        "service": service,
        "event_service": None if no_events else event_service,
        "events": False if no_events else None,
        "network": network,
        "station": station,
        "location": location,
        "channel": channel,
        "region": region and region.split(","),
        "start": start and parse_time(start, "--start"),
        "end": end and parse_time(end, "--end"),
        "min_magnitude": min_magnitude,
        "waves": waves and [wave.strip() for wave in waves.lower().split(",")],
        "distance_deg": distance and distance.split(","),
    }
    settings = _checked({name: value for name, value in given.items() if value is not None})
    archive = open_archive(context)
    if forget:
        forget_source(archive, experiment, label or "default")
        say(f"{experiment} no longer fetches from that source.")
        return
    if settings:
        sources = [record_source(archive, experiment, label or "default", settings)]
    else:
        sources = [s for s in read_sources(archive, experiment) if label in (None, s.label)]
    if not sources:
        raise UsageError(f"{experiment} has no such source yet. Give --service and --network.")
    has_failed = False
    for source in sources:
        with progress_bar("stations") as advance:
            patience = Patience(retries, timeout_s=timeout)
            fetched = fetch_source(archive, source, patience, refresh=refresh, on_progress=advance)
        say_notes(fetched.notes)
        for error in fetched.errors:
            say(f"Failed: {error}.", "red")
        added = (counted(fetched.added[f"{noun}s"], noun) for noun in ("station", "event"))
        windows = fetched.windows
        say(
            f"{experiment}, from {source.settings.service}: added {' and '.join(added)}. Windows: "
            f"{windows['fetched']:,} fetched, {windows['held']:,} already there, "
            f"{windows['partial']:,} in part, {windows['no data']:,} with no data, "
            f"{windows['failed']:,} failed."
        )
        has_failed |= bool(fetched.errors)
    if has_failed:
        say(f"`rfdb fetch -e {experiment}` goes on from here.", "red")
        raise typer.Exit(1)


def _checked(given: dict[str, Any]) -> "FetchSettings | None":
    from pydantic import ValidationError

    from rfdb.fetch import FetchSettings

    try:
        return FetchSettings(**given) if given else None
    except ValidationError as error:
        first = error.errors()[0]
        names = [str(name).removesuffix("_deg").replace("_", "-") for name in first["loc"][:1]]
        message = first["msg"].removeprefix("Value error, ").replace("Field", "a value is")
        where = f"--{names[0]}: " if names else ""
        raise UsageError(f"{where}{message}. See `rfdb fetch --help`.") from None

"""How an archive scales: python -m benchmarks.scale [COLUMN]... [--keep DIR]

Each archive has 20 experiments of 25 stations, each with its own earthquakes and the orders prf,
stack, hk and ccp. Every record is a miniSEED recording that is really ingested and deconvolved,
but the archive of 2,000,000 records is that of 20,000 with its rows copied in SQL. Commands are
timed whole, from the shell, with their start-up. Memory is the most that any one of their
processes took, and leaves out PostgreSQL's. It exits 1 if a target is missed.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks._copies import multiply
from benchmarks._recordings import N_EXPERIMENTS, N_STATIONS, write_experiment
from benchmarks.release import CURRENT, RELEASE, Version, released
from benchmarks.timing import peak_mb
from rfdb.archive import Archive
from rfdb.archive.bulk import fetch

SMALL, MEDIUM, LARGE = "20,000", "200,000", "2,000,000"
COLUMNS = (RELEASE, SMALL, MEDIUM, LARGE)
# `benchmarks.moho` times the one other kind of the recipe `crust`, which would dwarf these.
RECIPE = "[prf]\ngauss_a = 2.5\n[stack]\n[hk]\n[ccp]\n"
BY_REGION = """
    SELECT experiment, count(*) AS n_traces, avg(fit_percent) AS fit, avg(moho_km) AS moho_km
    FROM crust JOIN receiver_functions f USING (experiment, label, station_id)
    WHERE latitude BETWEEN 20 AND 33 AND longitude BETWEEN 60 AND 85
      AND f.accepted AND f.component = 'R' GROUP BY 1"""
EMPTY, FIRST, NEW = "an empty query", "first update", "one new earthquake: ingest and update"
IDLE = {
    "update with nothing to do": ("update",),
    "status": ("status",),
    "export of 25 rows": ("export", "crust", "-e", "e7", "-o"),
}

Figures = dict[str, tuple[float, float]]
"""Seconds and megabytes, by the title of the row."""


def recordings(root: Path, number: int, events: range) -> Path:
    folder = root / "data" / f"{number}-{events.start}-{events.stop}"
    if not folder.exists():
        write_experiment(folder, number, events)
    return folder


def fill(version: Version, archive: Path, n_events: int) -> Figures:
    (recipe := archive.parent / "recipe.toml").write_text(RECIPE)
    ingests = []
    for number in range(N_EXPERIMENTS):
        data = recordings(archive.parent, number, range(n_events))
        ingests.append(version.timed(archive, "ingest", data, "-e", f"e{number}"))
        version.timed(archive, "run", recipe, "-e", f"e{number}", "--detach")
    seconds, megabytes = zip(*ingests, strict=True)
    return {
        "ingest, in 20 calls": (sum(seconds), max(megabytes)),
        FIRST: version.timed(archive, "update"),
    }


def use(version: Version, archive: Path, first_new_event: int) -> Figures:
    """Medians of five idle commands, taken in turn, and of three new earthquakes."""
    commands = {EMPTY: ("sql", "SELECT 1"), **IDLE}
    commands["export of 25 rows"] += (archive.parent / "crust.csv",)
    rounds = [[version.timed(archive, *own) for own in commands.values()] for _ in range(5)]
    figures = dict(zip(commands, map(median, zip(*rounds, strict=True)), strict=True))
    earthquakes = []
    for event in range(first_new_event, first_new_event + 3):
        data = recordings(archive.parent, 7, range(event, event + 1))
        steps = version.timed(archive, "ingest", data, "-e", "e7"), version.timed(archive, "update")
        earthquakes.append((sum(s for s, _ in steps), max(megabytes for _, megabytes in steps)))
    return figures | {NEW: median(earthquakes)}


def median(runs: list[tuple[float, float]]) -> tuple[float, float]:
    return statistics.median(s for s, _ in runs), max(megabytes for _, megabytes in runs)


def check_and_weigh(folder: Path, n_records: int) -> str:
    """See that the last earthquake reached the results, and count the database's bytes."""
    with Archive(folder) as archive, archive.engine.connect() as connection:
        ((n_accepted, n_traces, n_bytes),) = fetch(
            connection,
            """SELECT (SELECT count(*) FROM receiver_functions WHERE accepted AND component = 'R')
                          AS n_accepted,
                      (SELECT sum(n_traces) FROM crust) AS n_traces,
                      pg_database_size(current_database()) AS n_bytes""",
        )
    assert n_accepted == n_traces >= n_records, (n_accepted, n_traces)
    return f"{n_accepted:,} accepted records, {n_bytes / n_accepted / 1000:.1f} kB each"


def inversion_speed_up(archive: Path) -> str:
    """In `update`, the dispatcher and PostgreSQL need a core too; inversions leave them idle."""
    order = ("run", "invert-vs", "-e", "e0", "--station", "E000[0-7]")
    CURRENT.timed(archive, "run", "moho", *order[2:])
    one_s, two_s = (
        CURRENT.timed(archive, *order, "--label", f"w{n}", "--workers", n)[0] for n in (1, 2)
    )
    return f"Eight Vs inversions: {one_s:.0f} s on one worker and {two_s:.0f} s on two."


def measure(root: Path, wanted: list[str]) -> dict[str, Figures]:
    columns: dict[str, Figures] = {}
    for title, n_records in ((RELEASE, 20_000), (MEDIUM, 200_000), (SMALL, 20_000)):
        if title not in wanted and not (title == SMALL and LARGE in wanted):
            continue
        version = released() if title == RELEASE else CURRENT
        n_events = n_records // (N_EXPERIMENTS * N_STATIONS)
        with version.archive(root / f"archive-{title}") as archive:
            columns[title] = fill(version, archive, n_events) | use(version, archive, n_events)
            columns[title]["query by region"] = version.timed(archive, "sql", BY_REGION)
            if version is CURRENT:
                columns[title]["update --verify"] = version.timed(archive, "update", "--verify")
                print(title, check_and_weigh(archive, n_records), file=sys.stderr)
            print(title, columns[title], file=sys.stderr)
            if title == SMALL and LARGE in wanted:
                multiply(archive, 100)
                verified = version.timed(archive, "update", "--verify")
                columns[LARGE] = use(version, archive, n_events + 3)
                columns[LARGE]["update --verify"] = verified
                check_and_weigh(archive, 2_000_000)
    return {title: columns[title] for title in COLUMNS if title in columns}


def ratios(columns: dict[str, Figures]) -> list[tuple[str, float, float]]:
    """What is compared, its ratio, and the most that this may be."""
    found = [
        (f"{row} over {EMPTY}, at {title}", own[row][0] / own[EMPTY][0], 2.0)
        for title, own in columns.items()
        if title != RELEASE
        for row in IDLE
    ]
    for row, title, most in ((NEW, LARGE, 2.0), (FIRST, MEDIUM, 10.0)):
        if {title, SMALL} <= columns.keys():
            ratio = columns[title][row][0] / columns[SMALL][row][0]
            found.append((f"{row}, at {title} over {SMALL}", ratio, most))
    return found


def main() -> int:
    def cell(figure: tuple[float, float] | None) -> str:
        if figure is None:
            return ""
        # A command is counted with the memory of this process, from which it was forked.
        megabytes = f", {figure[1]:,.0f} MB" * (figure[1] > peak_mb())
        return f"{float(f'{figure[0]:.3g}'):,g} s{megabytes}"

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("columns", nargs="*", help=f"any of {' '.join(COLUMNS)}; by default all")
    parser.add_argument("--keep", type=Path, help="leave the archives in this new folder")
    parser.add_argument("--inversions", action="store_true", help="also on one and two workers")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.keep or Path(scratch)
        columns = measure(root, arguments.columns or list(COLUMNS))
        if arguments.inversions:
            with CURRENT.archive(root / f"archive-{SMALL}") as archive:
                print(inversion_speed_up(archive), end="\n\n")
    print(f"| records | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for row in dict.fromkeys(row for own in columns.values() for row in own):
        print(f"| {row} | {' | '.join(cell(own.get(row)) for own in columns.values())} |")
    print()
    for what, ratio, most in ratios(columns):
        print(f"{what}: {ratio:.2f} (at most {most:g}){' MISSED' * (ratio > most)}")
    return int(any(ratio > most for _, ratio, most in ratios(columns)))


if __name__ == "__main__":
    sys.exit(main())

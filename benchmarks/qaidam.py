"""The Qaidam line from files to report, beside the release: python -m benchmarks.qaidam

Commands are timed whole, from the shell, with their default numbers of workers. The two versions
take each step in turn. Before that, each has compiled its kernels in another archive. For the
last row, one receiver function has been rejected and `rfdb update` has been run.
"""

import compileall
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from benchmarks import SHARED
from benchmarks.release import CURRENT, RELEASE, ROOT, Version, released

DATA = (SHARED / "data/qaidam-line-raw-p").resolve()
RECIPE = "[prf]\n[stack]\n[hk]\n[ccp]\n"
CHANGED_STATION = "QB31"
FIRST_TRACE = f"""SELECT rf_id FROM receiver_functions
                  WHERE station = '{CHANGED_STATION}' AND accepted AND component = 'R'
                  ORDER BY back_azimuth_deg LIMIT 1"""


@dataclass(frozen=True)
class Step:
    title: str
    most_of_release: float | None = None
    most_s: float | None = None

    def is_missed(self, release_s: float, now_s: float) -> bool:
        if self.most_of_release:
            return now_s > self.most_of_release * release_s
        return self.most_s is not None and now_s >= self.most_s

    @property
    def target(self) -> str:
        if self.most_of_release:
            return f"{1 / self.most_of_release:g}×"
        return f"under {self.most_s:g} s" if self.most_s else ""


STEPS = (
    Step("ingest"),
    Step("`prf`, `stack`, `hk` and `ccp`", most_of_release=0.5),
    Step("first report", most_of_release=0.5),
    Step("report after one station has changed", most_s=10),
)


def warm_up(version: Version, folder: Path, recipe: Path) -> None:
    """Fill the caches of Numba and of Matplotlib's fonts."""
    with version.archive(folder / "archive") as archive:
        version.timed(archive, "ingest", DATA, "-e", "x")
        version.timed(archive, "run", recipe, "-e", "x")
        for what in ("prf", "stack", "hk"):
            figure = ("--station", CHANGED_STATION, "-o", folder / "figure.png")
            version.timed(archive, "plot", what, "-e", "x", *figure)


def timed_steps(version: Version, archive: Path, recipe: Path) -> Iterator[float]:
    """The seconds of each of `STEPS`."""
    report = archive.with_name("report")

    def figures() -> list[bytes]:
        return [path.read_bytes() for path in sorted(report.rglob("*.png"))]

    yield version.timed(archive, "ingest", DATA, "-e", "x")[0]
    yield version.timed(archive, "run", recipe, "-e", "x")[0]
    yield version.timed(archive, "report", "-e", "x", "-o", report)[0]
    before = figures()
    query = [version.program, "--archive", archive, "sql", FIRST_TRACE, "--format", "csv"]
    _, rf_id = subprocess.check_output(query, text=True).split()
    version.timed(archive, "review", "reject", "rf", rf_id, "-e", "x")
    version.timed(archive, "update")
    seconds, _ = version.timed(archive, "report", "-e", "x", "-o", report)
    n_changed = sum(old != new for old, new in zip(before, figures(), strict=True))
    print(f"{version.name}: {n_changed} of {len(before)} figures changed", file=sys.stderr)
    assert n_changed >= 3, "the report does not show the change"
    yield seconds


def main() -> int:
    if not DATA.is_dir():
        print(f"Skipped: {DATA} is missing. Set RFDB_SHARED to the folder that holds `data`.")
        return 0
    # pip has compiled the release's bytecode, but compiles none for an editable install.
    for package in ("rfdb", "cli", "jobs"):
        compileall.compile_dir(ROOT / package, quiet=1)
    is_any_missed = False
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as servers:
        recipe = Path(scratch, "recipe.toml")
        recipe.write_text(RECIPE)
        runs = []
        for version in (released(), CURRENT):
            warm_up(version, Path(scratch, version.name, "warm-up"), recipe)
            archive = servers.enter_context(version.archive(Path(scratch, version.name, "archive")))
            runs.append(timed_steps(version, archive, recipe))
        print(f"| Qaidam line | {RELEASE} (s) | now (s) | ratio | target |\n|---|--:|--:|--:|--:|")
        for step, release_s, now_s in zip(STEPS, *runs, strict=True):
            is_missed = step.is_missed(release_s, now_s)
            is_any_missed |= is_missed
            times = f"{release_s:.1f} | {now_s:.1f} | {release_s / now_s:.2f}×"
            print(f"| {step.title} | {times} | {step.target}{' MISSED' * is_missed} |", flush=True)
    return int(is_any_missed)


if __name__ == "__main__":
    sys.exit(main())

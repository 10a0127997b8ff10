"""Running rfdb's commands from the shell, as they are now and as the release had them."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

RELEASE = "e6b6a46"
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    """A version of rfdb, whose command is `program`."""

    name: str
    program: Path

    def timed(self, archive: Path, *arguments: object) -> tuple[float, float]:
        """The seconds of a command, and the megabytes of its largest process."""
        command = [self.program, "--archive", archive, *map(str, arguments)]
        start = time.perf_counter()
        with tempfile.TemporaryFile("w+") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.program.parent)
            _, status, usage = os.wait4(process.pid, 0)
            log.seek(0)
            assert status == 0, log.read()
        return time.perf_counter() - start, usage.ru_maxrss / 1000

    @contextmanager
    def archive(self, folder: Path) -> Iterator[Path]:
        """An archive whose server runs, and is stopped afterwards."""
        self.timed(folder, "sql", "SELECT 1")
        try:
            yield folder
        finally:
            self.timed(folder, "db", "stop")


CURRENT = Version("now", Path(sys.executable).with_name("rfdb"))


def released() -> Version:
    """The release, installed on first use from the repository's history into `.venv-release`."""
    environment = ROOT / ".venv-release"
    if not (environment / ".installed").exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", environment], check=True)
        install = [environment / "bin/pip", "install", "--quiet", f"git+{ROOT.as_uri()}@{RELEASE}"]
        subprocess.run(install, check=True)
        (environment / ".installed").touch()
    return Version(RELEASE, environment / "bin/rfdb")

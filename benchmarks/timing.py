"""Timing two programs in turn, so that a busy machine slows both alike."""

import resource
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context


@dataclass(frozen=True)
class Row:
    workload: str
    peer: str
    peer_s: float
    own_s: float
    target: float | None
    agreement: str

    @property
    def missed(self) -> bool:
        return self.target is not None and self.peer_s / self.own_s < self.target

    def __str__(self) -> str:
        target = "" if self.target is None else f"{self.target:g}×{' MISSED' * self.missed}"
        cells = (
            self.workload,
            self.peer,
            *(f"{float(f'{1000 * seconds:.3g}'):,g}" for seconds in (self.peer_s, self.own_s)),
            f"{self.peer_s / self.own_s:.3g}×",
            target,
            self.agreement,
        )
        return f"| {' | '.join(cells)} |"


def seconds(function: Callable[[], object], repeats: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(repeats):
        function()
    return (time.perf_counter() - start) / repeats


def peak_mb() -> float:
    """The most memory that this process has held."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_a_new_process(
    function: Callable[..., tuple[float, str]], *arguments: object
) -> tuple[float, str]:
    """So that the memory that it reports is its own."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(function, *arguments).result()


def race(peer: Callable[[], object], own: Callable[[], object]) -> tuple[float, float]:
    """Median wall seconds a call of each, over nine rounds after a warm-up."""
    peer(), own()
    repeats = [max(1, int(0.1 / seconds(function))) for function in (peer, own)]
    rounds = [(seconds(peer, repeats[0]), seconds(own, repeats[1])) for _ in range(9)]
    return statistics.median(r[0] for r in rounds), statistics.median(r[1] for r in rounds)

"""python -m benchmarks [NAME]...: print a Markdown table, and exit 1 if a target is missed."""

import os
import platform
import sys
from importlib import import_module

NAMES = (
    "deconvolution",
    "record",
    "hk",
    "synthetic",
    "few_layers",
    "dispersion",
    "phase_map",
    "alps",
    "inversion",
    "free_layers",
    "anisotropy",
    "srf",
    "noise",
    "eikonal",
    "tomography",
)


def main() -> int:
    for variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{variable}_NUM_THREADS"] = "1"
    print(f"{platform.machine()}, Python {platform.python_version()}, one thread\n")
    print("| workload | peer | peer (ms) | rfdb (ms) | ratio | target | agreement |")
    print("|---|---|--:|--:|--:|--:|---|")
    missed = False
    for name in sys.argv[1:] or NAMES:
        for row in import_module(f"benchmarks.{name}").run():
            print(row, flush=True)
            missed |= row.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

"""MSNoise on one day of an SDS tree. `benchmarks.noise` runs it in an environment of its own.

    python msnoise_peer.py SDS_FOLDER OUTPUT.npz

It works in the current folder, and saves its times and each pair's stack.
"""

import sys
import time
from pathlib import Path

import numpy as np
import obspy


def main(folder: Path, output: str) -> None:
    from msnoise import api, s000installer, s01scan_archive, s02new_jobs, s03compute_no_rotation

    s000installer.main(tech=1, filename="msnoise.sqlite", prefix="")
    session = api.connect()
    settings = {
        "data_folder": str(folder),
        "data_structure": "SDS",
        "network": "SY",
        "startdate": "2001-01-01",
        "enddate": "2001-01-01",
        "channels": "BHZ",
        "components_to_compute": "ZZ",
        "cc_sampling_rate": "20",
        "maxlag": "120",
        "corr_duration": "1800",
        "preprocess_lowpass": "8",
        "export_format": "MSEED",
    }
    for name, value in settings.items():
        api.update_config(session, name, value)
    api.update_filter(session, 1, 0.1, 0.12, 2.0, 1.98, 0, 10, 5, True)
    codes = sorted(path.name for path in (folder / "2001/SY").iterdir())
    for index, code in enumerate(codes):
        api.update_station(session, "SY", code, 100.0 * index, 0, 0, "UTM", used=1)

    start = time.perf_counter()
    s01scan_archive.main(init=True, threads=1)
    s02new_jobs.main(init=True)
    scanned = time.perf_counter()
    s03compute_no_rotation.main(loglevel="ERROR")
    times_s = [scanned - start, time.perf_counter() - scanned]
    stacks = {
        folder.name.replace("SY_", ""): obspy.read(folder / "2001-01-01.MSEED")[0].data
        for folder in Path("STACKS/01/001_DAYS/ZZ").iterdir()
    }
    np.savez(output, times_s=times_s, **stacks)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])

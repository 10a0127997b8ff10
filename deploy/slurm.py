"""Run an rfdb command on workers that SLURM starts.

    python deploy/slurm.py --partition short --jobs 8 --cores 16 --memory 64GB -- update

It needs `pip install '.[slurm]'`, RFDB_DATABASE_URL, and the archive and this environment on a
disk that the nodes share. The cluster uses TLS, with certificates that last as long as it does.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from dask_jobqueue import SLURMCluster
from distributed import Security


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs at once")
    parser.add_argument("--cores", type=int, default=8, help="of a job; each is a worker")
    parser.add_argument("--memory", default="32GB", help="of a job")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--host", help="this host's address, as the nodes reach it")
    parser.add_argument("command", nargs="+", help="rfdb's arguments, after --")
    options = parser.parse_args()
    if not os.environ.get("RFDB_DATABASE_URL"):
        parser.error("set RFDB_DATABASE_URL: the nodes cannot reach an embedded database")

    security = Security.temporary()
    # The workers' certificates lie here while the cluster runs.
    shared = Path.home() / ".rfdb-slurm"
    shared.mkdir(mode=0o700, exist_ok=True)
    # sbatch passes the environment on, so that no password is written into a job's script.
    with (
        tempfile.TemporaryDirectory() as private,
        SLURMCluster(
            queue=options.partition,
            account=options.account,
            cores=options.cores,
            processes=options.cores,
            memory=options.memory,
            walltime=options.walltime,
            protocol="tls://",
            security=security,
            shared_temp_directory=str(shared),
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
            scheduler_options={"host": options.host, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
    ):
        # Dask would only log a refusal, and wait for ever.
        trial = subprocess.run(["sbatch", "--test-only"], input=cluster.job_script(), text=True)
        if trial.returncode:
            return trial.returncode
        cluster.scale(jobs=options.jobs)
        config = _client_config(security, Path(private))
        rfdb = [Path(sys.executable).with_name("rfdb"), "--scheduler", cluster.scheduler_address]
        client = subprocess.Popen(
            [*rfdb, *options.command], env=os.environ | {"DASK_CONFIG": config}
        )
        signal.signal(signal.SIGTERM, lambda *_: client.terminate())
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        while True:
            try:
                return client.wait(60)
            except subprocess.TimeoutExpired:
                # Jobs that have reached their time limit are replaced.
                cluster.scale(jobs=options.jobs)


def _client_config(security: Security, folder: Path) -> str:
    paths = {}
    for name in ("ca_file", "client_cert", "client_key"):
        paths[name] = str(folder / f"{name}.pem")
        Path(paths[name]).write_text(getattr(security, f"tls_{name}"))
    client = {"cert": paths["client_cert"], "key": paths["client_key"]}
    comm = {"require-encryption": True, "tls": {"ca-file": paths["ca_file"], "client": client}}
    (folder / "dask.yaml").write_text(json.dumps({"distributed": {"comm": comm}}))
    return str(folder / "dask.yaml")


if __name__ == "__main__":
    sys.exit(main())

"""Runs a study on Slurm, with as many jobs as the work needs: python slurm.py STUDY.toml OUT.zarr

Start it on a login node, with the environment and OUT.zarr on a file system that the compute nodes share.
"""

import argparse

from dask_jobqueue import SLURMCluster
from distributed import Client

import uqengine as uq

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study")
parser.add_argument("store")
parser.add_argument("--queue")
parser.add_argument("--cores", type=int, default=16, help="of each job")
parser.add_argument("--memory", default="32GB", help="of each job")
parser.add_argument("--walltime", default="04:00:00")
parser.add_argument("--jobs", type=int, default=10, help="at most")
parser.add_argument("--host", help="this node's address, as the compute nodes reach it")

if __name__ == "__main__":
    asked = parser.parse_args()
    study = uq.read_study(asked.study)
    cluster = SLURMCluster(
        queue=asked.queue,
        cores=asked.cores,
        processes=asked.cores,
        memory=asked.memory,
        walltime=asked.walltime,
        security=True,  # TLS, with keys made for this run and handed over in a private file.
        shared_temp_directory=".",
        scheduler_options={"host": asked.host, "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--memory-limit", "0", "--dashboard-address", "127.0.0.1:0"],
    )
    with cluster, Client(cluster) as client:
        cluster.adapt(maximum_jobs=asked.jobs)
        print(uq.summarize(uq.run(study, asked.store, client)))

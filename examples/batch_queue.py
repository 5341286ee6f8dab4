"""A study on a batch queue, whose workers come and go. Without SLURM, a local cluster stands in."""

import shutil
import time

from distributed import Client, LocalCluster

import relkit as rk


def margin(R, S):
    time.sleep(0.05)  # stands for a solver
    return R - S


def queue():
    """It starts with no worker."""
    if not shutil.which("sbatch"):
        return LocalCluster(
            n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
    from dask_jobqueue import SLURMCluster

    return SLURMCluster(
        cores=1,
        memory="4GB",
        walltime="04:00:00",
        # Each worker leaves before the queue would kill it, and its run is begun again elsewhere.
        worker_extra_args=["--lifetime", "230m", "--lifetime-stagger", "5m"],
    )


if __name__ == "__main__":
    inputs = {"R": rk.LogNormal(300, 30), "S": rk.Gumbel(120, cov=0.15)}
    problem = rk.Problem(inputs, margin, vectorized=False)
    with queue() as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=8, wait_count=30)  # workers stay between two rounds
        # If this script is ended, running it again resumes the study.
        print(rk.estimate(problem, expensive=True, executor=client, checkpoint="study.checkpoint"))

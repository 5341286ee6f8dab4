"""A slow model on a Dask cluster, with a checkpoint. For many machines, give Client an address."""

import tempfile
import time
from pathlib import Path

from distributed import Client

import relkit as rk


def margin(R, S):
    time.sleep(0.002)  # stands for a long computation
    return R - S


if __name__ == "__main__":
    inputs = {"R": rk.LogNormal(300, 30), "S": rk.Gumbel(160, cov=0.15)}
    problem = rk.Problem(inputs, margin, vectorized=False)
    local = {
        "n_workers": 2,
        "threads_per_worker": 4,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(**local) as client, tempfile.TemporaryDirectory() as folder:
        journal = Path(folder, "study.checkpoint")
        print(rk.subset_simulation(problem, n=500, rng=1, executor=client, checkpoint=journal))

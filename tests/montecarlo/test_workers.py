import os
import threading
import time

import pandas as pd
import toy
from pandas.testing import assert_frame_equal
from toy import HERE, assert_same, python


def test_two_devices(expected, tmp_path):
    code = (
        "assert jax.device_count() == 2;"
        f" toy.run(2000).replications.to_parquet({str(tmp_path / 'r')!r})"
    )
    assert python(code, JAX_NUM_CPU_DEVICES="2").wait() == 0
    assert_frame_equal(pd.read_parquet(tmp_path / "r"), expected, check_exact=True)


def test_dask_cluster_that_loses_a_worker(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setenv("PYTHONPATH", str(HERE))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        expected = toy.run(400).replications
        assert_same(toy.run(400, client=cluster.scheduler_address, chunk_size=400), expected)
        victim = next(iter(client.run(os.getpid).values()))
        progress = []

        def kill():
            while len(list(tmp_path.glob("*.npz"))) < 5:
                time.sleep(0.02)
            os.kill(victim, 9)
            progress.append(len(list(tmp_path.glob("*.npz"))))

        threading.Thread(target=kill, daemon=True).start()
        assert_same(toy.run(400, client=client, chunk_size=16, checkpoint=tmp_path), expected)
        assert progress[0] < 100

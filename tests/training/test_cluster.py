import json
import subprocess
import sys

import pytest

import pilotload
from tests.support import cli

CLUSTER = """
import sys
from distributed import LocalCluster
with LocalCluster(
    host="127.0.0.1", protocol="tcp", n_workers=2, threads_per_worker=1, dashboard_address=None,
    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, worker_dashboard_address="127.0.0.1:0",
) as cluster:
    print(cluster.scheduler_address, flush=True)
    sys.stdin.read()
    print(cluster.scheduler.n_tasks)
"""


@pytest.mark.slow
def test_a_cluster_gives_the_same_results(study):
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as cluster:
        address = cluster.stdout.readline().strip()
        there = cli("evaluate", study, "--channels", "Fz,Pz", "--cluster", address, "--json")
        tasks, _ = cluster.communicate(timeout=120)
    assert int(tasks) >= 4
    assert json.loads(there.stdout) == pilotload.evaluate(study, channels="Fz,Pz")

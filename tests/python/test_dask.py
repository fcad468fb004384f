"""The Dask driver, on a real local cluster."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from harness import ROOT, check
from sharded_check import sharded_check

CONFIG, DATA = (ROOT / "deploy/examples" / name for name in ("rules.toml", "prices.csv"))


def assert_unsharded(report: str) -> None:
    merged, whole = json.loads(report), check("--config", CONFIG, DATA)
    assert (merged["models"], merged["best"]) == (whole["models"], whole["best"])
    assert merged["pvalues"] | {"anytime": None} == whole["pvalues"] | {"anytime": None}
    assert merged["critical_values"] == pytest.approx(whole["critical_values"], rel=1e-9)


def test_the_result_survives_a_killed_worker(tmp_path: Path) -> None:
    # Shard 3 holds still on its first attempt, so that its worker is sure to die with work in hand.
    gate, binary = tmp_path / "worker", tmp_path / "gated"
    hold = f"[ -e {gate} ] || {{ echo $PPID > {gate}; while kill -0 $PPID; do sleep 0.1; done; exit 1; }}"
    binary.write_text(f'#!/bin/sh\ncase "$*" in *" 3/8 "*) {hold};; esac\nexec realitycheck "$@"\n')
    binary.chmod(0o755)
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster) as client, ThreadPoolExecutor(1) as pool:
        client.upload_file(str(ROOT / "deploy/dask/sharded_check.py"))
        workers = client.run(os.getpid).values()
        result = pool.submit(sharded_check, client, CONFIG, [DATA], 8, binary=str(binary))
        while not (gate.exists() and gate.read_text()):
            assert not result.done(), result.result()
            time.sleep(0.05)
        assert int(gate.read_text()) in workers
        os.kill(int(gate.read_text()), signal.SIGKILL)
        assert_unsharded(result.result(timeout=300))


def test_the_command_line() -> None:
    driver = ROOT / "deploy/dask/sharded_check.py"
    assert_unsharded(
        subprocess.check_output([sys.executable, driver, "--config", CONFIG, "--shards", "3", DATA], text=True)
    )

"""Measures whole processes on Linux: throughput, scrapes, corrections, memory, restarts, scaling and audits.

Needs a release build of `realitycheck` on the PATH. Name some parts to run only those.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from harness import RNG, check, config, daemon, median_seconds, parquet, rows, run_parts, seconds, usage

TRIPLES = "target = 's0'\nmodels = [{ subsets = { of = ['*'], except = ['s0'], size = 3 } }]"
RETURNS = "models = [{ columns = { of = ['*'], kind = 'returns' } }]"


def serve(folder: Path, keys: str) -> list[object]:
    return ["serve", "--config", config(folder / "search.toml", keys), "--state", folder / "state"]


def throughput(folder: Path) -> None:
    """Acknowledged rows at 3,654 regressions with syncing on, scrapes meanwhile, and a restart after a crash."""
    with daemon(*serve(folder, TRIPLES)) as server, ThreadPoolExecutor(1) as pool:
        server.observe(rows(0, 1000, 30))
        done = 1000
        for size, count in ((1000, 30), (100, 150), (1, 2000)):
            bodies = [rows(done + index * size, size, 30) for index in range(count)]
            done += size * count
            feeding, scrapes = pool.submit(seconds, partial(list, map(server.observe, bodies))), []
            while not feeding.done():
                scrapes.append(seconds(partial(server.call, "/metrics")))
                time.sleep(0.01)
            rate, slow = size * count / feeding.result(), np.percentile(scrapes, 99) * 1e3
            print(f"batches of {size}: {rate:,.0f} rows/s; /metrics p99 {slow:.1f} ms over {len(scrapes)} scrapes")
        waiting = server.call("/metrics").split(b'journal_replay_records{search="s"} ')[1].split()[0].decode()
    started = time.perf_counter()
    with daemon(*serve(folder, TRIPLES)):
        print(
            f"restart after kill -9, {done:,} rows, {waiting} records replayed: {time.perf_counter() - started:.2f} s"
        )


def corrections(folder: Path) -> None:
    """Revisions at 3,654 regressions, each synced to disk, and scrapes meanwhile."""
    route = "/v1/searches/s/observations?revise=true"
    for history in (1000, 100_000):
        (folder / str(history)).mkdir()
        arguments = serve(folder / str(history), TRIPLES)
        data = parquet(RNG.standard_normal((history, 30)), folder / "data.parquet")
        with daemon(*arguments) as server, ThreadPoolExecutor(1) as pool:
            server.observe(data.read_bytes())
            first, checks, scrapes = [], [], []
            for _ in range(3):
                checks.append(seconds(partial(check, "--config", arguments[2], data)))
                revising = pool.submit(seconds, partial(server.call, route, rows(0, 1, 30)))
                while not revising.done():
                    scrapes.append(seconds(partial(server.call, "/metrics")))
                    time.sleep(0.01)
                first.append(revising.result())
            appended, last = [], []
            for row in range(history, history + 200):
                appended.append(seconds(partial(server.observe, rows(row, 1, 30))))
                last.append(seconds(partial(server.call, route, rows(row, 1, 30))))
        new_row, last_row = np.median(appended) * 1e3, np.median(last) * 1e3
        print(f"{history:,} rows: a new row {new_row:.1f} ms; revising it {last_row:.1f} ms")
        print(f"  revising the first {np.median(first):.2f} s; check {np.median(checks):.2f} s")
        print(f"  /metrics p99 {np.percentile(scrapes, 99) * 1e3:.1f} ms over {len(scrapes)} scrapes")


def soak(folder: Path) -> None:
    """A million rows through 3,654 regressions."""
    with daemon(*serve(folder, TRIPLES)) as server:
        for start in range(0, 1_000_000, 2000):
            server.observe(rows(start, 2000, 30))
            if (start + 2000) % 200_000 == 0:
                print(f"{start + 2000:,} rows: {server.memory('VmRSS') / 1e6:.0f} MB resident")
    started = time.perf_counter()
    with daemon(*serve(folder, TRIPLES)):
        print(f"restart after kill -9: {time.perf_counter() - started:.2f} s")


def memory(folder: Path) -> None:
    """The peak at 176,851 regressions, with checkpoints."""
    with daemon(*serve(folder, TRIPLES), "--checkpoint-every", 3) as server:
        server.observe(rows(0, 400, 104))
        for start in range(400, 407):
            server.observe(rows(start, 1, 104))
        peak = server.memory("VmHWM")
        print(f"peak {peak / 1e9:.2f} GB, {peak / (8 * 176_851 * 1000):.2f} times the sums")


def scaling(folder: Path) -> None:
    """`check` at ten times the rows, the models and the replicates."""
    for count, models, replicates in (
        (1000, 1000, 1000),
        (10_000, 1000, 1000),
        (1000, 10_000, 1000),
        (1000, 1000, 10_000),
    ):
        data = parquet(RNG.standard_normal((count, models)), folder / "data.parquet")
        arguments = (data, "--kind", "returns", "--replicates", replicates)
        took, peak = median_seconds(partial(check, *arguments), 5), usage(*arguments).megabytes
        print(f"{count:,} rows, {models:,} models, {replicates:,} replicates: {took:.3f} s, {peak:.0f} MB")


def audits(folder: Path) -> None:
    data = parquet(RNG.standard_normal((452, 104)), folder / "data.parquet")
    mining = config(
        folder / "search.toml", "target = 's0'\naudit.max_r2 = { of = ['*'], except = ['s0'], sizes = [3] }"
    )
    print(f"max_r2, 176,851 subsets of 451 rows: {median_seconds(partial(check, '--config', mining, data), 3):.2f} s")
    data = parquet(RNG.standard_normal((2500, 5000)), folder / "data.parquet")
    keys = config(folder / "search.toml", f"{RETURNS}\naudit.overfitting = {{}}")
    took = check("--config", keys, data)["audit_runs"]["overfitting"]["duration_seconds"]
    print(f"overfitting, 5,000 models on 2,500 rows: {took:.2f} s")
    data = parquet(RNG.standard_normal((500, 5000)) + np.linspace(0, 0.5, 5000), folder / "data.parquet")
    for statistic in ("range", "max"):
        keys = config(folder / "search.toml", f"{RETURNS}\naudit.confidence_set.statistic = '{statistic}'")
        started, peak = time.perf_counter(), usage("--config", keys, data).megabytes
        print(f"confidence_set ({statistic}), 5,000 models: {time.perf_counter() - started:.1f} s, {peak:.0f} MB")


def long_table(folder: Path) -> None:
    keys = pa.array([f"s{key}" for key in range(1000)])
    for times in (1000, 10_000):
        columns = {
            "t": np.repeat(np.arange(times), len(keys)),
            "strategy": keys.take(np.tile(np.arange(len(keys)), times)),
            "r": RNG.standard_normal(times * len(keys)),
        }
        pq.write_table(pa.table(columns), folder / "long.parquet")
        pyarrow.csv.write_csv(pa.table(columns), folder / "long.csv")
        for name in ("long.parquet", "long.csv"):
            started = time.perf_counter()
            peak = usage(folder / name, "--kind", "returns", "--key", "strategy", "--replicates", 1).megabytes
            print(f"{name}, {times * len(keys):,} rows: {time.perf_counter() - started:.2f} s, {peak:.0f} MB")


if __name__ == "__main__":
    run_parts([throughput, corrections, soak, memory, scaling, audits, long_table])

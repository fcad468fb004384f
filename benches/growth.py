"""Measures searches where they grow, on Linux: model by model, column by column, and to millions of models.

Needs a release build of `realitycheck` on the PATH. Name some parts to run only those.
"""

import itertools
import json
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from harness import RNG, Daemon, Usage, config, daemon, parquet, rows, run_parts, seconds, stream, table, usage

SEARCH = "/v1/searches/s"


def subsets_of(size: int, window: str = "'recursive'") -> str:
    return f"models = [{{ subsets = {{ of = ['*'], except = ['s0'], size = {size} }}, window = {window} }}]"


@contextmanager
def serving(folder: Path, keys: str, *, durable: bool = True) -> Iterator[Daemon]:
    folder.mkdir()
    state = ["--state", folder / "state"] if durable else []
    with daemon("serve", "--config", config(folder / "search.toml", keys), *state) as server:
        yield server


def post_models(server: Daemon, models: object) -> None:
    server.call(f"{SEARCH}/models", json.dumps(models).encode())


def compare(work: str, servers: list[Daemon], update: Callable[[Daemon, int], object], turns: int) -> None:
    """Prints the median updates of two daemons that take turns, and the first over the second."""

    def update_seconds(server: Daemon, turn: int) -> float:
        before = server.busy_seconds()
        update(server, turn)
        return server.busy_seconds() - before

    timings = [[update_seconds(server, turn) for server in servers] for turn in range(turns)]
    first, second = np.median(timings, axis=0) * 1e3
    print(f"{work}: {first:.2f} ms against {second:.2f} ms, {first / second:.2f} times")


def singly(folder: Path) -> None:
    """5,000 rolling regressions posted one at a time, against the same at once. Nothing is synced."""
    triples = itertools.combinations([f"s{column}" for column in range(1, 34)], 3)
    models = [{"regressors": triple, "window": 250} for triple in itertools.islice(triples, 5000)]
    history = rows(0, 500, 34)
    single_rows = [rows(500 + turn, 1, 34) for turn in range(300)]
    batches = [rows(800 + 100 * turn, 100, 34) for turn in range(30)]
    start = partial(serving, keys="target = 's0'", durable=False)
    with start(folder / "singly") as one_by_one, start(folder / "at_once") as at_once:
        servers = [one_by_one, at_once]
        for server in servers:
            server.observe(history)
        for model in models:
            post_models(one_by_one, model)
        post_models(at_once, models)
        compare("one row", servers, lambda server, turn: server.observe(single_rows[turn]), len(single_rows))
        compare("100 rows", servers, lambda server, turn: server.observe(batches[turn]), len(batches))
        first, second = (server.memory("VmRSS") / 1e6 for server in servers)
        print(f"memory: {first:.0f} MB against {second:.0f} MB, {first / second:.2f} times")


def superior(folder: Path) -> None:
    """A row of 3,654 regressions of which the 378 on s1 have an edge, against one where none has. Nothing is synced."""
    history = rows(0, 1000, 30)
    single_rows = [rows(1000 + turn, 1, 30) for turn in range(1000)]

    def start(name: str, target: str) -> AbstractContextManager[Daemon]:
        return serving(folder / name, f"target = '{target}'\n{subsets_of(3)}", durable=False)

    with start("edge", "s0 + lag(s1, 1)") as with_edge, start("none", "s0") as without:
        servers = [with_edge, without]
        for server in servers:
            server.observe(history)
        compare("one row", servers, lambda server, turn: server.observe(single_rows[turn]), len(single_rows))
        first, second = (len(json.loads(server.call(SEARCH))["superior"]) for server in servers)
        print(f"superior: {first} against {second}")


def series(folder: Path) -> None:
    """20,000 columns of 100 rows, each a model, and then as many again."""
    count = 20_000
    columns = table(RNG.standard_normal((100, 1 + 2 * count)))
    bodies = [stream(columns.select([0, *range(first, first + count)])) for first in (2, 2 + count)]
    timings = []
    for turn in range(5):
        with serving(folder / str(turn), "") as server:
            server.observe(stream(columns.select([0, 1])))
            for body in bodies:
                timings.append(seconds(partial(server.call, f"{SEARCH}/series?kind=returns", body)))
                # This waits for the checkpoint that follows, which would be charged to the next request.
                server.call(f"{SEARCH}/log?limit=1")
    first, second = np.median(np.reshape(timings, (-1, 2)), axis=0)
    print(f"the second {count:,}: {second:.2f} s against {first:.2f} s, {second / first:.2f} times")


def wide(folder: Path) -> None:
    """A table of 10,000 rows and 3,000 columns, against one of 3."""
    keys = "models = [{ columns = { of = ['s0', 's1'], kind = 'returns' } }]"
    with serving(folder / "wide", keys) as broad, serving(folder / "narrow", keys) as narrow:
        for start in range(0, 10_000, 1000):
            broad.observe(rows(start, 1000, 3000))
            narrow.observe(rows(start, 1000, 3))
        compare(
            "a model", [broad, narrow], lambda server, lag: post_models(server, {"returns": f"lag(s2, {lag + 1})"}), 40
        )
        times = itertools.count(10_000)
        for readers in (1, 20):
            sizes = []
            with ThreadPoolExecutor(readers) as pool:
                for _ in range(9):
                    broad.observe(rows(next(times), 1, 3000))
                    before = broad.bytes_read()
                    list(pool.map(broad.call, [SEARCH] * readers))
                    sizes.append(broad.bytes_read() - before)
            print(f"{readers} reports after a row read {statistics.median(sizes) / 1e3:.0f} kB")


def regressions(folder: Path, models: str) -> Path:
    return config(folder / "search.toml", f"target = 's0'\n{models}")


def gaps(folder: Path) -> None:
    """`check` on 5,456 regressions and 2,000 rows, with an early gap in each regressor and with none."""
    values = RNG.standard_normal((2000, 34))
    whole = parquet(values, folder / "whole.parquet")
    values[np.arange(1, 34) * 3, np.arange(1, 34)] = np.nan
    gapped = parquet(values, folder / "gapped.parquet")
    for window in ("'recursive'", "250"):
        search = regressions(folder, subsets_of(3, window))
        timings = [[usage("--config", search, data).cpu_seconds for data in (gapped, whole)] for _ in range(15)]
        first, second = np.median(timings, axis=0)
        print(f"CPU time, window {window}: {first:.2f} s against {second:.2f} s, {first / second:.2f} times")


def batches(folder: Path) -> None:
    """`check` on all subsets of 3 and of 4 among 103 regressors, on 451 rows."""
    data = parquet(RNG.standard_normal((451, 104)), folder / "data.parquet")

    def measure(size: int, *flags: object) -> Usage:
        used = usage("--config", regressions(folder, subsets_of(size)), data, *flags)
        print(f"subsets of {size} {' '.join(map(str, flags[:1]))}: {used.seconds:.2f} s, {used.megabytes:.0f} MB")
        return used

    before = [measure(3).seconds for _ in range(3)]
    large = measure(4).seconds
    after = [measure(3).seconds for _ in range(3)]
    print(f"subsets of 4 take {large / statistics.median(before + after):.1f} times as long")
    measure(4, "--per-model", folder / "models.parquet")


if __name__ == "__main__":
    run_parts([singly, superior, series, wide, gaps, batches])

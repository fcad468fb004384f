"""A million worthless rules under a holdout, on Linux. Needs a release build of `realitycheck` on the PATH."""

import json
import statistics
import time
from functools import partial
from pathlib import Path

import numpy as np
from harness import RNG, config, daemon, run_parts, seconds, stream, table

TRAINING_ROWS, HELD_OUT_ROWS, NEW_ROWS = 2000, 500, 100
BATCHES, BATCH = 100, 10_000
INDICATORS = 100
KEYS = f"target = 's0'\nbenchmark.position = '0'\nholdout = {TRAINING_ROWS}"
SEARCH = "/v1/searches/s"


def rules(batch: int) -> list[dict[str, str]]:
    """No two are the same, in this batch or another."""
    pairs = (divmod(rule, INDICATORS) for rule in range(BATCH))
    return [{"position": f"sign(lag(s{1 + a}, {1 + batch}) - s{1 + b})"} for a, b in pairs]


def million(folder: Path) -> None:
    stored = TRAINING_ROWS + HELD_OUT_ROWS
    values = RNG.standard_normal((stored + NEW_ROWS, 1 + INDICATORS)) / 100
    history = stream(table(values[:stored]))
    serve = partial(daemon, "serve", "--config", config(folder / "all.toml", KEYS), "--state", folder / "all")
    few = partial(daemon, "serve", "--config", config(folder / "few.toml", KEYS), "--state", folder / "few")
    with serve() as server, few() as only_tested:
        server.observe(history)
        bodies = (json.dumps(rules(batch)).encode() for batch in range(BATCHES))
        posts = [seconds(partial(server.call, f"{SEARCH}/models", body)) for body in bodies]
        first, last = statistics.median(posts[:5]), statistics.median(posts[-5:])
        print(
            f"posting took {sum(posts):.0f} s; the last batches {last:.2f} s each, {last / first:.2f} times the first"
        )
        print(f"peak memory: {server.memory('VmHWM') / 1e9:.2f} GB")

        pages = (server.call(f"{SEARCH}/models?limit=50000&offset={at}") for at in range(0, BATCHES * BATCH, 50_000))
        tested = [{"position": row["id"]} for page in pages for row in json.loads(page)["models"] if row["tested"]]
        only_tested.observe(history)
        only_tested.call(f"{SEARCH}/models", json.dumps(tested).encode())
        new_rows = [stream(table(values[row : row + 1], row)) for row in range(stored, len(values))]
        timings = [[seconds(partial(each.observe, row)) for each in (server, only_tested)] for row in new_rows]
        among_all, alone = np.median(timings, axis=0) * 1e3
        print(f"a new row: {among_all:.1f} ms, {among_all / alone:.2f} times that of the {len(tested):,} tested alone")
    started = time.perf_counter()
    with serve() as server:
        print(f"a restart after `kill -9`: {time.perf_counter() - started:.1f} s", end="")
        print(f", in {server.memory('VmHWM') / 1e9:.2f} GB")


if __name__ == "__main__":
    run_parts([million])

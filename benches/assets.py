"""Times ranked portfolios of many assets against pandas and polars, and in the daemon.

Needs a release build of `realitycheck` on the PATH. The peers compute the portfolios' returns alone, from data that is
already in memory, and are timed on a tenth of the signals.
"""

import json
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from harness import ROOT, Matrix, check, config, daemon, parquet, seconds, stream, table

ROWS, COST = 5000, 0.0005
DAYS, SKIPS = [5, 10, 21, 42, 63, 84, 126, 168, 210, 252], [1, 2, 3, 4, 5, 8, 10, 13, 15, 21]
SAMPLE = list(zip(DAYS, SKIPS, strict=True))
KEYS = f"""assets = '*'
input.field = 'close'
target = 'return(close)'
cost = {COST}
benchmark.position = '0'
[[search.models]]
id = 'm'
position = 'scale(demean(rank(lag(return(close, days), skip))))'
grid = {{ days = {DAYS}, skip = {SKIPS} }}"""


def prices(rows: int, assets: int) -> Matrix:
    changes = 0.02 * np.random.default_rng(1).standard_normal((rows, assets))
    return np.cumprod(1 + changes, axis=0, dtype=np.float64)


def with_pandas(close: pd.DataFrame, target: pd.DataFrame, days: int, skip: int) -> float:
    ranks = close.pct_change(days).shift(skip).rank(axis=1, pct=True)
    centred = ranks.sub(ranks.mean(axis=1), axis=0)
    held = centred.div(centred.abs().sum(axis=1), axis=0).shift().fillna(0)
    return float(((held * target).sum(axis=1) - COST * held.diff().abs().sum(axis=1)).iloc[1:].mean())


def with_polars(long: pl.DataFrame, days: int, skip: int) -> float:
    signal, weight = pl.col("signal"), pl.col("weight")
    earned = weight * pl.col("target") - COST * pl.col("traded")
    query = (
        long.lazy()
        .with_columns(signal=pl.col("close").pct_change(days).shift(skip).over("asset"))
        .with_columns(signal=signal.rank().over("t"))
        .with_columns(signal=signal - signal.mean().over("t"))
        .with_columns(weight=signal / signal.abs().sum().over("t"))
        .with_columns(weight=weight.shift().over("asset").fill_null(0))
        .with_columns(traded=weight.diff().abs().over("asset"))
        .filter(pl.col("t") > 0)
        .group_by("t")
        .agg(earned=earned.sum())
    )
    return float(query.select(pl.col("earned").mean()).collect().item())


def against_peers(folder: Path, keys: Path) -> None:
    values = prices(ROWS, 500)
    per_model = folder / "models.csv"
    ours = seconds(partial(check, "--config", keys, parquet(values, folder / "data.parquet"), "--per-model", per_model))
    advantages = pd.read_csv(per_model, index_col="id")["advantage"]
    expected = [advantages[f"m[days={days},skip={skip}]"] for days, skip in SAMPLE]
    print(f"check, 500 assets x {ROWS:,} rows x {len(advantages)} signals: {ours:.2f} s")
    close = pd.DataFrame(values)
    cells = {"asset": np.repeat(np.arange(500), ROWS), "t": np.tile(np.arange(ROWS), 500), "close": values.T.ravel()}
    long = pl.DataFrame(cells).with_columns(target=pl.col("close").pct_change().over("asset"))
    peers = {"pandas": partial(with_pandas, close, close.pct_change()), "polars": partial(with_polars, long)}
    for name, peer in peers.items():
        started = time.perf_counter()
        theirs = [peer(*point) for point in SAMPLE]
        took = (time.perf_counter() - started) * len(advantages) / len(SAMPLE)
        np.testing.assert_allclose(theirs, expected, rtol=1e-7)
        print(f"  {name}: {took:.1f} s, {took / ours:.1f} times as long, with the same returns")


def in_the_daemon(keys: Path, assets: int, state: Path | None) -> None:
    values = prices(ROWS + 200, assets)
    with daemon("serve", "--config", keys, *(["--state", state] if state else [])) as server:
        batch = sum(
            seconds(partial(server.observe, stream(table(values[start : start + 1000], start))))
            for start in range(0, ROWS, 1000)
        )
        bodies = [stream(table(values[row : row + 1], row)) for row in range(ROWS, len(values))]
        single = np.median([seconds(partial(server.observe, body)) for body in bodies])
        scored = json.loads(server.call("/v1/searches/s"))["scored"]
        storage = "synced" if state else "in memory"
        print(
            f"daemon, {assets} assets, {scored:,} scored rows: {batch / ROWS * 1e3:.2f} ms a row in batches,"
            f" {single * 1e3:.1f} ms alone, {storage}, peak {server.memory('VmHWM') / 1e6:.0f} MB"
        )


if __name__ == "__main__":
    # The system's temporary folder may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as scratch:
        search = config(Path(scratch) / "search.toml", KEYS)
        against_peers(Path(scratch), search)
        for count in (125, 500, 2000):
            in_the_daemon(search, count, Path(scratch, str(count)))
        in_the_daemon(search, 500, None)

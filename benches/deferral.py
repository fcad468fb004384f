"""Counts the sums that a row could leave untouched, and times what it would cost even so.

A model's *slack* is the least by which its centred sums lie below the replicates' maxima. While its sums cannot have
risen by that much, less what the maxima have fallen, it holds no maximum, and its update can wait. The count is
generous: it watches two of the four maxima, and holds the standard errors fixed.

Needs a release build of `realitycheck` on the PATH, and REALITYCHECK_DATA for the S&P 500.
"""

import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from harness import REFERENCE, Matrix, config, daemon, median_seconds, seconds, stream, table

REPLICATES, BLOCK = 1000, 10
# The first rows are not counted, since every model starts with all its slack.
SETTLING, COUNTED = 20, 40
LONGEST = 1100
FIRST, SECOND = np.arange(1, 101), np.arange(101, LONGEST + 1)


class Rules(NamedTuple):
    """100,000 positions, one for each pair of a first and a second length."""

    name: str
    expression: str
    indicator: Callable[[pd.Series, int], pd.Series]
    position: Callable[[Matrix, Matrix], Matrix]


SEARCHES = [
    Rules(
        "moving averages",
        "sign(mean(s0, a) - mean(s0, b))",
        lambda close, length: close.rolling(length).mean(),
        lambda first, second: np.sign(first - second),
    ),
    Rules(
        "two momenta",
        "(sign(return(s0, a)) + sign(return(s0, b))) / 2",
        lambda close, length: np.sign(close.pct_change(length)),
        lambda first, second: (first + second) / 2,
    ),
]


def draw_weights(rows: int) -> Matrix:
    """Less their mean of one, by row and replicate."""
    rng = np.random.default_rng(1)
    weights = [rng.poisson(1, REPLICATES)]
    for _ in range(rows - 1):
        weights.append(rng.binomial(weights[-1], 1 - 1 / BLOCK) + rng.poisson(1 / BLOCK, REPLICATES))
    return np.array(weights, dtype=np.float64) - 1


def untouched_share(rules: Rules, close: pd.Series, history: int) -> float:
    rows = history + SETTLING + COUNTED
    target = close.pct_change().to_numpy()[-rows:]
    first, second = (
        np.array([rules.indicator(close, length).shift().to_numpy()[-rows:] for length in lengths.tolist()])
        for lengths in (FIRST, SECOND)
    )
    weights = draw_weights(rows)
    sums, means, errors, later = [], [], [], []
    for indicator in first:
        advantages = (rules.position(indicator, second) - 1) * target
        sums.append((advantages[:, :history] @ weights[:history]).astype(np.float32))
        means.append(advantages[:, :history].mean(axis=1))
        errors.append((sums[-1] - np.outer(means[-1], weights[:history].sum(axis=0))).std(axis=1))
        later.append(advantages[:, history:])
    mean, error, new = np.concatenate(means), np.concatenate(errors), np.concatenate(later)
    # By test, each model's scale: the Reality Check's, and SPA's.
    scales = np.array([np.ones_like(error), 1 / np.maximum(error, 1e-12)], dtype=np.float32)
    parts = [slice(start, start + len(SECOND)) for start in range(0, len(mean), len(SECOND))]

    slack = np.zeros(scales.shape)
    maxima = np.zeros((len(scales), REPLICATES))
    shares = []
    for row in range(history, rows):
        advantage, weight, totals = new[:, row - history], weights[row], weights[: row + 1].sum(axis=0)
        step = (advantage - mean) / (row + 1)
        rise = np.maximum((advantage - mean) * weight.max(), (advantage - mean) * weight.min())
        rise += np.abs(step) * np.abs(totals).max()
        mean += step
        centred = []
        for own, part in zip(sums, parts, strict=True):
            own += np.outer(advantage[part].astype(np.float32), weight.astype(np.float32))
            centred.append(own - np.outer(mean[part].astype(np.float32), totals.astype(np.float32)))
        earlier = maxima
        maxima = np.max(
            [(scales[:, part, None] * own).max(axis=1) for own, part in zip(centred, parts, strict=True)], 0
        )
        slack -= scales * rise + (earlier - maxima).max(axis=1, keepdims=True)
        is_due = (slack.min(axis=0) <= 0) | (row == history)
        for own, part in zip(centred, parts, strict=True):
            due = np.flatnonzero(is_due[part])
            slack[:, part.start + due] = (maxima[:, None] - scales[:, part.start + due, None] * own[due]).min(axis=2)
        shares.append(1 - is_due.mean())
    return float(np.mean(shares[SETTLING:]))


def bare_pass() -> float:
    """Seconds to read and write all the sums once, on two cores."""
    halves = np.ones((2, len(FIRST) * len(SECOND) * REPLICATES // 2))
    with ThreadPoolExecutor(2) as pool:
        return median_seconds(lambda: list(pool.map(lambda half: np.add(half, 1, out=half), halves)), 15)


def row_without_sums(rules: Rules, close: pd.Series, folder: Path) -> float:
    """Seconds for a daemon's row when there is but one replicate, which no deferral can beat."""
    grid = f"{{ a = {FIRST.tolist()}, b = {SECOND.tolist()} }}"
    keys = "target = 'return(s0)'\nscore = 'mean_return'\nbenchmark.position = '1'\nbootstrap.replicates = 1\n"
    keys += f"models = [{{ id = 'm', position = '{rules.expression}', grid = {grid} }}]"
    prices = table(close.to_numpy()[-2 * LONGEST :, None])
    with daemon("serve", "--config", config(folder / "search.toml", keys)) as server:
        server.observe(stream(prices[:-COUNTED]))
        bodies = [stream(prices[row : row + 1]) for row in range(len(prices) - COUNTED, len(prices))]
        return float(np.median([seconds(partial(server.observe, body)) for body in bodies]))


def main(folder: Path) -> None:
    if not REFERENCE:
        raise SystemExit("REALITYCHECK_DATA must name the folder with the reference data")
    close = pd.read_csv(REFERENCE / "data/sp500_daily.csv")["Close"]
    print(
        "| rules | rows | sums left untouched | a row without sums | the best row, with both |\n|---|---|---|---|---|"
    )
    for rules in SEARCHES:
        floor = row_without_sums(rules, close, folder) / bare_pass()
        for history in (1000, 10_000):
            share = untouched_share(rules, close, history)
            print(f"| {rules.name} | {history:,} | {share:.0%} | {floor:.2f} | {floor + 1 - share:.2f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

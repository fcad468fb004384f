"""Times realitycheck beside its peers, as medians from one run.

Needs a release build of `realitycheck` on the PATH, and REALITYCHECK_DATA for White's case.
"""

import itertools
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import realitycheck as rc
from arch.bootstrap import SPA
from harness import REFERENCE, Matrix, check, config, daemon, median_seconds, parquet, seconds, stream, table
from scipy.linalg.blas import dger
from statsmodels.regression.recursive_ls import RecursiveLS

ROWS, MODELS, REPLICATES = 758, 3654, 1000


def row(work: str, ours: float, peer: str, theirs: float) -> None:
    print(f"| {work} | {ours * 1e3:.4g} ms | {peer} | {theirs * 1e3:.4g} ms | {theirs / ours:.3g} |", flush=True)


def in_turns(ours: Callable[[], float], theirs: Callable[[], float], rounds: int) -> tuple[float, float]:
    """Medians of alternating timings, so that a machine's slow spell hits both sides."""
    timings = []
    for _ in range(rounds):
        # A BLAS library's idle threads spin for a moment, and would slow whatever is timed next.
        time.sleep(0.5)
        timings.append((ours(), theirs()))
    own, other = zip(*timings, strict=True)
    return statistics.median(own), statistics.median(other)


def recursive_fits(prices: Path) -> float:
    """Seconds for statsmodels to fit all the models, from a sample of 30."""
    close = pd.read_csv(prices, index_col="Date")["Close"]
    lagged = pd.concat([close.pct_change(days).shift() for days in range(1, 12)], axis=1)
    x, y = (values.loc["1988-03-29":"1994-05-31"].to_numpy() for values in (lagged, close.pct_change()))

    def fit(columns: tuple[int, ...]) -> float:
        return seconds(lambda: RecursiveLS(y, np.column_stack([np.ones(len(y)), x[:, columns]])).fit())

    return MODELS * statistics.median(map(fit, itertools.islice(itertools.combinations(range(11), 3), 30)))


def one_row(folder: Path, rng: np.random.Generator) -> float:
    """Seconds for the daemon to apply a row and publish every p-value, by its own latency metric."""
    keys = "target = 's0'\nmodels = [{ subsets = { of = ['*'], except = ['s0'], size = 3 } }]"
    bodies = [stream(table(rng.standard_normal((1, 30)), start)) for start in range(900, 1200)]
    with daemon("serve", "--config", config(folder / "search.toml", keys)) as server:
        server.observe(stream(table(rng.standard_normal((900, 30)))))
        totals = [server.busy_seconds()]
        for index, body in enumerate(bodies, 1):
            server.observe(body)
            totals += [server.busy_seconds()] if index % 20 == 0 else []
    return float(np.median(np.diff(totals))) / 20


def main(folder: Path) -> None:
    rng = np.random.default_rng(1)
    returns: Matrix = rng.standard_normal((ROWS, MODELS)) / 100
    weights: Matrix = rng.poisson(1, (REPLICATES, ROWS)).astype(float)
    data = parquet(returns, folder / "returns.parquet")
    print("| work | realitycheck | peer | its time | peer / realitycheck |\n|---|---|---|---|---|")

    ours, product = in_turns(
        lambda: median_seconds(lambda: check(data, "--kind", "returns"), 3),
        lambda: median_seconds(lambda: (weights @ returns).max(axis=1), 3),
        9,
    )
    row("check, 758 x 3,654 returns", ours, "NumPy product and max", product)

    def against_arch(block: int) -> float:
        ours, spa = in_turns(
            lambda: median_seconds(lambda: check(data, "--kind", "returns", "--block", block), 5),
            lambda: seconds(
                lambda: SPA(np.zeros(ROWS), -returns, block_size=block, studentize=False, seed=1).compute()
            ),
            5,
        )
        row(f"the same, with a block of {block}", ours, "arch SPA", spa)
        return spa

    spa = against_arch(10)
    against_arch(5)

    frame = pd.DataFrame(returns, pd.bdate_range("2020-01-01", periods=ROWS)).add_prefix("s")
    ours, on_frame = in_turns(
        lambda: median_seconds(lambda: rc.check(frame, kind="returns", progress=False).models, 5),
        lambda: seconds(lambda: SPA(np.zeros(ROWS), -frame, block_size=10, studentize=False, seed=1).compute()),
        3,
    )
    row("rc.check on the same as a pandas frame, with its table", ours, "arch SPA", on_frame)

    if REFERENCE:
        prices = REFERENCE / "data/sp500_daily.csv"
        ours = median_seconds(lambda: check("--config", REFERENCE / "cases/white.toml", prices), 21)
        row("check, White's case", ours, "statsmodels, then arch", recursive_fits(prices) + spa)

    sums, weight = np.asfortranarray(weights @ returns), np.ascontiguousarray(weights[:, 0])
    ours, update = in_turns(
        lambda: one_row(folder, rng),
        lambda: median_seconds(lambda: dger(1.0, weight, returns[0], a=sums, overwrite_a=True).max(axis=1), 101),
        7,
    )
    row("one row, 3,654 regressions", ours, "SciPy dger and max", update)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

"""Times alpha and the walk-forward audit, and what the figures for many findings add to a report.

Needs a release build of `realitycheck` on the PATH.
"""

import statistics
from functools import partial
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from arch.bootstrap import SPA
from harness import RNG, check, config, daemon, median_seconds, parquet, rows, run_parts, seconds

FACTORS = [f"s{index}" for index in range(5)]


def batch(folder: Path) -> None:
    values = RNG.standard_normal((2500, 5005)) / 100
    command = [parquet(values, folder / "data.parquet"), "--kind", "returns", "--factors", ",".join(FACTORS)]
    ours = median_seconds(partial(check, *command), 5)
    audited = median_seconds(partial(check, *command, "--walk-forward"), 5)
    design = sm.add_constant(values[:, :5])

    def with_peers() -> None:
        fits = (sm.OLS(returns, design).fit() for returns in values[:, 5:].T)
        alphas = np.column_stack([fit.resid + fit.params[0] for fit in fits])
        SPA(np.zeros(len(alphas)), -alphas, block_size=10, studentize=False, seed=1).compute()

    theirs = seconds(with_peers)
    print(f"check, 2,500 x 5,000 with 5 factors: {ours:.2f} s; statsmodels and arch: {theirs / ours:.0f} times that")
    print(f"walk_forward adds {audited - ours:.2f} s, {audited / ours - 1:.2f} times the check")


def row(folder: Path) -> None:
    models = f"models = [{{ columns = {{ of = ['*'], except = {FACTORS}, kind = 'returns' }} }}]"
    plain = config(folder / "plain.toml", models)
    alpha = config(folder / "alpha.toml", f"factors = {FACTORS}\n{models}")
    with daemon("serve", "--config", plain) as one, daemon("serve", "--config", alpha) as other:
        timings: list[list[float]] = [[], []]
        for start, count in [(0, 500), *((time, 1) for time in range(500, 700))]:
            body = rows(start, count, 5005)
            for server, times in zip((one, other), timings, strict=True):
                before = server.busy_seconds()
                server.observe(body)
                times.append(server.busy_seconds() - before)
    mean_return, with_factors = map(statistics.median, timings)
    print(
        f"a row of 5,000 models: {mean_return * 1e3:.2f} ms; with 5 factors {with_factors / mean_return:.2f} times that"
    )


def report(folder: Path) -> None:
    keys = "target = 's0'\nmodels = [{ subsets = { of = ['*'], except = ['s0'], size = 3 } }]"
    with daemon("serve", "--config", config(folder / "search.toml", keys)) as server:
        server.observe(rows(0, 300, 104))
        timings = []
        for time in range(300, 321):
            server.observe(rows(time, 1, 104))
            timings.append(seconds(partial(server.call, "/v1/searches/s")))
    print(f"the first report after a row, 176,851 models: {statistics.median(timings) * 1e3:.0f} ms")


if __name__ == "__main__":
    run_parts([batch, row, report])

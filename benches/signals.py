"""Times signals beside qweave, as medians from one run. Needs a release build of `realitycheck` on the PATH."""

import json
import statistics
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import qweave as qw
from harness import RNG, ROOT, check, config, daemon, parquet, run_parts, seconds, stream, usage
from notation import market, qlib_set
from peers import in_turns

ROWS, ASSETS = 2500, 500
KEYS = "assets = '*'\ntarget = 'return(close)'\nwarmup = 60\nsyntax = 'qlib'"
ROLLING = ("ROC", "MA", "STD", "BETA", "MAX", "MIN", "VMA", "VSTD")


def models_of(features: list[tuple[qw.PyExpr, str]]) -> list[dict[str, str]]:
    return [{"id": feature.output_name(), "signal": formula} for feature, formula in features]


def against_qweave(folder: Path) -> None:
    """Both start from the Parquet file."""
    data = folder / "bars.parquet"
    market(ROWS, ASSETS).drop("sector").write_parquet(data)
    everything = qlib_set()
    rolling = [pair for pair in everything if pair[0].output_name().rstrip("0123456789") in ROLLING]
    for features in (rolling, everything):
        expressions = [feature for feature, _ in features]
        (folder / "models.json").write_text(json.dumps(models_of(features)))

        def values(expressions: list[qw.PyExpr] = expressions) -> pl.DataFrame:
            return pl.DataFrame(qw.with_alphas(pl.read_parquet(data), "ticker", "date", expressions))

        def evaluated(expressions: list[qw.PyExpr] = expressions) -> object:
            labelled = qw.with_labels(values(), "ticker", "date", [1], entry_lag=0)
            return qw.evaluate(labelled, "ticker", "date", [feature.output_name() for feature in expressions])

        for score, peer in (("ic", values), ("rank_ic", evaluated)):
            keys = config(folder / "search.toml", f"{KEYS}\nscore = '{score}'")
            command = ["--config", keys, "--models", folder / "models.json", data]
            ours, theirs = in_turns(partial(seconds, partial(check, *command)), partial(seconds, peer), 3)
            size = usage(*command).megabytes
            print(f"{len(features)} under {score}: {ours:.2f} s in {size:.0f} MB; qweave {theirs / ours:.1f} times it")


def example(folder: Path) -> None:
    """The example's features in `check` and in a daemon, and 100 more formulas in each."""
    bars = market(ROWS + 100, ASSETS)
    dates = bars["date"].unique().sort()
    data = folder / "bars.parquet"
    bars.filter(pl.col("date") < dates[ROWS]).write_parquet(data)
    keys = ROOT / "deploy/examples/features.toml"
    used = usage("--config", keys, data)
    print(f"check: {used.seconds:.2f} s in {used.megabytes:.0f} MB, {used.seconds / ROWS * 1e3:.2f} ms a row")

    more = folder / "more.json"
    more.write_text(json.dumps([model | {"syntax": "qlib"} for model in models_of(qlib_set()[13:113])]))
    checked = usage("--config", config(folder / "s.toml", f"{KEYS}\nscore = 'rank_ic'"), "--models", more, data).seconds
    with daemon("serve", "--config", keys) as server:
        observe = partial(server.call, "/v1/searches/features/observations")
        observe(data.read_bytes())
        bodies = [stream(bars.filter(pl.col("date") == date).to_arrow()) for date in dates[ROWS:]]
        row = statistics.median(seconds(partial(observe, body)) for body in bodies)
        posted = seconds(partial(server.call, "/v1/searches/features/models", more.read_bytes()))
    print(f"a new row: {row * 1e3:.1f} ms; 100 new formulas: {posted:.2f} s, {posted / checked:.2f} times check")


def rules(folder: Path) -> None:
    prices = np.cumprod(1 + 0.001 * RNG.standard_normal((200_000, 1)), axis=0, dtype=np.float64)
    data = parquet(prices, folder / "prices.parquet")
    keys = f"""target = 'return(s0)'\nbenchmark.position = '0'\nbootstrap.replicates = 100
[[search.models]]
position = 'sign(s0 - mean(s0, n))'
grid.n = {list(range(2, 2002))}"""
    used = usage("--config", config(folder / "search.toml", keys), data)
    print(f"2,000 rules on 200,000 rows: {used.seconds:.1f} s, on {used.cpu_seconds / used.seconds:.1f} cores")


if __name__ == "__main__":
    run_parts([against_qweave, example, rules])

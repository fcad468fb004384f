"""Compares p-values and sets with arch 9.0.0, and fails if they differ by more than Monte Carlo error.

Needs `realitycheck` on the PATH. With REALITYCHECK_DATA it adds trading rules on the Dow.
"""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from arch.bootstrap import MCS, SPA, StepM
from harness import REFERENCE, Matrix, check, config, parquet

BLOCK = 10
LEVEL = 0.05
SEEDS = 10
MODELS = "models = [{ columns = { of = ['*'], kind = 'returns' } }]"


def samples() -> Iterator[tuple[str, Matrix]]:
    """Advantages over a benchmark of zero, a column per model."""
    rng = np.random.default_rng(1)
    edges = np.linspace(-0.15, 0.02, 20)
    yield "independent", (rng.standard_normal((1000, 20)) + edges) * rng.uniform(0.5, 2, 20)
    dependent = rng.standard_normal((1000, 20)) + 0.5 * rng.standard_normal((1000, 1))
    for row in range(1, 1000):
        dependent[row] += 0.4 * dependent[row - 1]
    yield "AR(1), some superior", dependent + np.linspace(-0.2, 0.4, 20)
    if REFERENCE:
        close = pd.read_csv(REFERENCE / "data/djia_daily.csv", index_col="Date")["Close"]
        pairs = [(fast, slow) for fast in (1, 2, 5, 10) for slow in (25, 50, 100, 200)]
        positions = [np.sign(close.rolling(fast).mean() - close.rolling(slow).mean()) for fast, slow in pairs]
        advantages = pd.concat([(position.shift() - 1) * close.pct_change() for position in positions], axis=1)
        yield "rules on the Dow, 1965-1979", advantages.loc["1965":"1980"].to_numpy()


def compare(advantages: Matrix, replicates: int, folder: Path) -> Iterator[tuple[str, object, object, bool]]:
    """Yields what is compared, our figure, arch's, and whether they agree."""

    def tolerance(p: float) -> float:
        """Four standard errors of the difference between two estimates."""
        return 4 * math.sqrt(2 * max(p * (1 - p), 0.005) / replicates)

    def pvalues(name: str, ours: float, theirs: float) -> tuple[str, object, object, bool]:
        return name, f"{ours:.3f}", f"{theirs:.3f}", abs(ours - theirs) <= tolerance((ours + theirs) / 2)

    def sets(name: str, ours: set[int], theirs: set[int], p: list[float]) -> tuple[str, object, object, bool]:
        """Only models whose p-value is at the level, within error, may be in one set alone."""
        return name, len(ours), len(theirs), all(abs(p[model] - LEVEL) <= tolerance(LEVEL) for model in ours ^ theirs)

    data, out = parquet(advantages, folder / "data.parquet"), folder / "models.csv"
    keys = f"bootstrap = {{ replicates = {replicates}, block = {BLOCK}, correction = false }}\n{MODELS}"
    report = check("--config", config(folder / "search.toml", keys), data, "--per-model", out)
    models, zero = pd.read_csv(out), np.zeros(len(advantages))

    white = SPA(zero, -advantages, block_size=BLOCK, reps=replicates, studentize=False, seed=1)
    white.compute()
    yield pvalues("Reality Check", report["pvalues"]["reality_check"], white.pvalues["upper"])

    # arch would re-estimate each scale in every replicate, so it gets losses that are already scaled.
    scaled = -advantages / (models["advantage"] / models["t"]).to_numpy()
    hansen = SPA(zero, scaled, block_size=BLOCK, reps=replicates, studentize=False, seed=2)
    hansen.compute()
    for ours, theirs in (("spa_lower", "lower"), ("spa", "consistent"), ("spa_upper", "upper")):
        yield pvalues(ours, report["pvalues"][ours], hansen.pvalues[theirs])

    # arch also sets clearly poor models aside, which Romano and Wolf do not, so it can find more at the margin.
    step = StepM(zero, scaled, size=LEVEL, block_size=BLOCK, reps=replicates, studentize=False, seed=3)
    step.compute()
    superior = {int(name[1:]) for name in report["superior"]}
    yield sets(
        "superior models", superior, {int(str(k)) for k in step.superior_models}, list(models["stepdown_pvalue"])
    )

    # A confidence set's scales come from its replicates too, which about doubles the error of its
    # p-values in both tools. So they are averaged over seeds, and that error is measured.
    for statistic in ("range", "max"):
        runs = np.array([confidence_sets(advantages, data, statistic, replicates // 5, seed) for seed in range(SEEDS)])
        (own, peer), errors = runs.mean(axis=0), np.sqrt(runs.var(axis=0, ddof=1).sum(axis=0) / SEEDS)
        misses = abs(own - peer) / np.maximum(4 * errors, tolerance(0))
        worst = int(misses.argmax())
        yield f"confidence set ({statistic})", (own > LEVEL).sum(), (peer > LEVEL).sum(), bool(misses[worst] <= 1)
        yield "its least alike p-value", f"{own[worst]:.3f}", f"{peer[worst]:.3f}", bool(misses[worst] <= 1)


def confidence_sets(advantages: Matrix, data: Path, statistic: str, replicates: int, seed: int) -> list[list[float]]:
    """Each model's p-value: ours, then arch's."""
    keys = f"bootstrap = {{ replicates = {replicates}, block = {BLOCK}, seed = {seed} }}\n{MODELS}\n"
    keys += f"audit.confidence_set.statistic = '{statistic}'"
    own = check("--config", config(data.with_suffix(".toml"), keys), data)["audits"]["confidence_set"]["pvalues"]
    peer = MCS(-advantages, LEVEL, replicates, BLOCK, "r" if statistic == "range" else "max", seed=seed)
    peer.compute()
    # We count the sample as one more replicate, and arch does not.
    shares = [(own[f"s{model}"] * (replicates + 1) - 1) / replicates for model in range(advantages.shape[1])]
    return [shares, list(peer.pvalues.sort_index()["Pvalue"])]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2,000 replicates instead of 10,000")
    replicates, failures = 2000 if parser.parse_args().quick else 10_000, 0
    print("| data | figure | realitycheck | arch | |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, advantages in samples():
            for figure, ours, theirs, agrees in compare(advantages, replicates, Path(folder)):
                print(f"| {name} | {figure} | {ours} | {theirs} | {'' if agrees else 'DIFFERS'} |")
                failures += not agrees
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
